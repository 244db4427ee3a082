package pipelinetest

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

var errBusy = errors.New("busy")

func refuseAll(context.Context, pipeline.Delivery) error { return errBusy }

func deliversOnce(t *storeTrial) {
	t.start()
	all := t.subscribe(t.node.Client, pipeline.Subscription{})
	toBob := t.subscribe(t.node.Client, pipeline.Subscription{Match: pipeline.Match{Accounts: []string{"bob"}, Role: pipeline.Receiver}})
	t.chain.Close(rig.Tx{ID: "a", Type: rig.Sent, From: "alice", To: "bob"}, rig.Tx{ID: "b", Type: rig.Sent, From: "bob", To: "alice"})
	t.await(pipeline.StatusDelivered, 3)

	t.start()
	twice := rig.Tx{ID: "c", Type: rig.Burned, From: "bob"}
	t.chain.Close(twice, twice, rig.Tx{ID: "d", Type: rig.Note})
	t.await(pipeline.StatusDelivered, 4)

	// A second reading gives a newcomer what it lacks, and the others nothing.
	late := t.subscribe(t.node.Client, pipeline.Subscription{Match: pipeline.Match{Types: []string{"coin.*"}}})
	rig.Check(t, t.node.MoveCheckpoint(t.Context(), 1))
	t.await(pipeline.StatusDelivered, 5)
	t.routeAll()
	rig.Equal(t, "counts", t.counts(), pipeline.Counts{Total: 5, Delivered: 5})
	rig.Equal(t, "all types", t.received(all), "a b c")
	rig.Equal(t, "bob as receiver", t.received(toBob), "a")
	rig.Equal(t, "the newcomer", t.received(late), "c")
	rig.Equal(t, "checkpoint", rig.Must(t.node.Status(t.Context()))(t).Checkpoint, pipeline.Checkpoint{LedgerIndex: 3, Hash: "hash3"})
}

func recordsAttempts(t *storeTrial) {
	answer := bytes.Repeat([]byte("\x00\xff\xfe'"), 2<<20)
	t.start(pipeline.WithSink("binary", pipeline.SinkFunc(func(context.Context, pipeline.Delivery) (pipeline.Receipt, error) {
		return pipeline.Receipt{Status: 403, Body: answer}, errors.New("no\x00\xff")
	})))
	rig.Must(t.node.CreateSubscription(t.Context(), pipeline.Subscription{
		Description: "nul \x00", Sink: "binary", Match: pipeline.Match{Types: []string{"*"}}, RetrySchedule: retry.Schedule{0, time.Millisecond, 0},
	}))(t)
	t.chain.Close(rig.Tx{ID: "a", Type: rig.Sent, Memo: "\x00"})
	d := rig.Must(t.node.Delivery(t.Context(), t.await(pipeline.StatusFailed, 1)[0].ID))(t)
	rig.Equal(t, "attempts", d.Attempts, 4)
	rig.Equal(t, "attempts in the history", len(d.History), 4)
	for i, a := range d.History {
		if a.Number != i+1 || a.Receipt.Status != 403 || !bytes.Equal(a.Receipt.Body, answer[:pipeline.MaxReceiptBody]) || !strings.HasPrefix(a.Error, "no") {
			t.Errorf("attempt %d is recorded as number %d, status %d, %d bytes, error %q", i+1, a.Number, a.Receipt.Status, len(a.Receipt.Body), a.Error)
		}
	}
	if !bytes.Contains(d.RequestBody, []byte(`"memo":"\u0000"`)) || !d.NextAttemptAt.IsZero() {
		t.Errorf("the body is %s, and the next attempt %v", d.RequestBody, d.NextAttemptAt)
	}
	_, err := t.node.Event(t.Context(), "\x00\xff")
	t.refused("an id that is not text", err, pipeline.ErrNotFound)
}

func retriesByHand(t *storeTrial) {
	t.start()
	t.sink.FailWhen(refuseAll)
	id := t.subscribe(t.node.Client, pipeline.Subscription{RetrySchedule: retry.Schedule{0}})
	t.chain.Close(rig.Payments("p", 3)...)
	one := t.await(pipeline.StatusFailed, 3)[0].ID

	rig.Check(t, t.node.RetryDelivery(t.Context(), one))
	t.await(pipeline.StatusFailed, 3)
	attempts := t.sink.Attempts()
	last := attempts[len(attempts)-1]
	rig.Equal(t, "the last attempt", [2]int{last.Attempt, last.ScheduleAttempt}, [2]int{4, 2})

	t.sink.FailWhen(nil)
	rig.Equal(t, "retried", rig.Must(t.node.RetryFailed(t.Context(), pipeline.RetryQuery{Until: time.Now().Add(-time.Hour)}))(t), 0)
	rig.Equal(t, "retried", rig.Must(t.node.RetryFailed(t.Context(), pipeline.RetryQuery{}))(t), 3)
	t.await(pipeline.StatusDelivered, 3)
	rig.Equal(t, "received", t.received(id), "p-0 p-1 p-2")
	rig.Equal(t, "history", len(rig.Must(t.node.Delivery(t.Context(), one))(t).History), 5)
	rig.Equal(t, "counts", t.counts(), pipeline.Counts{Total: 3, Delivered: 3})
	t.refused("retrying a delivered one", t.node.RetryDelivery(t.Context(), one), pipeline.ErrConflict)
}

