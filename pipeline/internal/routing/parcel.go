package routing

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/catalog"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/registry"
)

// Parcel is batches on their way from the source into the database, whole or not
// at all. It is locked by whichever handler works on it.
type Parcel struct {
	sync.Mutex
	// Context is that of the call which waits for it.
	Context context.Context
	// From is the source's row as the reading last wrote it, and To as it will be.
	From, To model.Source
	Batches  []model.Batch
	// Followed is the needs for which ledgers were passed over; nil if none was.
	Followed *registry.Needs

	// Demand, Events and Refused are the classify handler's work. Events has a
	// list for each batch.
	Demand  catalog.Demand
	Events  [][]model.Routed
	Refused []model.Quarantined

	// Stored says that it is committed. An acknowledgement alone does not, since
	// a host's middleware can give one.
	Stored atomic.Bool
}

// ErrUnclassified means that a subscription has come since the parcel was
// classified, and wants more of it.
var ErrUnclassified = errors.New("the ledger must be classified again")

// routeParcel is the route handler.
func (r *Router) routeParcel(msg *message.Message, p *Parcel) (_ []*message.Message, err error) {
	p.Lock()
	defer p.Unlock()
	if p.Stored.Load() {
		return nil, nil
	}
	ctx, endSpan := r.Tracer.Start(msg.Context(), "route")
	err = r.DB.Write(ctx, func(tx Tx) error { return r.storeParcel(tx, p) })
	endSpan(err)
	if p.Stored.Store(err == nil); errors.Is(err, model.ErrSuperseded) || errors.Is(err, ErrUnclassified) || ctx.Err() != nil {
		r.parcels.note(p.Context, nil)
	} else {
		r.parcels.note(p.Context, err)
	}
	return nil, err
}

func (r *Router) storeParcel(tx Tx, p *Parcel) error {
	if err := r.Registry.Sync(tx); err != nil {
		return err
	}
	switch needs := r.Registry.Needs(); {
	case p.Followed != nil && !p.Followed.SameAccounts(needs):
		return model.ErrSuperseded
	case p.Events == nil || !p.Demand.Covers(needs.Demand):
		return ErrUnclassified
	}
	if err := tx.Advance(p.From, p.To); err != nil {
		return err
	}
	live := p.markLive()
	if _, err := r.Store(tx, slices.Concat(p.Events...), model.Routing{Recent: r.Recent, Live: live}, ""); err != nil {
		return err
	}
	for _, s := range p.spans() {
		err := tx.AddSpan(s.First, s.Last, r.Recent && p.Followed == nil)
		if err == nil && s.First <= p.From.Highest { // a late ledger, or the checkpoint was moved back to mend a skip
			err = tx.CloseGaps(0, s.First, s.Last)
		}
		if err != nil {
			return err
		}
	}
	for _, b := range p.Batches { // after the spans, which may reach over a missed ledger
		if err := tx.SaveNotes(b.Notes); err != nil {
			return err
		}
		if err := tx.NoteMissed(b.Missed); err != nil {
			return err
		}
	}
	return r.quarantine(tx, p.Refused, "a transaction could not be classified and is in the quarantine; the rest of its ledger goes on")
}

// markLive gives each event its ledger, if that is beyond all that was read
// before. It reports whether every one is.
func (p *Parcel) markLive() (all bool) {
	all = true
	reached := p.From.Highest
	for i, b := range p.Batches {
		floor := reached + 1
		for j := range p.Events[i] {
			e := &p.Events[i][j]
			if e.Live = cmp.Or(e.Event.LedgerIndex, b.Checkpoint.LedgerIndex); e.Live < floor || e.Live > b.Checkpoint.LedgerIndex {
				e.Live, all = 0, false
			}
			floor = max(floor, e.Live)
		}
		reached = max(reached, b.Checkpoint.LedgerIndex)
	}
	return all
}

// spans returns the runs of ledgers of which the parcel has all that is needed.
func (p *Parcel) spans() (spans []model.Span) {
	at := p.From.LedgerIndex
	for _, b := range p.Batches {
		s := model.Span{First: b.LedgerIndex, Last: b.LedgerIndex}
		if b.Checkpoint.LedgerIndex > at && at != 0 && p.Followed != nil {
			s.First = at + 1
		}
		if at = cmp.Or(b.Checkpoint.LedgerIndex, at); s.First == 0 || (!b.Whole && b.Checkpoint.LedgerIndex == 0) {
			continue
		}
		if last := len(spans) - 1; last >= 0 && spans[last].Last+1 == s.First {
			spans[last].Last = s.Last
		} else {
			spans = append(spans, s)
		}
	}
	return spans
}
