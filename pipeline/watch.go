package pipeline

import (
	"context"
	"errors"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

const (
	// pollEvery covers for wake-ups that never come: those of another process
	// on SQLite, and notifications that a pooler drops.
	pollEvery = time.Second
	// eagerPoll applies while a host's transaction is expected to commit.
	eagerPoll = 10 * time.Millisecond
	// rescanEvery is a safety net under the lanes' own bookkeeping.
	rescanEvery = 30 * time.Second
)

// watch is how every stage learns that it has work. After each commit, here or
// on another node, it reads the pulse and wakes those that it concerns.
func (r *run) watch(ctx context.Context, seen sqlstore.Pulse) {
	rescanAt := time.Now().Add(rescanEvery)
	for {
		err := persist.Do(ctx, r.log, "look for new work", func() error {
			err := r.db.Read(ctx, func(tx *sqlstore.Tx) error { return r.takePulse(tx, &seen) })
			if errors.Is(err, errUnloadable) {
				r.fail(err) // to go on would be to keep leases that it cannot serve
				return persist.Final(err)
			}
			return err
		})
		if err != nil {
			return
		}
		if time.Now().After(rescanAt) {
			rescanAt = time.Now().Add(rescanEvery)
			r.rescan(ctx)
		}
		wait := pollEvery
		if time.Now().UnixMilli() < r.expectUntil.Load() {
			wait = eagerPoll
		}
		if !r.changed.Wait(ctx, wait) {
			return
		}
	}
}

func (r *run) takePulse(tx *sqlstore.Tx, seen *sqlstore.Pulse) error {
	pulse, err := tx.Pulse()
	if err != nil {
		return err
	}
	if pulse.Queued {
		r.queued.Set()
	}
	if pulse.Replaying || seen.Replaying {
		r.replaying.Set()
	}
	if r.sourceMoves.Swap(pulse.SourceMoves) != pulse.SourceMoves {
		r.moved.Set()
	}
	if err := r.registry.catchUp(tx, pulse.Revision); err != nil {
		return err
	}
	if woken := r.wokenFor.Load(); pulse.LastDelivery > woken {
		subscriptions, err := tx.SubscriptionsGiven(woken, pulse.LastDelivery)
		if err != nil {
			return err
		}
		r.dispatcher.Wake(subscriptions)
		r.wokenFor.CompareAndSwap(woken, pulse.LastDelivery)
	}
	*seen = pulse
	return nil
}

// rescan has every lane with a backlog look at it afresh.
func (r *run) rescan(ctx context.Context) {
	_ = persist.Do(ctx, r.log, "find waiting deliveries", func() error { // it fails only at a stop
		waiting, err := sqlstore.Get(ctx, r.db, func(tx *sqlstore.Tx) ([]int64, error) { return tx.SubscriptionsWaiting(false) })
		r.dispatcher.Rescan(waiting)
		return err
	})
}

// listen passes on the other nodes' wake-ups.
func (r *run) listen(ctx context.Context) {
	for {
		err := r.base.Listen(ctx, sqlstore.Channel, r.changed.Set)
		if !persist.Sleep(ctx, pollEvery) {
			return
		}
		r.log.Debug("not listening for other nodes; polling covers for it", "error", err)
	}
}
