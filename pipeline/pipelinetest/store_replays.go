package pipelinetest

import (
	"context"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

func (t *storeTrial) awaitReplay(id string, status pipeline.ReplayStatus) (job pipeline.Replay) {
	t.Helper()
	Eventually(t, "the replay to be "+string(status), func() bool {
		job = rig.Must(t.node.Replay(t.Context(), id))(t)
		return job.Status == status
	})
	return job
}

// holdSink makes every attempt wait until the returned function is called.
func (t *storeTrial) holdSink() (release func()) {
	open := make(chan struct{})
	t.sink.FailWhen(func(ctx context.Context, _ pipeline.Delivery) error {
		select {
		case <-open:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	})
	return func() { close(open) }
}

func replays(t *storeTrial) {
	t.start()
	t.chain.Close(rig.Tx{ID: "ancient", Type: rig.Sent, To: "bob"}, rig.Tx{ID: "not-ours", Type: rig.Sent, To: "carol"})
	t.routeAll()
	id := t.subscribe(t.node.Client, pipeline.Subscription{Match: pipeline.Match{Accounts: []string{"bob"}}})
	t.chain.Close(rig.Tx{ID: "a", Type: rig.Sent, To: "bob"}, rig.Tx{ID: "b", Type: rig.Burned, From: "bob"})
	t.await(pipeline.StatusDelivered, 2)

	delivered := 2
	for _, c := range []struct {
		request                     pipeline.ReplayRequest
		estimate, processed, failed int64
	}{
		{pipeline.ReplayRequest{EventIDs: []string{"a", "a", "missing"}}, 2, 1, 1},
		{pipeline.ReplayRequest{Filter: &pipeline.ReplayFilter{}}, 2, 2, 0},
		{pipeline.ReplayRequest{Filter: &pipeline.ReplayFilter{Types: []string{rig.Burned}, Since: rig.Genesis}}, 1, 1, 0},
		{pipeline.ReplayRequest{Filter: &pipeline.ReplayFilter{Types: []string{rig.Note}}}, 0, 0, 0},
		{pipeline.ReplayRequest{Filter: &pipeline.ReplayFilter{Accounts: []string{"carol"}}}, 0, 0, 0},
		{pipeline.ReplayRequest{Filter: &pipeline.ReplayFilter{Types: []string{rig.Sent}, LedgerMin: 1}}, 0, 2, 0},
	} {
		c.request.SubscriptionID = id
		started := rig.Must(t.node.StartReplay(t.Context(), c.request))(t)
		job := t.awaitReplay(started.ID, pipeline.ReplayCompleted)
		rig.Equal(t, "estimate, processed and failed", [3]int64{started.Total, job.Processed, job.Failed}, [3]int64{c.estimate, c.processed, c.failed})
		delivered += int(c.processed)
	}
	t.await(pipeline.StatusDelivered, delivered)
	rig.Equal(t, "received", t.received(id), "a a a a ancient b b b")
	deliveryIDs, stamps := map[string]bool{}, map[time.Time]bool{}
	for _, d := range t.sink.Deliveries() {
		deliveryIDs[d.ID], stamps[d.RoutedAt] = true, true
	}
	rig.Equal(t, "delivery ids", len(deliveryIDs), delivered)
	rig.Equal(t, "routing times, one for each event", len(stamps), 3)

	beyond := rig.Must(t.node.StartReplay(t.Context(), pipeline.ReplayRequest{SubscriptionID: id, Filter: &pipeline.ReplayFilter{LedgerMin: 50, LedgerMax: 60}}))(t)
	rig.Equal(t, "why", t.awaitReplay(beyond.ID, pipeline.ReplayFailed).Error, "no server has ledger 50")
	rig.Equal(t, "replays listed", len(rig.Must(t.node.Replays(t.Context(), pipeline.ReplayQuery{SubscriptionID: id}))(t).Items), 7)
}

func resumesReplays(t *storeTrial) {
	const old = 600
	options := []pipeline.Option{pipeline.WithUnmatchedRetention(time.Hour), pipeline.WithDrainTimeout(0)}
	t.start(options...)
	t.chain.Close(rig.Payments("old", old)...)
	t.routeAll()
	id := t.subscribe(t.node.Client, pipeline.Subscription{MaxInFlight: 4, Timeout: time.Minute})
	everything := pipeline.ReplayRequest{SubscriptionID: id, Filter: &pipeline.ReplayFilter{}}

	release := t.holdSink()
	job := rig.Must(t.node.StartReplay(t.Context(), everything))(t)
	Eventually(t, "the replay to begin", func() bool { return len(t.sink.Attempts()) > 0 })
	t.chain.Close(rig.Payments("live", 1)...)
	t.routeAll()
	if waiting := t.counts().Pending; waiting > 40 {
		t.Errorf("a live event finds %d deliveries ahead of it", waiting)
	}
	// By now the events have aged out, but the replay still needs them.
	t.start(pipeline.WithUnmatchedRetention(time.Nanosecond), pipeline.WithDrainTimeout(0))
	t.chain.Close(rig.Tx{ID: "passing", Type: rig.Note})
	t.routeAll()
	t.awaitRows("xrn_events", old+1+3) // and the three markers
	release()
	rig.Equal(t, "processed", t.awaitReplay(job.ID, pipeline.ReplayCompleted).Processed, old)
	t.await(pipeline.StatusDelivered, old+1)
	rig.Equal(t, "counts", t.counts(), pipeline.Counts{Total: old + 1, Delivered: old + 1})

	release = t.holdSink()
	var jobs []string
	for range 5 {
		jobs = append(jobs, rig.Must(t.node.StartReplay(t.Context(), everything))(t).ID)
	}
	_, err := t.node.StartReplay(t.Context(), everything)
	t.refused("a sixth replay", err, pipeline.ErrConflict)
	made := old + 1
	for _, id := range jobs {
		made += int(rig.Must(t.node.CancelReplay(t.Context(), id))(t).Processed)
	}
	release()
	t.await(pipeline.StatusDelivered, made)
	rig.Equal(t, "deliveries after the cancellations", t.counts().Total, int64(made))
	_, err = t.node.CancelReplay(t.Context(), job.ID)
	t.refused("cancelling a completed replay", err, pipeline.ErrConflict)
}

func prunes(t *storeTrial) {
	t.start()
	t.sink.FailWhen(func(_ context.Context, d pipeline.Delivery) error {
		if d.Event.ID == "mine" && d.Attempt == 1 {
			return errBusy
		}
		return nil
	})
	t.subscribe(t.node.Client, pipeline.Subscription{Match: pipeline.Match{Types: []string{"*", hostType}}, RetrySchedule: retry.Schedule{time.Hour}})
	rig.Must(t.node.Publish(t.Context(), hostEvent("mine")))(t)
	t.chain.Close(append(rig.Payments("p", 1200), rig.Tx{ID: "odd", Odd: true})...)
	Eventually(t, "the deliveries", func() bool { return t.counts() == pipeline.Counts{Total: 1201, Delivered: 1200, Pending: 1} })

	t.start(pipeline.WithRetention(time.Millisecond))
	t.awaitRows("xrn_events", 1)
	t.awaitRows("xrn_deliveries", 1)
	waiting := t.await(pipeline.StatusRetrying, 1)[0]
	rig.Equal(t, "the waiting delivery's history", len(rig.Must(t.node.Delivery(t.Context(), waiting.ID))(t).History), 1)
	rig.Equal(t, "its id is still taken", rig.Must(t.node.Publish(t.Context(), hostEvent("mine")))(t).Duplicate, true)
	rig.Check(t, t.node.RetryDelivery(t.Context(), waiting.ID))
	t.sink.Wait(t, 1201)
	for _, table := range []string{"xrn_deliveries", "xrn_attempts", "xrn_events", "xrn_event_terms", "xrn_ledgers", "xrn_published"} {
		t.awaitRows(table, 0)
	}
	rig.Equal(t, "quarantined", rig.Must(t.node.Status(t.Context()))(t).Quarantined, 1)
}
