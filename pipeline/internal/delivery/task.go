package delivery

import (
	"sync/atomic"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/registry"
)

const (
	// MaxHold caps how long an endpoint's request to wait holds back its other deliveries.
	MaxHold = time.Hour
	// troubleEvery keeps an endpoint that fails now and then from filling the log.
	troubleEvery = time.Minute
)

// task is one attempt, from when its delivery is read until its outcome is
// committed.
type task struct {
	job  *model.Job
	plan *registry.Subscription
	lane *lane

	// attempt is nil unless it is in flight.
	attempt atomic.Pointer[attempt]
	outcome model.Outcome
}

func (l *lane) start(t *task) {
	id := model.DeliveryID(t.job.ID)
	if _, twin := l.d.flying.LoadOrStore(id, t); twin { // under an earlier lease, and yet to end
		l.letGo(t)
		l.rescan()
		l.pausedUntil = time.Now().Add(time.Second)
		return
	}
	l.inFlight++
	l.unsettled++
	l.d.inFlight++
	l.d.unsettled++
	// The router takes messages without ever needing our lock.
	l.d.out <- message.NewMessageWithContext(l.lease.Context(), id, message.Payload(t.job.Event.Payload))
}

// finish ends an attempt that has an outcome, and says so if the endpoint's
// trouble starts or ends with it.
func (t *task) finish() {
	l, d, o := t.lane, t.lane.d, &t.outcome
	d.mu.Lock()
	l.inFlight--
	d.inFlight--
	failures, wasTroubled := l.failedInARow, l.troubled
	if l.failedInARow++; o.Next == model.Delivered {
		l.failedInARow, l.troubled = 0, false
	} else if !l.troubled && time.Since(l.troubledAt) >= troubleEvery {
		l.troubled, l.troubledAt = true, time.Now()
	}
	troubled := l.troubled
	if !o.HoldUntil.IsZero() {
		if l.holds++; o.HoldUntil.After(l.heldUntil) {
			l.heldUntil = o.HoldUntil
		}
	}
	if d.outcomes = append(d.outcomes, t); len(d.outcomes) == 1 {
		d.finished.Set()
	}
	l.advance()
	if l.plan.Settings.Ordered || d.stopping || len(d.outcomes) == groupSize || (d.inFlight == 0 && len(d.outcomes) >= busyGroup) {
		d.urgent.Set()
	}
	d.mu.Unlock()

	if troubled && !wasTroubled {
		d.Log.Warn("a webhook's attempts are failing", t.plan.Attr(), "tenant", t.plan.Tenant, "error", o.Attempt.Error)
	} else if wasTroubled && !troubled {
		d.Log.Info("a webhook has recovered", t.plan.Attr(), "tenant", t.plan.Tenant, "failed_attempts", failures)
	}
}

// abort ends an interrupted attempt without a record. The delivery stays due.
func (t *task) abort() {
	d := t.lane.d
	d.mu.Lock()
	defer d.mu.Unlock()
	t.lane.inFlight--
	d.inFlight--
	t.settle()
}

// settle lets go of a task whose row is as it will stay.
func (t *task) settle() {
	l := t.lane
	l.letGo(t)
	l.unsettled--
	if l.d.unsettled--; l.d.unsettled == 0 {
		l.d.quiet.Set()
	}
	if !t.outcome.HoldUntil.IsZero() {
		l.holds--
	}
	l.expectRetry(t.outcome.DueAt)
	if t.plan != l.plan {
		// It may have been made pending again while reads passed over it.
		l.rescan()
	}
	l.fresh = l.fresh || l.plan.Settings.Ordered
}
