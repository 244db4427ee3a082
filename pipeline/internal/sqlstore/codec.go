package sqlstore

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/klauspost/compress/s2"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// bodyFormat is the first byte of a stored event. Then come, as varints, the
// ledger index, the time, the tag plus one (0 for none) and the number of
// accounts; the payload, after its length; and the strings of textFields and the
// accounts. Each string starts with twice its length. If that has 1 added, what
// follows is not the string but where it stands in the payload, as most do. Last
// come the place, and the trace after its length; format 1 lacks those two.
const bodyFormat = 2

// Looking for a string in the payload pays only within these.
const (
	minReference     = 16
	maxReferenceSpan = 2048
)

var errDamaged = errors.New("a stored event is damaged")

func textFields(e *model.Event) [9]*string {
	return [...]*string{&e.Type, &e.Network, &e.Sender, &e.Receiver, &e.RecordID, &e.EntityType, &e.EntityID, &e.Tenant, &e.ID}
}

// encodeBody returns the body of an event's row.
func encodeBody(e *model.Event) []byte {
	return appendBody(make([]byte, 0, len(e.Payload)+160), e, e.Payload[:min(len(e.Payload), maxReferenceSpan)])
}

// appendBody refers to the strings that it finds in the start of the payload
// given. What is to be compressed is better off without.
func appendBody(dst []byte, e *model.Event, payload []byte) []byte {
	var tag uint64
	if e.DestinationTag != nil {
		tag = uint64(*e.DestinationTag) + 1
	}
	dst = append(dst, bodyFormat)
	for _, number := range [...]uint64{e.LedgerIndex, uint64(e.Time.UnixMilli()), tag, uint64(len(e.Accounts))} {
		dst = binary.AppendUvarint(dst, number)
	}
	dst = appendField(dst, e.Payload)
	fields := textFields(e)
	fields[len(fields)-1] = new(shortID(e))
	for _, field := range fields {
		dst = appendText(dst, *field, payload)
	}
	for _, account := range e.Accounts {
		dst = appendText(dst, account, payload)
	}
	return appendField(binary.AppendUvarint(dst, uint64(e.Place)), []byte(e.Trace))
}

func appendText(dst []byte, s string, payload []byte) []byte {
	if len(s) >= minReference && payload != nil {
		var room [96]byte // spares an allocation
		if at := bytes.Index(payload, append(room[:0], s...)); at >= 0 {
			return binary.AppendUvarint(binary.AppendUvarint(dst, uint64(2*len(s)+1)), uint64(at))
		}
	}
	return append(binary.AppendUvarint(dst, uint64(2*len(s))), s...)
}

func appendField(dst, field []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(field))), field...)
}

// reader takes varints and fields off the front of data. After the first fault
// it returns zero values.
type reader struct {
	data    []byte
	damaged bool
}

func (r *reader) number() uint64 {
	v, n := binary.Uvarint(r.data)
	if n <= 0 {
		r.data, r.damaged = nil, true
		return 0
	}
	r.data = r.data[n:]
	return v
}

func (r *reader) field() []byte { return r.take(r.number()) }

func (r *reader) take(n uint64) []byte {
	if n > uint64(len(r.data)) {
		r.data, r.damaged = nil, true
		return nil
	}
	taken := r.data[:n:n]
	r.data = r.data[n:]
	return taken
}

// text is the reverse of appendText.
func (r *reader) text(payload []byte) []byte {
	header := r.number()
	if header%2 == 0 {
		return r.take(header / 2)
	}
	within := reader{data: payload}
	within.take(r.number())
	text := within.take(header / 2)
	r.damaged = r.damaged || within.damaged
	return text
}

// readBody fills in e. The payload aliases the reader's data.
func readBody(e *model.Event, r *reader) error {
	format := r.number()
	if format != 1 && format != bodyFormat {
		return fmt.Errorf("%w: it has the unknown format %d", errDamaged, format)
	}
	e.LedgerIndex = r.number()
	e.Time = time.UnixMilli(int64(r.number())).UTC()
	if tag := r.number(); tag != 0 {
		e.DestinationTag = new(uint32(tag - 1))
	}
	if accounts := r.number(); accounts > uint64(len(r.data)) {
		return errDamaged
	} else if accounts > 0 {
		e.Accounts = make([]string, accounts)
	}
	e.Payload = r.field()

	// All the strings are cut from one allocation.
	ahead, fields, size := *r, textFields(e), 0
	for range len(fields) + len(e.Accounts) {
		size += len(ahead.text(e.Payload))
	}
	if ahead.damaged {
		return errDamaged
	}
	var texts strings.Builder
	texts.Grow(size)
	next := func() string {
		start := texts.Len()
		texts.Write(r.text(e.Payload))
		return texts.String()[start:]
	}
	for _, field := range fields {
		*field = next()
	}
	for i := range e.Accounts {
		e.Accounts[i] = next()
	}
	restoreID(e)
	if format == bodyFormat {
		e.Place, e.Trace = uint32(r.number()), string(r.field())
	}
	if r.damaged {
		return errDamaged
	}
	return nil
}

// eventBody scans a stored body into an event. One that cannot be read gives a
// stand-in, so that it holds up neither its neighbours nor pruning.
type eventBody struct{ into *model.Event }

func (b eventBody) Scan(src any) error {
	data, _ := src.([]byte)
	if readBody(b.into, &reader{data: data}) != nil {
		*b.into = model.Event{Facts: model.Facts{ID: "damaged", Type: "damaged", Payload: []byte("{}")}, Damaged: true}
	}
	// The driver may use its buffer again.
	b.into.Payload = append(json.RawMessage(nil), b.into.Payload...)
	return nil
}

// messageFormat is the first byte of a message of the topic. The rest is one S2
// block, which holds each event's body after its length.
const messageFormat = 1

// encodeMessage makes a message for the topic.
func encodeMessage(events []model.Event) []byte {
	buffer := buffers.Get().(*[]byte)
	defer buffers.Put(buffer)
	plain := (*buffer)[:0]
	var body []byte
	for i := range events {
		body = appendBody(body[:0], &events[i], nil)
		plain = appendField(plain, body)
	}
	*buffer = slices.Grow(plain, s2.MaxEncodedLen(len(plain)))
	packed := s2.Encode((*buffer)[len(plain):cap(*buffer)], plain)
	return append([]byte{messageFormat}, packed...)
}

var buffers = sync.Pool{New: func() any { return new([]byte) }}

// maxMessage is more than the events of the largest ledger come to.
const maxMessage = 1 << 30

// DecodeMessage reads a message of the topic.
func DecodeMessage(message []byte) (events []model.Routed, _ error) {
	if len(message) == 0 || message[0] != messageFormat {
		return nil, fmt.Errorf("%w: its message has an unknown format", errDamaged)
	}
	if size, err := s2.DecodedLen(message[1:]); err != nil || size > maxMessage {
		return nil, errDamaged
	}
	plain, err := s2.Decode(nil, message[1:])
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errDamaged, err)
	}
	for r := (&reader{data: plain}); len(r.data) > 0; {
		e := &model.Event{}
		if err := readBody(e, &reader{data: r.field()}); err != nil {
			return nil, err
		}
		events = append(events, model.Routed{Event: e})
	}
	return events, nil
}
