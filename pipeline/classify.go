package pipeline

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/ThreeDotsLabs/watermill/message"
	fastjson "github.com/segmentio/encoding/json"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

// maxQueueDepth is the bytes in the topic at which the source waits.
const maxQueueDepth = 512 << 10

// classifyBatches is the classify handler.
func (r *run) classifyBatches(msg *message.Message) error {
	p := msg.Context().Value(parcelKey{}).(*parcel)
	err := errors.New("classifying panicked")
	defer func() { p.done <- err }()
	err = p.feed.store(msg.Context(), p.batches)
	return nil
}

// store publishes a message for each batch and moves the checkpoint, in one
// transaction.
func (f *feed) store(ctx context.Context, batches []Batch) error {
	next := f.stored
	if network := f.network(); network != "" {
		next.Network = network
	}
	var messages [][]byte
	var refused []sqlstore.Quarantined
	// A ledger that the source can read again need not wait for the disk: were it
	// lost, so would its checkpoint be. Routing it flushes both.
	_, rereadable := f.source.(RangeSource)
	write := f.db.Write
	if rereadable && f.stored.LedgerIndex != 0 && !slices.ContainsFunc(batches, func(b Batch) bool { return b.Checkpoint == Checkpoint{} }) {
		write = f.db.WriteUnflushed
	}
	var events []sqlstore.Event
	for _, b := range batches {
		events = slices.Grow(events[:0], 4*len(b.Records))
		for _, record := range b.Records {
			before := len(events)
			var err error
			if events, err = f.classify(ctx, record, events); err != nil {
				refused = append(refused, quarantined(record, events[before:], err))
			}
		}
		if len(events) > 0 {
			messages = append(messages, sqlstore.EncodeEvents(events))
		}
		if b.Checkpoint != (Checkpoint{}) {
			next.LedgerIndex, next.Hash, next.ClosedAt = b.Checkpoint.LedgerIndex, b.Checkpoint.Hash, b.Time
			if b.Time.IsZero() && len(b.Records) > 0 {
				next.ClosedAt = b.Records[len(b.Records)-1].Time
			}
		}
	}
	if err := ctx.Err(); err != nil { // a classifier's error may be no more than this
		return err
	}

	err := persist.Do(ctx, f.log, "store a ledger's events", func() error {
		if err := f.awaitRoom(ctx); err != nil {
			return err
		}
		err := write(ctx, func(tx *sqlstore.Tx) error {
			if err := tx.Advance(f.stored, next); err != nil {
				return err
			}
			return enqueue(tx, messages, refused)
		})
		if errors.Is(err, sqlstore.ErrSuperseded) {
			return persist.Final(err)
		}
		return err
	})
	if err != nil {
		return err
	}
	f.stored = next
	for _, m := range messages {
		f.room -= int64(len(m))
	}
	f.queued.Set()
	for _, q := range refused {
		f.log.Error("a transaction could not be classified and is in the quarantine; the rest of its ledger goes on",
			"id", q.RecordID, "ledger_index", q.LedgerIndex, "cause", q.Cause)
	}
	return nil
}

func enqueue(tx *sqlstore.Tx, messages [][]byte, refused []sqlstore.Quarantined) error {
	for _, m := range messages {
		if err := tx.Enqueue(m); err != nil {
			return err
		}
	}
	for _, q := range refused {
		if err := tx.Quarantine(q); err != nil {
			return err
		}
	}
	return nil
}

// awaitRoom holds the source back while routing is behind. Sinks never do.
func (f *feed) awaitRoom(ctx context.Context) error {
	for f.room <= 0 {
		depth, err := sqlstore.Get(ctx, f.db, (*sqlstore.Tx).QueueDepth)
		if err != nil {
			return err
		}
		if f.room = maxQueueDepth - depth; f.room <= 0 && !f.routed.Wait(ctx, pollEvery/10) {
			return ctx.Err()
		}
	}
	return nil
}

// classify appends a record's events, from every classifier that can give them.
func (p *Pipeline) classify(ctx context.Context, r Record, events []sqlstore.Event) (_ []sqlstore.Event, faults error) {
	for _, c := range p.classifiers {
		var found []Event
		err := catchPanic(func() (err error) {
			found, err = c.Classify(ctx, r)
			return err
		})
		if err != nil {
			faults = errors.Join(faults, err)
		}
		for i := range found {
			e := found[i]
			if err := p.complete(&e, &r); err != nil {
				faults = errors.Join(faults, err)
				continue
			}
			events = append(events, sqlstore.Event(e))
		}
	}
	return events, faults
}

// complete checks a classifier's event, and fills in what the record knows.
func (p *Pipeline) complete(e *Event, r *Record) error {
	switch t := p.catalog.byName[e.Type]; {
	case t == nil || t.published:
		return fmt.Errorf("a classifier returned the type %q, which its Types does not list", e.Type)
	case !isToken(e.ID, maxEventID):
		return fmt.Errorf("a %s event has the id %.80q, which is not 1 to %d visible ASCII characters", e.Type, e.ID, maxEventID)
	case !fastjson.Valid(e.Payload) || bytes.TrimSpace(e.Payload)[0] != '{':
		return fmt.Errorf("the payload of %s is not a JSON object", e.ID)
	}
	if bytes.IndexByte(e.Payload, '\n') >= 0 {
		var compact bytes.Buffer
		_ = json.Compact(&compact, e.Payload) // it is valid
		e.Payload = compact.Bytes()
	}
	if e.Time.IsZero() {
		if e.Time = r.Time; e.Time.IsZero() {
			e.Time = p.db.Now()
		}
	}
	if e.LedgerIndex == 0 {
		e.LedgerIndex = r.LedgerIndex
	}
	if e.Network == "" {
		e.Network = r.Network
	}
	if e.RecordID == "" {
		e.RecordID = r.ID
	}
	e.Tenant = ""
	e.involveParties()
	return nil
}

// involveParties makes sure that the sender and receiver are among the accounts.
func (e *Event) involveParties() {
	for _, party := range [...]string{e.Sender, e.Receiver} {
		if party != "" && !slices.Contains(e.Accounts, party) {
			e.Accounts = append(slices.Clip(e.Accounts), party)
		}
	}
}

func quarantined(r Record, sent []sqlstore.Event, cause error) sqlstore.Quarantined {
	q := sqlstore.Quarantined{RecordID: r.ID, LedgerIndex: r.LedgerIndex, Time: r.Time, Network: r.Network, Cause: clip(cause.Error()), Data: r.Data}
	if q.RecordID == "" || len(q.RecordID) > maxEventID {
		q.RecordID = fmt.Sprintf("%X", sha256.Sum256(r.Data))
	}
	for _, e := range sent {
		q.Sent = append(q.Sent, e.ID)
	}
	return q
}

// catchPanic turns a stage's panic into an error.
func catchPanic(fn func() error) (err error) {
	defer func() {
		if v := recover(); v != nil {
			err = fmt.Errorf("panic: %v", v)
		}
	}()
	return fn()
}
