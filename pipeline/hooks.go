package pipeline

import (
	"slices"
	"sync"
	"sync/atomic"
)

// Hooks tell a host what this node is doing, for metrics and traces. Any of them
// may be nil. They are called concurrently, from the pipeline's own goroutines,
// so they must be quick and must not call the pipeline. They are no substitute
// for a sink: a crash can skip or repeat them.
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
	p.hooks.mu.Lock()
	defer p.hooks.mu.Unlock()
	p.hooks.current.Store(new(append(slices.Clone(p.hooks.list()), h)))
}

type hookList struct {
	mu      sync.Mutex
	current atomic.Pointer[[]Hooks]
}

func (l *hookList) list() []Hooks {
	if hooks := l.current.Load(); hooks != nil {
		return *hooks
	}
	return nil
}
