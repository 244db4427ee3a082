package upkeep

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/replay"
)

// Pruning takes the database for a few milliseconds at a time.
const (
	deliveryStep = 2000
	eventStep    = 500
	tallyStep    = 200
)

// prune deletes what has outlived its retention, round after round.
func (u *Upkeep) prune(ctx context.Context) {
	// Any events up to this one may have been kept as recent by an earlier run.
	earlier, err := persist.Await(ctx, u.Log, "prune old rows", u.DB, Tx.LastEvent)
	if err != nil {
		return
	}
	shortest := cmp.Or(u.Retention.Unmatched, u.Retention.Matched)
	between := min(max(shortest/10, 100*time.Millisecond), time.Minute)
	trouble := persist.Trouble{Log: u.Log, Doing: "prune old rows"}
	agedAt, rareAt, vacuumedAt := time.Now(), time.Time{}, time.Now()
	for wait := min(between, 5*time.Second); persist.Sleep(ctx, wait); wait = between {
		passed := time.Since(agedAt)
		if agedAt = time.Now(); !u.Ours() {
			continue
		}
		var now time.Time
		err := u.DB.WriteUnflushed(ctx, func(tx Tx) (err error) {
			now, err = tx.Age(passed)
			return err
		})
		if err == nil {
			err = u.pruneRound(ctx, now, earlier)
		}
		if err == nil && time.Since(rareAt) > time.Hour {
			rareAt, err = time.Now(), u.pruneRarely(ctx, now)
		}
		if err == nil && time.Since(vacuumedAt) > min(shortest, time.Minute) {
			vacuumedAt, err = time.Now(), u.Files.Vacuum(ctx)
		}
		if err == nil {
			trouble.Worked()
		} else if ctx.Err() == nil {
			trouble.Failed(err)
		}
	}
}

// step goes on from what its last call returned, and returns 0 when done.
type step func(tx Tx, after int64) (next int64, _ error)

func (u *Upkeep) pruneRound(ctx context.Context, now time.Time, earlier int64) error {
	deleted, err := persist.Get(ctx, u.DB, func(tx Tx) ([]int64, error) { return tx.SubscriptionsWaiting(true) })
	for _, seq := range deleted {
		err = errors.Join(err, u.Abandon(ctx, seq))
	}
	if err != nil {
		return err
	}
	expiry := now.Add(-u.Retention.Matched)
	expired, stale := model.FirstID(expiry), model.FirstID(now.Add(-u.Retention.Unmatched))
	if u.Retention.Unmatched == 0 {
		stale = earlier + 1
	}
	sparing := func(prune func(tx Tx, after int64, needed func(*model.LogEntry) bool) (int64, error)) step {
		return func(tx Tx, after int64) (int64, error) {
			needed, err := replay.Needed(tx, u.Registry)
			if err != nil {
				return 0, err
			}
			return prune(tx, after, needed)
		}
	}
	for _, s := range []step{
		func(tx Tx, after int64) (int64, error) { return tx.PruneDeliveries(after, expiry, deliveryStep) },
		// Packs go before rows, some of which stand in for their events.
		sparing(func(tx Tx, _ int64, needed func(*model.LogEntry) bool) (int64, error) {
			if more, err := tx.SweepPacks(stale, needed); !more || err != nil {
				return 0, err
			}
			return 1, nil
		}),
		sparing(func(tx Tx, after int64, needed func(*model.LogEntry) bool) (int64, error) {
			return tx.PruneEvents(after, expired, eventStep, needed)
		}),
		sparing(func(tx Tx, after int64, needed func(*model.LogEntry) bool) (int64, error) {
			return tx.SweepEvents(after, stale, eventStep, needed)
		}),
		func(tx Tx, _ int64) (int64, error) { return tx.PruneBookkeeping(expiry, deliveryStep) },
	} {
		for at, first := int64(0), true; first || at != 0; first = false {
			err := u.DB.WriteUnflushed(ctx, func(tx Tx) (err error) {
				at, err = s(tx, at)
				return err
			})
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// Abandon fails what a deleted subscription had waiting. If it is cut short,
// pruning finishes the job.
func (u *Upkeep) Abandon(ctx context.Context, subscription int64) (err error) {
	for more := true; more && err == nil; {
		more, err = persist.Change(ctx, u.DB, func(tx Tx) (bool, error) { return tx.Abandon(subscription, deliveryStep) })
	}
	return err
}

func (u *Upkeep) pruneRarely(ctx context.Context, now time.Time) error {
	owners, err := persist.Get(ctx, u.DB, Tx.TallyOwners)
	for some := range slices.Chunk(owners, tallyStep) {
		if err == nil {
			err = u.DB.Write(ctx, func(tx Tx) error { return tx.PruneTallies(some, now) })
		}
	}
	if err != nil {
		return err
	}
	owed, err := persist.Get(ctx, u.DB, Tx.SubscriptionsWithGaps)
	for _, seq := range owed {
		if err == nil {
			err = u.DB.WriteUnflushed(ctx, func(tx Tx) error { return tx.FoldGaps(seq, now.Add(-u.Retention.Matched)) })
		}
	}
	return err
}
