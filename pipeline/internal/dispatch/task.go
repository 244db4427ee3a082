package dispatch

import (
	"context"
	"strconv"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

// Task is one attempt, from when its delivery is read until its outcome is
// committed.
type Task struct {
	Job  *sqlstore.Job
	Plan *Plan

	lane    *lane
	outcome sqlstore.Outcome
}

type taskKey struct{}

// TaskOf returns the task that a message's context carries, or nil.
func TaskOf(ctx context.Context) *Task {
	t, _ := ctx.Value(taskKey{}).(*Task)
	return t
}

// IDPrefix starts the public form of a delivery's id.
const IDPrefix = "dlv_"

// PublicID returns the public form of a delivery's id.
func PublicID(id int64) string {
	return string(strconv.AppendInt(append(make([]byte, 0, 24), IDPrefix...), id, 16))
}

func (t *Task) start() {
	l := t.lane
	l.inFlight++
	l.unsettled++
	l.d.inFlight++
	l.d.unsettled++
	ctx := context.WithValue(l.lease.Context(), taskKey{}, t)
	// The router takes messages without ever needing our lock.
	l.d.out <- message.NewMessageWithContext(ctx, PublicID(t.Job.ID), message.Payload(t.Job.Event.Payload))
}

// Interrupted reports whether the attempt's lease has ended, so that a failure
// says nothing about the endpoint.
func (t *Task) Interrupted() bool { return !t.lane.lease.Holds() }

// Finish ends the attempt. Its delivery gets the status next, and if that is
// Retrying, another attempt at dueAt.
func (t *Task) Finish(a sqlstore.Attempt, next sqlstore.Status, dueAt time.Time) {
	l, d := t.lane, t.lane.d
	t.outcome = sqlstore.Outcome{
		Job: t.Job, Subscription: t.Plan.Subscription, Revision: t.Plan.Revision, Node: l.lease.Node,
		Attempt: a, Next: next, DueAt: dueAt,
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	t.Job.Event = sqlstore.Event{} // the outcome may wait a while
	l.inFlight--
	d.inFlight--
	if l.failedInARow++; next == sqlstore.Delivered {
		l.failedInARow = 0
	}
	if d.outcomes = append(d.outcomes, t); len(d.outcomes) == 1 {
		d.finished.Set()
	}
	if l.plan.Ordered || d.stopping || len(d.outcomes) == groupSize {
		d.urgent.Set()
	}
	l.advance()
}

// Abort ends an interrupted attempt without a record. The delivery stays due.
func (t *Task) Abort() {
	d := t.lane.d
	d.mu.Lock()
	defer d.mu.Unlock()
	t.lane.inFlight--
	d.inFlight--
	t.settle()
}

// settle lets go of a task whose row is as it will stay.
func (t *Task) settle() {
	l := t.lane
	l.letGo(t)
	l.unsettled--
	if l.d.unsettled--; l.d.unsettled == 0 {
		l.d.quiet.Set()
	}
	l.expectRetry(t.outcome.DueAt)
	if t.Plan != l.plan {
		// It may have been made pending again while reads passed over it.
		l.rescan()
	}
	l.fresh = l.fresh || l.plan.Ordered
}
