package sqlstore

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"
)

// Event has the fields of pipeline.Event, so that one converts to the other.
type Event struct {
	ID             string
	Type           string
	LedgerIndex    uint64
	Time           time.Time
	Network        string
	Payload        json.RawMessage
	Accounts       []string
	Sender         string
	Receiver       string
	DestinationTag *uint32
	RecordID       string
	EntityType     string
	EntityID       string
	Tenant         string
}

// bodyFormat is the first byte of a stored event. Then come, as varints, the
// ledger index, the time, the tag plus one (0 for none) and the number of
// accounts; the payload, after its length; and the strings of textFields and the
// accounts. Each string starts with twice its length. If that has 1 added, what
// follows is not the string but where it stands in the payload, as most do. The
// id is stored beside the body.
const bodyFormat = 1

// Looking for a string in the payload pays only within these.
const (
	minReference     = 16
	maxReferenceSpan = 2048
)

var errDamaged = errors.New("a stored event is damaged")

func (e *Event) textFields() [8]*string {
	return [...]*string{&e.Type, &e.Network, &e.Sender, &e.Receiver, &e.RecordID, &e.EntityType, &e.EntityID, &e.Tenant}
}

// bodySize is at least the length of the event's body, for short fields.
func (e *Event) bodySize() int {
	size := 32 + len(e.Payload)
	for _, field := range e.textFields() {
		size += 1 + len(*field)
	}
	for _, account := range e.Accounts {
		size += 1 + len(account)
	}
	return size
}

func (e *Event) appendBody(dst []byte) []byte {
	var tag uint64
	if e.DestinationTag != nil {
		tag = uint64(*e.DestinationTag) + 1
	}
	dst = append(dst, bodyFormat)
	for _, number := range [...]uint64{e.LedgerIndex, uint64(e.Time.UnixMilli()), tag, uint64(len(e.Accounts))} {
		dst = binary.AppendUvarint(dst, number)
	}
	dst = appendField(dst, e.Payload)
	for _, field := range e.textFields() {
		dst = e.appendText(dst, *field)
	}
	for _, account := range e.Accounts {
		dst = e.appendText(dst, account)
	}
	return dst
}

func (e *Event) appendText(dst []byte, s string) []byte {
	if len(s) >= minReference {
		if at := bytes.Index(e.Payload[:min(len(e.Payload), maxReferenceSpan)], []byte(s)); at >= 0 {
			return binary.AppendUvarint(binary.AppendUvarint(dst, uint64(2*len(s)+1)), uint64(at))
		}
	}
	return append(binary.AppendUvarint(dst, uint64(2*len(s))), s...)
}

func appendField[T ~string | ~[]byte](dst []byte, field T) []byte {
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

// readBody fills in all of e but its ID. The payload aliases the reader's data.
func (e *Event) readBody(r *reader) error {
	if format := r.number(); format != bodyFormat {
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
	ahead, fields, size := *r, e.textFields(), 0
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
	return nil
}

// eventBody scans a stored body into an event.
type eventBody struct{ into *Event }

func (b eventBody) Scan(src any) error {
	data, _ := src.([]byte)
	err := b.into.readBody(&reader{data: data})
	// The driver may use its buffer again.
	b.into.Payload = append(json.RawMessage(nil), b.into.Payload...)
	return err
}

// EncodeEvents makes a message for the topic: each event's id, then its body.
func EncodeEvents(events []Event) []byte {
	size := 0
	for i := range events {
		size += 2 + len(events[i].ID) + events[i].bodySize()
	}
	message := make([]byte, 0, size)
	for i := range events {
		message = events[i].appendBody(appendField(message, events[i].ID))
	}
	return message
}

// DecodeEvents reads a message of the topic. The payloads alias it.
func DecodeEvents(message []byte) (events []Event, _ error) {
	for r := (&reader{data: message}); len(r.data) > 0; {
		events = append(events, Event{ID: string(r.field())})
		if err := events[len(events)-1].readBody(r); err != nil {
			return nil, err
		}
	}
	return events, nil
}
