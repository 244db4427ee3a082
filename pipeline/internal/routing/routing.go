// Package routing gives events to their subscriptions: in one transaction it asks
// the registry who wants each, and writes the event log and the deliveries.
//
// Ledgers come from the classify handler, and that transaction also moves the
// checkpoint. A host's own events, and alerts, come from the database's topic.
package routing

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/alert"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/catalog"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/registry"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/relay"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/tracing"
)

// Writer is what routing needs of any transaction in which it stores events.
type Writer interface {
	registry.Tx
	AfterCommit(func())
	StoreRouted([]model.Routed, model.Routing) (model.Made, error)
}

// Tx is what it needs of its own.
type Tx interface {
	Writer
	alert.Raiser
	Advance(from, to model.Source) error
	SaveNotes(map[string][]byte) error
	AddSpan(first, last uint64, unmatched bool) error
	NoteMissed(ledgers []uint64) error
	CloseGaps(subscription int64, first, last uint64) error
	Quarantine(model.Quarantined) error
	QuarantineAfter(seq int64) (model.Quarantined, error)
	Release(model.Quarantined) error
}

// Topic adds the handler of the database's topic to a router, until ctx ends.
// Store is called in the transaction that acknowledges messages, and wait between
// two of those.
type Topic interface {
	Consume(ctx context.Context, r *message.Router, store func(Tx, []model.Routed, []model.Quarantined) error, wait func(idle bool, err error)) error
	// Decode reads one of its messages.
	Decode(payload []byte) ([]model.Routed, error)
}

// Config sets up a [Router].
type Config struct {
	DB       persist.DB[Tx]
	Topic    Topic
	Registry *registry.Registry
	Catalog  *catalog.Catalog
	Alerts   *alert.Alerts
	// Recent keeps the events that match nothing.
	Recent bool
	// Committed is told of the deliveries of each transaction, and of its era.
	Committed  func(made model.Made, era int64)
	Middleware []message.HandlerMiddleware
	Tracer     tracing.Tracer
	Observers  *model.Observers
	Log        *slog.Logger
}

// Router is the duty.
type Router struct {
	Config
	// Parcels is the topic of the route handler.
	Parcels *relay.Topic[*Parcel]

	handlers *relay.Router
	cancel   context.CancelFunc
	queued   persist.Signal
	// Either way in can fail while the other works.
	parcels, published health
}

// New returns the duty.
func New(c Config) *Router {
	return &Router{Config: c, Parcels: relay.NewTopic[*Parcel](), handlers: relay.NewRouter(), queued: persist.NewSignal()}
}

// Start runs the handlers.
func (r *Router) Start(ctx context.Context) error {
	ctx, r.cancel = context.WithCancel(context.WithoutCancel(ctx))
	r.Parcels.Handle(r.handlers, "route", func(*message.Message) error { return nil }, r.Middleware, r.routeParcel)
	trouble := persist.Trouble{Log: r.Log, Doing: "route published events"}
	err := r.Topic.Consume(ctx, r.handlers.Router, r.routePublished, func(idle bool, err error) {
		if ctx.Err() != nil {
			return
		}
		if r.published.note(ctx, err); err != nil {
			persist.Sleep(ctx, trouble.Failed(err))
		} else if trouble.Worked(); idle {
			r.queued.Wait(ctx, 30*time.Second)
		}
	})
	if err != nil {
		return err
	}
	return r.handlers.Start(ctx)
}

// Stop ends them.
func (r *Router) Stop(context.Context) error {
	r.cancel()
	return r.handlers.Stop()
}

// Wake says that the database's topic has messages.
func (r *Router) Wake() { r.queued.Set() }

// Store routes events within a caller's transaction: to every subscription that
// wants them, or only to the one with that id.
func (r *Router) Store(tx Writer, events []model.Routed, how model.Routing, only string) (model.Made, error) {
	if err := r.Registry.Match(tx, events, only); err != nil {
		return model.Made{}, err
	}
	made, err := tx.StoreRouted(events, how)
	tx.AfterCommit(func() {
		r.Committed(made, tx.Era())
		for _, h := range r.Observers.List() {
			for i := 0; h.EventRouted != nil && !how.Again && i < len(events); i++ {
				if e := &events[i]; !e.OnDemand || len(e.Recipients) > 0 {
					h.EventRouted(&e.Event.Facts)
				}
			}
		}
	})
	return made, err
}

func (r *Router) routePublished(tx Tx, events []model.Routed, unreadable []model.Quarantined) error {
	if _, err := r.Store(tx, events, model.Routing{Recent: r.Recent}, ""); err != nil {
		return err
	}
	return r.quarantine(tx, unreadable, "a stored message cannot be read and is in the quarantine; its events are not sent, and the others go on")
}

// health is since when a way in has been failing, and why.
type health struct {
	mu    sync.Mutex
	since time.Time
	err   error
	// work ends when what failed is given up, as when another node takes over the source.
	work context.Context
}

func (h *health) note(work context.Context, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.err == nil {
		h.since = time.Now()
	}
	h.err, h.work = err, work
}

func (h *health) lasting() error {
	const patience = 10 * time.Second
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.err == nil || h.work.Err() != nil || time.Since(h.since) < patience {
		return nil
	}
	return h.err
}

// Trouble returns why routing has been failing for a while, or nil.
func (r *Router) Trouble() error { return cmp.Or(r.parcels.lasting(), r.published.lasting()) }
