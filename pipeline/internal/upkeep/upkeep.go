// Package upkeep does the chores beside live traffic, in small steps: it indexes
// events, prunes what has outlived its retention, and mends the waits after a
// clock has gone back.
package upkeep

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/delivery"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/registry"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/replay"
)

// Tx is what upkeep needs of the database.
type Tx interface {
	replay.Keeper
	LastEvent() (int64, error)
	Unindexed() ([]int64, error)
	IndexSearchTerms(routings []int64) error
	HasOldTags() (bool, error)
	IndexOldTags() error
	Age(passed time.Duration) (time.Time, error)
	PullBackWaits(longestHold time.Duration) (int64, error)
	SubscriptionsWaiting(deleted bool) ([]int64, error)
	Abandon(subscription int64, limit int) (more bool, _ error)
	PruneDeliveries(after int64, before time.Time, limit int) (next int64, _ error)
	SweepPacks(before int64, needed func(*model.LogEntry) bool) (more bool, _ error)
	PruneEvents(after, before int64, limit int, needed func(*model.LogEntry) bool) (next int64, _ error)
	SweepEvents(after, before int64, limit int, needed func(*model.LogEntry) bool) (next int64, _ error)
	PruneBookkeeping(before time.Time, limit int) (int64, error)
	TallyOwners() ([]int64, error)
	PruneTallies(owners []int64, now time.Time) error
	SubscriptionsWithGaps() ([]int64, error)
	FoldGaps(subscription int64, before time.Time) error
}

// Files is the upkeep of the database's own storage.
type Files interface {
	Checkpoint(context.Context) error
	Vacuum(context.Context) error
}

// Config sets up an [Upkeep].
type Config struct {
	DB        persist.DB[Tx]
	Files     Files
	Registry  *registry.Registry
	Retention model.Retention
	// Ours reports whether the chores that one node does for all are this one's.
	Ours func() bool
	// Sending reports whether this node is making attempts as fast as it can.
	Sending func() bool
	Log     *slog.Logger
}

// Upkeep is the duty.
type Upkeep struct {
	Config
	persist.Loops
	routed persist.Signal
}

// New returns the duty.
func New(c Config) *Upkeep {
	u := &Upkeep{Config: c, routed: persist.NewSignal()}
	u.Run = append(u.Run, u.keepIndex, u.indexOldTags, u.prune, u.watchClock)
	return u
}

// Routed says that events have been stored.
func (u *Upkeep) Routed() { u.routed.Set() }

// Indexing waits for a lull in routing and delivery, but not for longer than indexWithin.
const (
	lull        = 20 * time.Millisecond
	indexWithin = 5 * time.Second
	indexStep   = 16
)

// keepIndex does, between ledgers, what would otherwise fall to a search or to
// some later ledger's commit.
func (u *Upkeep) keepIndex(ctx context.Context) {
	for u.routed.Wait(ctx, time.Hour) {
		busy := true
		for start := time.Now(); busy && time.Since(start) < indexWithin && persist.Sleep(ctx, lull); {
			busy = u.routed.Take() || u.Sending()
		}
		_ = persist.Do(ctx, u.Log, "index events", func() error { return u.Index(ctx) }) // it fails only at a stop
		if err := u.Files.Checkpoint(ctx); err != nil {
			u.Log.Debug("cannot checkpoint the database; a later commit will", "error", err)
		}
	}
}

// Index makes every event routed so far searchable by its clues.
func (u *Upkeep) Index(ctx context.Context) error {
	routings, err := persist.Get(ctx, u.DB, Tx.Unindexed)
	for some := range slices.Chunk(routings, indexStep) {
		if err := u.DB.WriteUnflushed(ctx, func(tx Tx) error { return tx.IndexSearchTerms(some) }); err != nil {
			return err
		}
	}
	return err
}

// IndexOldTags works for a while at the tags of events from before the upgrade,
// and reports whether all are indexed.
func (u *Upkeep) IndexOldTags(ctx context.Context, patience time.Duration) (done bool, _ error) {
	for start := time.Now(); ; {
		behind, err := persist.Get(ctx, u.DB, Tx.HasOldTags)
		if err != nil || !behind || time.Since(start) > patience {
			return !behind, err
		}
		if err := u.DB.WriteUnflushed(ctx, Tx.IndexOldTags); err != nil {
			return false, err
		}
	}
}

func (u *Upkeep) indexOldTags(ctx context.Context) {
	for done := false; !done && persist.Sleep(ctx, 5*lull); {
		_ = persist.Do(ctx, u.Log, "index the tags of older events", func() (err error) { // it fails only at a stop
			done, err = u.IndexOldTags(ctx, lull)
			return err
		})
	}
}

// watchClock looks for waits that lie in the future when the chores become ours,
// and whenever the time has gone back.
func (u *Upkeep) watchClock(ctx context.Context) {
	due := true
	for last := u.DB.Now(); persist.Sleep(ctx, time.Second); {
		now := u.DB.Now()
		if due, last = due || now.Before(last) || !u.Ours(), now; !due || !u.Ours() {
			continue
		}
		waits, err := persist.Change(ctx, u.DB, func(tx Tx) (int64, error) { return tx.PullBackWaits(delivery.MaxHold) })
		if due = err != nil; err == nil && waits > 0 {
			u.Log.Warn("the clock has gone back, so the waits that were set by its wrong time start again from now", "waits", waits)
		}
	}
}
