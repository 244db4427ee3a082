package intake

import (
	"cmp"
	"context"
	"errors"
	"strconv"

	"github.com/ThreeDotsLabs/watermill/message"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/trace"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/relay"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/routing"
)

// Emit implements [model.Feed]. It sends the classify handler a message that
// refers to the batches, and sends it again until they are stored.
func (r *reading) Emit(ctx context.Context, batches []model.Batch) (err error) {
	if err := errors.Join(ctx.Err(), r.crew.Err()); err != nil || len(batches) == 0 {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(r.crew, cancel)()
	p := &routing.Parcel{From: r.stored, To: r.advance(batches), Batches: batches, Followed: r.followed}
	first, last := strconv.FormatUint(batches[0].LedgerIndex, 10), strconv.FormatUint(batches[len(batches)-1].LedgerIndex, 10)
	ctx, endSpan := r.Tracer.Start(ctx, "ledger", trace.WithNewRoot(), trace.WithAttributes(attribute.String("xrnotify.first_ledger", first), attribute.String("xrnotify.last_ledger", last)))
	defer func() { endSpan(err) }()
	p.Context = ctx
	reference := "parcel-" + strconv.FormatInt(r.parcels.Add(1), 10)
	defer r.batches.Hold(reference, p)()
	defer r.Parcels.Hold(reference, p)()

	err = persist.Do(ctx, r.Log, "store a ledger's events", func() error {
		for {
			msg := message.NewMessageWithContext(ctx, reference, []byte(reference))
			msg.Metadata = message.Metadata{"first_ledger": first, "last_ledger": last, relay.CorrelationKey: "ledger-" + last}
			err := r.batches.Send(msg)
			switch cause := cmp.Or(err, errNotStored); {
			case p.Stored.Load():
				return nil
			case errors.Is(cause, model.ErrSuperseded):
				r.crew.Cancel()
				return persist.Final(cause)
			case !errors.Is(cause, routing.ErrUnclassified):
				return cause
			}
		}
	})
	if err == nil {
		r.stored = p.To
		r.began.CompareAndSwap(0, p.To.First)
	}
	return err
}

var errNotStored = errors.New("a middleware acknowledged the ledger before it was stored")

// advance returns the source's row as it will be after the batches.
func (r *reading) advance(batches []model.Batch) model.Source {
	next := r.stored
	next.Network = cmp.Or(r.Source.Network, next.Network)
	for i := range batches {
		b := &batches[i]
		if b.Checkpoint == (model.Checkpoint{}) {
			continue
		}
		if next.Highest == 0 {
			next.First = b.Checkpoint.LedgerIndex
		}
		b.SharesTime = b.SharesTime || b.Time.Unix() <= next.ClosedAt.Unix()
		next.Checkpoint, next.ClosedAt, next.Highest = b.Checkpoint, b.Time, max(next.Highest, b.Checkpoint.LedgerIndex)
		next.Verified = cmp.Or(b.Verified, next.Verified) // passing over ledgers checks none
	}
	return next
}

// classify is the classify handler. Its message goes on to the route handler.
func (i *Intake) classify(msg *message.Message, p *routing.Parcel) (_ []*message.Message, err error) {
	p.Lock()
	defer p.Unlock()
	ctx, endSpan := i.Tracer.Start(msg.Context(), "classify")
	defer func() { endSpan(err) }()
	span, demand := i.Tracer.Save(msg.Context()), i.Registry.Needs().Demand
	events, refused := make([][]model.Routed, len(p.Batches)), []model.Quarantined(nil)
	for n := range p.Batches {
		found, faults := i.Catalog.Classify(ctx, demand, &p.Batches[n], i.DB.Now())
		for _, e := range found {
			e.Event.Trace = span
		}
		events[n], refused = found, append(refused, faults...)
	}
	if err := ctx.Err(); err != nil { // a classifier's error may be no more than this
		return nil, err
	}
	p.Demand, p.Events, p.Refused = demand, events, refused
	// Under the context of Emit, since a middleware may end this handler's own.
	next := message.NewMessageWithContext(p.Context, msg.UUID, msg.Payload)
	next.Metadata["first_ledger"], next.Metadata["last_ledger"] = msg.Metadata["first_ledger"], msg.Metadata["last_ledger"]
	return []*message.Message{next}, nil
}
