// Package dispatch is the watermill subscriber of the deliver handler. It turns
// due delivery rows into messages, and commits their outcomes in groups.
//
// Work is leased a subscription at a time. Each leased subscription has a lane
// with its own reads, limits and timer, so that nothing one endpoint does can
// delay another, and so that order, concurrency and rate hold across nodes
// without a write for each attempt.
package dispatch

import (
	"context"
	"log/slog"
	"sync"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

// Plan is a subscription as its lane needs it. It is never changed, only replaced.
type Plan struct {
	Subscription, Revision int64
	Active, Ordered        bool
	MaxInFlight            int
	RateLimit              float64
	// FailedAttempts is the stored run of failures.
	FailedAttempts int
	// Settings is the caller's, and comes back with each task.
	Settings any
}

// concurrentReads leaves connections for the other stages.
const concurrentReads = 2

// Dispatcher holds the lanes.
type Dispatcher struct {
	db  *sqlstore.DB
	log *slog.Logger
	// failing is told, after a commit, of each run of failed deliveries.
	failing func(subscription, inARow int64)

	out      chan *message.Message
	reads    chan struct{}
	finished persist.Signal // there are outcomes
	urgent   persist.Signal // and a lane waits for their commit
	quiet    persist.Signal // nothing is in flight or uncommitted
	readers  sync.WaitGroup

	// mu guards these, and everything in the lanes.
	mu        sync.Mutex
	lanes     map[int64]*lane
	inFlight  int
	unsettled int
	outcomes  []*Task
	stalled   bool // outcomes cannot be committed
	stopping  bool
	closed    bool
	trouble   persist.Trouble
}

// New returns a dispatcher without lanes. Its [Dispatcher.Record] must be run.
func New(db *sqlstore.DB, log *slog.Logger, failing func(subscription, inARow int64)) *Dispatcher {
	return &Dispatcher{
		db: db, log: log, failing: failing,
		out:      make(chan *message.Message, 256),
		reads:    make(chan struct{}, concurrentReads),
		finished: persist.NewSignal(), urgent: persist.NewSignal(), quiet: persist.NewSignal(),
		lanes:   map[int64]*lane{},
		trouble: persist.Trouble{Log: log, Doing: "read due deliveries"},
	}
}

// Subscribe returns the attempts to make. The handler must end each one with
// [Task.Finish] or [Task.Abort]; acknowledgements are not looked at.
func (d *Dispatcher) Subscribe(context.Context, string) (<-chan *message.Message, error) {
	return d.out, nil
}

// Close ends the subscription.
func (d *Dispatcher) Close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.closed {
		d.stopping, d.closed = true, true
		for _, l := range d.lanes {
			l.stopTimer()
		}
		close(d.out)
	}
	return nil
}

// Hold opens a subscription's lane under a lease, or keeps it open. A new lane
// reads nothing until it is told to.
func (d *Dispatcher) Hold(plan *Plan, lease *Lease) {
	d.mu.Lock()
	defer d.mu.Unlock()
	l := d.lanes[plan.Subscription]
	switch {
	case l == nil || l.lease != lease:
		if l != nil {
			l.retire()
		}
		d.lanes[plan.Subscription] = newLane(d, plan, lease)
	case l.leaving:
		l.leaving = false
		l.replan(plan)
	}
}

// Update gives an open lane its subscription's new plan.
func (d *Dispatcher) Update(plan *Plan) {
	d.with([]int64{plan.Subscription}, func(l *lane) { l.replan(plan) })
}

// Release winds a lane down. It reports true, and forgets the lane, once all its
// attempts are committed.
func (d *Dispatcher) Release(subscription int64) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	l := d.lanes[subscription]
	if l == nil {
		return true
	}
	if l.retire(); l.unsettled > 0 {
		return false
	}
	delete(d.lanes, subscription)
	return true
}

// Wake tells lanes that they have been given new deliveries.
func (d *Dispatcher) Wake(subscriptions []int64) {
	d.with(subscriptions, func(l *lane) {
		l.fresh = true
		l.advance()
	})
}

// Rescan has lanes forget what they know of their waiting deliveries, and look.
func (d *Dispatcher) Rescan(subscriptions []int64) {
	d.with(subscriptions, func(l *lane) {
		l.rescan()
		l.advance()
	})
}

func (d *Dispatcher) with(subscriptions []int64, fn func(*lane)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, subscription := range subscriptions {
		if l := d.lanes[subscription]; l != nil {
			fn(l)
		}
	}
}

// Drain starts no more attempts, and waits until those in flight have ended and
// are committed. It reports false if ctx ended first.
func (d *Dispatcher) Drain(ctx context.Context) bool {
	for {
		d.mu.Lock()
		d.stopping = true
		done := d.unsettled == 0
		d.mu.Unlock()
		if done {
			return true
		}
		d.urgent.Set()
		select {
		case <-d.quiet:
		case <-ctx.Done():
			return false
		}
	}
}

// Wait waits for the lanes' reads, after Close and the end of their leases.
func (d *Dispatcher) Wait() { d.readers.Wait() }
