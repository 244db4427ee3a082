package pipeline

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

// topic returns the subscriber of the route handler.
func (r *run) topic() (message.Subscriber, error) {
	ctx := r.intake.ctx
	trouble := persist.Trouble{Log: r.log, Doing: "route events"}
	subscriber, err := r.db.Subscriber(sqlstore.Consumer{
		Store: r.route,
		Wait: func(idle bool, err error) {
			if ctx.Err() != nil {
				return
			}
			if err != nil {
				persist.Sleep(ctx, trouble.Failed(err))
				return
			}
			trouble.Worked()
			r.routed.Set()
			if idle {
				r.queued.Wait(ctx, rescanEvery)
			}
		},
	})
	return stoppedBy{subscriber, ctx}, err
}

// stoppedBy is a subscriber that ends with its own context, ahead of the router.
type stoppedBy struct {
	message.Subscriber
	ctx context.Context
}

func (s stoppedBy) Subscribe(_ context.Context, topic string) (<-chan *message.Message, error) {
	return s.Subscriber.Subscribe(s.ctx, topic)
}

// route writes the event log and the deliveries, in the topic's transaction.
func (r *run) route(tx *sqlstore.Tx, events []sqlstore.Routed) error {
	if err := r.registry.match(tx, events, ""); err != nil {
		return err
	}
	before := tx.LastDelivery()
	tx.AfterCommit(func() {
		// The watcher would find this out too, but a query later.
		r.dispatcher.Wake(recipients(events))
		r.wokenFor.CompareAndSwap(before, tx.LastDelivery())
		r.unindexed.Set()
		for _, h := range r.hooks.list() {
			for i := 0; h.EventRouted != nil && i < len(events); i++ {
				h.EventRouted(Event(*events[i].Event))
			}
		}
	})
	_, err := tx.StoreRouted(events, sqlstore.Routing{Recent: r.unmatchedRetention > 0})
	return err
}

func recipients(events []sqlstore.Routed) []int64 {
	given := map[int64]struct{}{}
	for _, e := range events {
		for _, to := range e.Recipients {
			given[to.Subscription] = struct{}{}
		}
	}
	return slices.Collect(maps.Keys(given))
}

// Housework waits for a lull in routing, but not for longer than houseworkWithin.
const (
	lull            = 20 * time.Millisecond
	houseworkWithin = time.Second
)

// keepHouse does, between ledgers, what would otherwise fall to a search or to
// some later ledger's commit.
func (r *run) keepHouse(ctx context.Context) {
	for r.unindexed.Wait(ctx, time.Hour) {
		busy := true
		for start := time.Now(); busy && time.Since(start) < houseworkWithin && persist.Sleep(ctx, lull); {
			busy = r.unindexed.Take()
		}
		_ = persist.Do(ctx, r.log, "index events", func() error { return r.indexEvents(ctx) }) // it fails only at a stop
		if err := r.db.Checkpoint(ctx); err != nil {
			r.log.Debug("cannot checkpoint the database; a later commit will", "error", err)
		}
	}
}

// indexEvents makes every event routed so far searchable by account and record.
func (p *Pipeline) indexEvents(ctx context.Context) error {
	if behind, err := sqlstore.Get(ctx, p.db, (*sqlstore.Tx).HasUnindexed); err != nil || !behind {
		return err
	}
	return p.db.WriteUnflushed(ctx, (*sqlstore.Tx).IndexSearchTerms)
}