func retriesDuringAttempt(t *storeTrial) {
	t.start()
	t.sink.FailWhen(func(ctx context.Context, d pipeline.Delivery) error {
		if d.Attempt == 2 {
			return errors.Join(errBusy, t.node.RetryDelivery(ctx, d.ID))
		}
		if d.Attempt == 1 {
			return errBusy
		}
		return nil
	})
	t.subscribe(t.node.Client, pipeline.Subscription{RetrySchedule: retry.Schedule{0}})
	t.chain.Close(rig.Payments("p", 1)...)
	rig.Equal(t, "attempts", t.await(pipeline.StatusDelivered, 1)[0].Attempts, 3)
	rig.Equal(t, "the place in the fresh schedule", t.sink.Deliveries()[0].ScheduleAttempt, 1)
}

func pausesAndDeletes(t *storeTrial) {
	t.start()
	t.sink.FailNext(errBusy)
	id := t.subscribe(t.node.Client, pipeline.Subscription{RetrySchedule: retry.Schedule{time.Hour}})
	t.chain.Close(rig.Payments("held", 1)...)
	held := t.await(pipeline.StatusRetrying, 1)[0]
	if wait := held.NextAttemptAt.Sub(held.LastAttemptAt); wait < 53*time.Minute || wait > 68*time.Minute {
		t.Errorf("the next attempt is after %s, want an hour give or take a tenth", wait)
	}

	t.setPaused(id, true)
	rig.Check(t, t.node.RetryDelivery(t.Context(), held.ID))
	t.chain.Close(rig.Payments("missed", 1)...)
	t.routeAll()
	rig.Equal(t, "counts while paused", t.counts(), pipeline.Counts{Total: 1, Pending: 1})
	rig.Equal(t, "the log while paused", rig.EventIDs(t, t.node.Client, pipeline.EventQuery{}), "missed-0 held-0")
	status := rig.Must(t.node.Status(t.Context()))(t)
	if status.Backlog != 1 || !status.OldestWaiting.Equal(held.CreatedAt) {
		t.Errorf("the backlog is %d since %v, want 1 since %v", status.Backlog, status.OldestWaiting, held.CreatedAt)
	}
	t.setPaused(id, false)
	t.await(pipeline.StatusDelivered, 1)

	t.sink.FailWhen(refuseAll)
	t.chain.Close(rig.Payments("doomed", 2)...)
	t.await(pipeline.StatusRetrying, 2)
	rig.Check(t, t.node.DeleteSubscription(t.Context(), id))
	failed := t.await(pipeline.StatusFailed, 2)[0]
	rig.Equal(t, "why", failed.LastError, "the webhook was deleted")
	rig.Equal(t, "counts", t.counts(), pipeline.Counts{Total: 3, Delivered: 1, Failed: 2})
	t.refused("retrying after the delete", t.node.RetryDelivery(t.Context(), failed.ID), pipeline.ErrConflict)
}

func keepsOrder(t *storeTrial) {
	var inFlight atomic.Int32
	t.start()
	t.sink.FailWhen(func(_ context.Context, d pipeline.Delivery) error {
		if inFlight.Add(1) > 1 {
			t.Error("two attempts overlap")
		}
		defer inFlight.Add(-1)
		if d.Event.ID == "p-3" || (d.Event.ID == "p-1" && d.Attempt == 1) {
			return errBusy
		}
		return nil
	})
	t.subscribe(t.node.Client, pipeline.Subscription{Ordered: true, RetrySchedule: retry.Schedule{30 * time.Millisecond}})
	t.chain.Close(rig.Payments("p", 5)...)
	t.await(pipeline.StatusDelivered, 4)
	var tried []pipeline.Event
	for _, d := range t.sink.Attempts() {
		tried = append(tried, d.Event)
	}
	rig.Equal(t, "attempts", rig.IDs(tried), "p-0 p-1 p-1 p-2 p-3 p-3 p-4")
}

func switchesOff(t *storeTrial) {
	noRetries := pipeline.Subscription{Match: pipeline.Match{Types: []string{"*"}}, RetrySchedule: retry.Schedule{}}
	t.start(pipeline.Subscribe("declared", noRetries))
	t.sink.FailWhen(refuseAll)
	id := t.subscribe(t.node.Client, noRetries)
	get := func(id string) pipeline.Subscription { return rig.Must(t.node.Subscription(t.Context(), id))(t) }

	t.chain.Close(rig.Payments("p", 99)...)
	t.await(pipeline.StatusFailed, 2*99)
	rig.Equal(t, "paused after 99", get(id).Paused, false)
	t.chain.Close(rig.Payments("q", 1)...)
	t.await(pipeline.StatusFailed, 2*100)
	Eventually(t, "the switch-off", func() bool { return strings.Contains(t.node.Log.String(), "switched off") })
	for _, s := range rig.Must(t.node.Subscriptions(t.Context(), pipeline.SubscriptionQuery{Troubled: true}))(t).Items {
		rig.Equal(t, "paused with a reason", s.Paused && s.DisabledReason != "", !s.Declared)
		rig.Equal(t, "failed attempts", s.FailedAttempts, 100)
	}

	t.setPaused(id, false)
	t.chain.Close(rig.Payments("r", 1)...)
	t.await(pipeline.StatusFailed, 2*101)
	if s := get(id); s.Paused || s.DisabledReason != "" || s.FailedAttempts != 1 {
		t.Errorf("switched on again, it has no fresh start: %+v", s)
	}
}
