package delivery

import (
	"context"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/registry"
)

// Hold opens a subscription's lane under a lease, or keeps it open. A new lane
// reads nothing until it is told to.
func (d *Dispatcher) Hold(plan *registry.Subscription, lease *Lease) {
	d.mu.Lock()
	defer d.mu.Unlock()
	l := d.lanes[plan.Seq]
	switch {
	case l == nil || l.lease != lease:
		if l != nil {
			l.retire()
		}
		d.lanes[plan.Seq] = newLane(d, plan, lease)
	case l.leaving:
		l.leaving = false
		l.replan(plan)
	}
}

// Update gives an open lane its subscription's new plan.
func (d *Dispatcher) Update(plan *registry.Subscription) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if l := d.lanes[plan.Seq]; l != nil {
		l.replan(plan)
	}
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

// Offer hands over what routing has just committed, in an era of the database.
func (d *Dispatcher) Offer(made model.Made, era int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	// Unless the lanes have heard of every earlier delivery, they must look.
	next := d.announced == position{era, made.After}
	if next {
		d.announced.delivery = made.Last
	}
	for subscription, jobs := range made.Jobs {
		if l := d.lanes[subscription]; l != nil {
			l.fresh = !next || l.lease.Era.Number != era || !l.offer(jobs)
			l.advance()
		}
	}
}

// position is a delivery's id, in an era of the database.
type position struct{ era, delivery int64 }

// CatchUp wakes the lanes that have been given deliveries elsewhere, up to an id.
func (d *Dispatcher) CatchUp(tx Tx, last int64) error {
	d.mu.Lock()
	from := d.announced
	d.mu.Unlock()
	var given []int64
	var err error
	switch {
	case from.era != tx.Era(): // every lane starts again
		given, err = tx.SubscriptionsWaiting(false)
	case last > from.delivery:
		given, err = tx.SubscriptionsGiven(from.delivery, last)
	default:
		return nil
	}
	if err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.announced.era != tx.Era() || d.announced.delivery < last {
		d.announced = position{tx.Era(), last}
	}
	for _, subscription := range given {
		if l := d.lanes[subscription]; l != nil {
			l.fresh = true
			l.advance()
		}
	}
	return nil
}

// Rescan has every lane with a backlog forget what it knows of it, and look.
func (d *Dispatcher) Rescan(ctx context.Context) {
	// It fails only with ctx.
	waiting, _ := persist.Await(ctx, d.Log, "find waiting deliveries", d.DB, func(tx Tx) ([]int64, error) { return tx.SubscriptionsWaiting(false) })
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, subscription := range waiting {
		if l := d.lanes[subscription]; l != nil {
			l.rescan()
			l.advance()
		}
	}
}
