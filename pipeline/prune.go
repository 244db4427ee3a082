package pipeline

import (
	"context"
	"slices"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

// Pruning takes the database for a few milliseconds at a time.
const (
	deliveryStep = 2000
	eventStep    = 500
	tallyStep    = 200
)

// prune deletes what has outlived its retention, round after round.
func (r *run) prune(ctx context.Context) {
	shortest := r.retention
	if r.unmatchedRetention > 0 {
		shortest = min(shortest, r.unmatchedRetention)
	}
	between := min(max(shortest/10, 100*time.Millisecond), time.Minute)
	trouble := persist.Trouble{Log: r.log, Doing: "prune old rows"}
	talliesAt, vacuumedAt := time.Time{}, time.Now()
	for wait := min(between, 5*time.Second); persist.Sleep(ctx, wait); wait = between {
		if !r.leadsChores.Load() {
			continue
		}
		err := r.pruneRound(ctx)
		if err == nil && time.Since(talliesAt) > time.Hour {
			talliesAt, err = time.Now(), r.pruneTallies(ctx)
		}
		if err == nil && time.Since(vacuumedAt) > min(shortest, time.Minute) {
			vacuumedAt, err = time.Now(), r.db.Vacuum(ctx)
		}
		if err == nil {
			trouble.Worked()
		} else if ctx.Err() == nil {
			trouble.Failed(err)
		}
	}
}

func (r *run) pruneRound(ctx context.Context) error {
	deleted, err := sqlstore.Get(ctx, r.db, func(tx *sqlstore.Tx) ([]int64, error) { return tx.SubscriptionsWaiting(true) })
	if err != nil {
		return err
	}
	for _, seq := range deleted {
		if err := r.abandon(ctx, seq); err != nil {
			return err
		}
	}

	now := r.db.Now()
	expired, stale := sqlstore.FirstID(now.Add(-r.retention)), sqlstore.FirstID(now.Add(-r.unmatchedRetention))
	if r.unmatchedRetention == 0 {
		stale = r.sweepLimit + 1
	}
	eventsStep := func(prune func(*sqlstore.Tx, int64, int64, int, func(sqlstore.LogEntry) bool) (int64, error), before int64) pruneStep {
		return func(tx *sqlstore.Tx, after int64) (int64, error) {
			needed, err := neededByReplays(tx)
			if err != nil {
				return 0, err
			}
			return prune(tx, after, before, eventStep, needed)
		}
	}
	for _, step := range []pruneStep{
		func(tx *sqlstore.Tx, after int64) (int64, error) {
			return tx.PruneDeliveries(after, expired, deliveryStep)
		},
		eventsStep((*sqlstore.Tx).PruneEvents, expired),
		eventsStep((*sqlstore.Tx).SweepEvents, stale),
		func(tx *sqlstore.Tx, _ int64) (int64, error) {
			return tx.PruneBookkeeping(now.Add(-r.retention), deliveryStep)
		},
	} {
		if err := r.walk(ctx, step); err != nil {
			return err
		}
	}
	return nil
}

// pruneStep goes on from what its last call returned, and returns 0 when done.
type pruneStep func(tx *sqlstore.Tx, after int64) (next int64, _ error)

func (r *run) walk(ctx context.Context, step pruneStep) error {
	var at int64
	for {
		err := r.db.WriteUnflushed(ctx, func(tx *sqlstore.Tx) (err error) {
			at, err = step(tx, at)
			return err
		})
		if err != nil || at == 0 {
			return err
		}
	}
}

// neededByReplays returns a test for the events that an open replay has yet to send.
func neededByReplays(tx *sqlstore.Tx) (func(sqlstore.LogEntry) bool, error) {
	if _, err := tx.Lock(); err != nil { // so that no replay starts unseen
		return nil, err
	}
	open, err := tx.OpenReplays()
	if err != nil {
		return nil, err
	}
	ids := map[string]bool{}
	var selections []selection
	for _, row := range open {
		plan, err := decodeReplayPlan(row)
		if err != nil {
			return nil, err
		}
		for _, id := range plan.EventIDs {
			ids[id] = true
		}
		if !plan.ByID && !plan.fromSource() {
			s := plan.selection(row.Tenant)
			s.query.After = row.Cursor
			selections = append(selections, s)
		}
	}
	return func(e sqlstore.LogEntry) bool {
		return ids[e.Event.ID] || slices.ContainsFunc(selections, func(s selection) bool { return s.admits(e) })
	}, nil
}

func (r *run) pruneTallies(ctx context.Context) error {
	owners, err := sqlstore.Get(ctx, r.db, (*sqlstore.Tx).TallyOwners)
	if err != nil {
		return err
	}
	for some := range slices.Chunk(owners, tallyStep) {
		if err := r.db.Write(ctx, func(tx *sqlstore.Tx) error { return tx.PruneTallies(some) }); err != nil {
			return err
		}
	}
	return nil
}
