package pipeline

import (
	"context"

	"go.uber.org/dig"
	"go.uber.org/fx"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/engine"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// Pipeline is a set of stages on an open database. Its methods are safe for
// concurrent use, and all but [Pipeline.Ready] work before it runs.
type Pipeline struct{ e *engine.Engine }

// New builds the fx module of [Module] and returns its pipeline, with the
// database open and migrated. Run it, or else close it.
func New(opts ...Option) (*Pipeline, error) {
	var p *Pipeline
	if err := fx.New(fx.NopLogger, Module(opts...), fx.Populate(&p)).Err(); err != nil {
		return nil, dig.RootCause(err)
	}
	return p, nil
}

// Check makes every check of [New] that needs no database, and opens and starts
// nothing. See [CollectWarnings] for its warnings.
func Check(ctx context.Context, opts ...Option) error {
	c, err := newConfig(opts)
	if err == nil {
		_, err = c.check(ctx)
	}
	return err
}

// Run runs the pipeline until ctx ends, and then stops gracefully: it reads no
// more, lets the attempts in flight finish, records them, closes the sinks and
// the database, and returns nil. It returns an error if it cannot start, or
// cannot go on, as when the source fails for good. A pipeline runs once.
func (p *Pipeline) Run(ctx context.Context) error { return p.e.Run(ctx) }

// Started returns a channel that is closed once the pipeline runs: its sinks
// have started and its declared subscriptions are saved. It stays open if the
// start fails.
func (p *Pipeline) Started() <-chan struct{} { return p.e.Started }

// Close closes the database of a pipeline that was not run. After Run has
// returned it does nothing.
func (p *Pipeline) Close() error { return p.e.Close() }

// Ready returns nil if the pipeline runs, its database is the one that it knows
// and takes writes, routing works, and its source is not stuck.
func (p *Pipeline) Ready(ctx context.Context) error { return p.e.Ready(ctx) }

// ChangeEncryptionKey encrypts every secret with a new key of at least 16
// characters, all or nothing. The pipeline must have the present key, if there is
// one, and none may be running on the database. Close it afterwards.
func (p *Pipeline) ChangeEncryptionKey(ctx context.Context, key string) error {
	return p.e.ChangeKey(ctx, key)
}

// Hooks tell a host what this node is doing, for metrics and traces. Any of them
// may be nil. They are called concurrently, from the pipeline's own goroutines,
// so they must be quick, and must neither call the pipeline nor change an event's
// slices. They are no substitute for a sink: a crash can skip or repeat them.
type Hooks struct {
	// EventRouted is called for each event, matched or not, after its commit.
	EventRouted func(Event)
	// AttemptMade is called after each attempt but those of tests.
	AttemptMade func(AttemptReport)
	// FilterFailed is called when a subscription's filter errors on an event.
	FilterFailed func(subscriptionID string, err error)
	// SubscriptionDisabled is called when one is switched off for failing.
	SubscriptionDisabled func(subscriptionID string)
}

// AttemptReport is an attempt that has just been made.
type AttemptReport struct {
	DeliveryID     string
	SubscriptionID string
	Sink           string
	Event          Event
	Attempt        Attempt
	// Status is what the delivery has become.
	Status DeliveryStatus
}

// Observe adds hooks, before or while the pipeline runs.
func (p *Pipeline) Observe(h Hooks) {
	hooks := model.Hooks{FilterFailed: h.FilterFailed, SubscriptionDisabled: h.SubscriptionDisabled}
	if h.EventRouted != nil {
		hooks.EventRouted = func(e *model.Facts) { h.EventRouted(Event(*e)) }
	}
	if h.AttemptMade != nil {
		hooks.AttemptMade = func(r *model.Request, sink string, a model.Attempt, became model.Status) {
			h.AttemptMade(AttemptReport{r.ID, r.SubscriptionID, sink, Event(*r.Event), attemptOf(a), deliveryStatuses[became]})
		}
	}
	p.e.Observe(hooks)
}
