package xrpl

import (
	"fmt"
	"slices"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/audit"
)

// historian hands on the ledgers of a range, and before each one those that it
// shows to have been left out of account_tx.
type historian struct {
	*session
	emit func(pipeline.Batch) error
	book *audit.Book
	// taken holds accepted ledgers until their turn.
	taken []*fetched
}

func (h *historian) run() error {
	for reached := uint64(0); reached < h.last; {
		got, err := h.await(0)
		if err == nil {
			err = h.repay(got)
		}
		if err == nil {
			err = h.hand(got)
		}
		if err != nil {
			return err
		}
		reached = got.Checkpoint.LedgerIndex
	}
	return nil
}

// await returns a late ledger, or for 0 the next in order.
func (h *historian) await(late uint64) (*fetched, error) {
	for {
		if i := slices.IndexFunc(h.taken, func(f *fetched) bool { return f.late == late }); i >= 0 {
			got := h.taken[i]
			h.taken = slices.Delete(h.taken, i, i+1)
			return got, nil
		}
		ready, err := h.take(h.rangePatience())
		if err != nil {
			return nil, fmt.Errorf("read ledgers %d to %d: %w", h.first, h.last, err)
		}
		h.taken = append(h.taken, ready...)
	}
}

// repay emits what a ledger shows to be owed. One of those may show an earlier
// one, and is then fetched again after it, so that every balance follows from the
// last one emitted and only one ledger is held.
func (h *historian) repay(shower *fetched) error {
	if h.search == nil {
		return nil
	}
	owed, proof := h.audit(h.book, shower), new(walk)
	if len(owed) > 0 {
		proof.trail.Start(shower.id()) // it is far nearer than the newest ledger
	}
	for len(owed) > 0 {
		slices.Sort(owed)
		h.update(func() { h.late = append(h.late, &slot{index: owed[0], late: true, walk: proof}) })
		got, err := h.await(owed[0])
		if err != nil {
			return err
		}
		if earlier := h.audit(h.book, got); len(earlier) > 0 {
			h.release([]*fetched{got}, nil)
			owed = append(owed, earlier...)
			continue
		}
		if err := h.hand(got); err != nil {
			return err
		}
		owed = owed[1:]
	}
	return nil
}

func (h *historian) hand(got *fetched) error {
	one := []*fetched{got}
	for _, batch := range batches(one) {
		if err := h.ctx.Err(); err != nil {
			return err
		}
		if err := h.emit(batch); err != nil {
			return err
		}
	}
	h.release(one, nil)
	return nil
}
