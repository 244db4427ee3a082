package delivery

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/alert"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
)

// Outcomes wait up to groupWait for company, so that many share one commit. After
// a busy group they wait longer, unless no attempt is left to wait for.
const (
	groupWait, busyWait  = 10 * time.Millisecond, 100 * time.Millisecond
	busyGroup, groupSize = 32, 1024
)

// disableAfter failed deliveries in a row switch a subscription off.
const disableAfter = 100

// record commits outcomes until ctx ends. While it cannot, no attempt starts:
// each would be repeated if the process were to end.
func (d *Dispatcher) record(ctx context.Context) {
	for wait := groupWait; d.finished.Wait(ctx, time.Hour) && d.urgent.Wait(ctx, wait); {
		d.mu.Lock()
		tasks := d.outcomes
		d.outcomes, d.lastGroup = nil, len(tasks)
		d.mu.Unlock()
		if wait = groupWait; len(tasks) >= busyGroup {
			wait = busyWait
		} else if len(tasks) == 0 {
			continue
		}
		recorded, err := d.commit(ctx, tasks)
		if err != nil {
			return
		}
		for subscription, failures := range d.ownFailures(recorded) {
			if recorded.FailedInARow[subscription] >= disableAfter {
				d.disable(ctx, subscription, len(failures) > 0)
			}
		}
		d.settle(tasks, recorded.Dropped)
	}
}

// Busy reports whether attempts are being made in numbers.
func (d *Dispatcher) Busy() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.unsettled > 0 && max(d.lastGroup, len(d.outcomes)) >= busyGroup
}

func (d *Dispatcher) commit(ctx context.Context, tasks []*task) (recorded model.Recorded, _ error) {
	outcomes := make([]*model.Outcome, len(tasks))
	for i, t := range tasks {
		outcomes[i] = &t.outcome
	}
	doubt := false
	err := persist.Do(ctx, d.Log, "record attempts", func() error {
		err := d.DB.Write(ctx, func(tx Tx) (err error) {
			if recorded, err = tx.StoreOutcomes(outcomes, doubt); err != nil {
				return err
			}
			return d.alertOfFailures(tx, recorded)
		})
		if errors.Is(err, model.ErrFatal) { // a stop must not wait for these
			for _, t := range tasks {
				t.lane.lease.End()
			}
			recorded = model.Recorded{}
			return nil
		}
		if err != nil {
			// A commit can succeed and its answer be lost.
			doubt = true
			d.mu.Lock()
			d.stalled = true
			d.mu.Unlock()
		}
		return err
	})
	return recorded, err
}

// ownFailures returns the failures of each subscription that had any, less those
// of alerts: a failing alert raises none.
func (d *Dispatcher) ownFailures(recorded model.Recorded) map[int64][]*model.Outcome {
	failures := map[int64][]*model.Outcome{}
	for _, o := range recorded.Failed {
		own := failures[o.Subscription]
		if !d.Alerts.Is(o.Job.Event.Type) {
			own = append(own, o)
		}
		failures[o.Subscription] = own
	}
	return failures
}

func (d *Dispatcher) alertOfFailures(tx Tx, recorded model.Recorded) (err error) {
	for subscription, failures := range d.ownFailures(recorded) {
		if s := d.Registry.Get(subscription); err == nil && s != nil && len(failures) > 0 {
			last := failures[len(failures)-1]
			err = d.Alerts.Raise(tx, s.Tenant, alert.DeliveryFailed, len(failures), alert.Detail{
				WebhookID: s.ID, WebhookName: s.Name, DeliveryID: model.DeliveryID(last.Job.ID), EventID: last.Job.Event.ID, Error: last.Attempt.Error,
			})
		}
	}
	return err
}

// disable switches off a subscription whose deliveries keep failing.
func (d *Dispatcher) disable(ctx context.Context, seq int64, tell bool) {
	s := d.Registry.Get(seq)
	if s == nil || s.Declared || !s.Active {
		return
	}
	reason := fmt.Sprintf("%d deliveries in a row have failed", disableAfter)
	disabled, err := persist.Change(ctx, d.DB, func(tx Tx) (bool, error) {
		disabled, err := tx.DisableIfDead(seq, disableAfter, reason)
		if err == nil && disabled && tell {
			err = d.Alerts.Raise(tx, s.Tenant, alert.WebhookDisabled, 1, alert.Detail{WebhookID: s.ID, WebhookName: s.Name, Error: reason})
		}
		return disabled, err
	})
	if err != nil {
		d.Log.Error("cannot switch off a failing webhook; its next failure will try again", s.Attr(), "error", err)
	}
	if err != nil || !disabled {
		return
	}
	d.Registry.Refresh(ctx)
	d.Log.Error("a webhook was switched off: "+reason+"; mend it, set it active, and replay what it missed", s.Attr(), "tenant", s.Tenant)
	for _, h := range d.Observers.List() {
		if h.SubscriptionDisabled != nil {
			h.SubscriptionDisabled(s.ID)
		}
	}
}

func (d *Dispatcher) settle(tasks []*task, dropped []*model.Outcome) {
	if len(dropped) > 0 {
		d.Log.Warn("attempts were made that cannot be recorded, since another node has their webhook or the database no longer has them as they were; they may be made again",
			"attempts", len(dropped), "delivery_id", model.DeliveryID(dropped[0].Job.ID))
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	touched := map[*lane]struct{}{}
	for _, t := range tasks {
		// The lane is wrong about the database, and would send this again and again.
		if lease := t.lane.lease; lease.Node != "" && slices.Contains(dropped, &t.outcome) {
			lease.End()
		}
		t.settle()
		touched[t.lane] = struct{}{}
	}
	if d.stalled {
		d.stalled = false
		for _, l := range d.lanes {
			touched[l] = struct{}{}
		}
	}
	for l := range touched {
		l.advance()
	}
}
