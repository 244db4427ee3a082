package rules

import (
	"bytes"
	"cmp"
	"slices"
	"sync"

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
	traits  Traits // of the rule that is running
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
// among which empty strings and repeats are ignored. payload points to a struct.
func (out *Emitter) Emit(payload any, roles Roles, others ...string) {
	var err error
	if out.scratch, err = appendPayload(out.scratch[:0], payload); err != nil {
		out.tx.Fail("encode the payload: %w", err)
		return
	}
	accounts := append(append(make([]string, 0, 2+len(others)), roles.Sender, roles.Receiver), others...)
	slices.Sort(accounts)
	if accounts = slices.Compact(accounts); accounts[0] == "" {
		accounts = accounts[1:]
	}
	if out.traits.has(ReceiverOnly) {
		accounts = append(accounts[:0], roles.Receiver)
	}
	out.events = append(out.events, pipeline.Event{})
	e := &out.events[len(out.events)-1]
	e.LedgerIndex, e.Time, e.Network, e.Payload = out.tx.Source.LedgerIndex, out.tx.Source.CloseTime, out.network, bytes.Clone(out.scratch)
	e.Accounts, e.Sender, e.Receiver, e.DestinationTag = accounts, roles.Sender, roles.Receiver, roles.Tag
}

// Value returns what an optional field holds, or the zero value.
func Value[T any](optional *T) (value T) {
	if optional != nil {
		value = *optional
	}
	return value
}
