package rules

import (
	"bytes"
	"cmp"
	"slices"
	"sync"

	fastjson "github.com/segmentio/encoding/json"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

// Roles are what account filters match on besides involvement.
type Roles struct {
	// Sender is the payload's sender, else its account.
	Sender string
	// Receiver is the payload's receiver or destination.
	Receiver string
	// Tag is the payload's destination_tag.
	Tag *uint32
}

// Emitter collects the events of one record.
type Emitter struct {
	tx      txn.Tx
	network string
	events  []pipeline.Event
	scratch []byte
}

var emitters = sync.Pool{New: func() any { return new(Emitter) }}

func newEmitter(network string) *Emitter {
	out := emitters.Get().(*Emitter)
	out.network = cmp.Or(network, defaultNetwork)
	return out
}

func (out *Emitter) release() {
	clear(out.events)
	out.events = out.events[:0]
	emitters.Put(out)
}

// Emit adds an event that involves the accounts in its roles and the others,
// among which empty strings and repeats are ignored.
func (out *Emitter) Emit(payload any, roles Roles, others ...string) {
	var err error
	if out.scratch, err = encode(out.scratch[:0], payload); err != nil {
		out.tx.Fail("encode the payload: %w", err)
		return
	}
	accounts := append(append(make([]string, 0, 2+len(others)), roles.Sender, roles.Receiver), others...)
	slices.Sort(accounts)
	if accounts = slices.Compact(accounts); accounts[0] == "" {
		accounts = accounts[1:]
	}
	out.events = append(out.events, pipeline.Event{
		LedgerIndex:    out.tx.Source.LedgerIndex,
		Time:           out.tx.Source.CloseTime,
		Network:        out.network,
		Payload:        bytes.Clone(out.scratch),
		Accounts:       accounts,
		Sender:         roles.Sender,
		Receiver:       roles.Receiver,
		DestinationTag: roles.Tag,
	})
}

// encode writes compact JSON with <, > and & left as they are, and the keys of
// maps in order, so that every reading of a ledger gives the same bytes.
func encode(dst []byte, payload any) ([]byte, error) {
	return fastjson.Append(dst, payload, fastjson.SortMapKeys)
}

// JSON encodes a value of one of our own types, which cannot fail.
func JSON(value any) []byte {
	data, err := encode(nil, value)
	if err != nil {
		panic(err)
	}
	return data
}

// Value returns what an optional field holds, or the zero value.
func Value[T any](optional *T) (value T) {
	if optional != nil {
		value = *optional
	}
	return value
}
