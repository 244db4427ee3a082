package sqlstore

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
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
// accounts; then, each after its length, the strings of textFields, the
// accounts, and the payload. The id is stored beside the body.
const bodyFormat = 1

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
	for _, field := range e.textFields() {
		dst = appendField(dst, *field)
	}
	for _, account := range e.Accounts {
		dst = appendField(dst, account)
	}
	return appendField(dst, e.Payload)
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

// count reads a number of things that each take at least a byte.
func (r *reader) count() int {
	n := r.number()
	if n > uint64(len(r.data)) {
		r.data, r.damaged = nil, true
		return 0
	}
	return int(n)
}

func (r *reader) field() []byte {
	n := r.count()
	field := r.data[:n:n]
	r.data = r.data[n:]
	return field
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
	if accounts := r.count(); accounts > 0 {
		e.Accounts = make([]string, accounts)
	}

	// All the strings are cut from one allocation.
	ahead, fields := *r, e.textFields()
	for range len(fields) + len(e.Accounts) {
		ahead.field()
	}
	if ahead.damaged {
		return errDamaged
	}
	size := len(r.data)
	texts := string(r.data[:size-len(ahead.data)])
	next := func() string {
		length := len(r.field())
		end := size - len(r.data)
		return texts[end-length : end]
	}
	for _, field := range fields {
		*field = next()
	}
	for i := range e.Accounts {
		e.Accounts[i] = next()
	}
	if e.Payload = r.field(); r.damaged {
		return errDamaged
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
