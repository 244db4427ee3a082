package upkeep_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig/world"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

// These tests run on synctest's clock.

func TestAFailedDeliveryIsKeptFromItsFailureAndOwedForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := world.New(t)
		w.Sink.FailWhen(func(context.Context, pipeline.Delivery) error { return world.ErrBusy })
		node := w.Start(t, pipeline.WithRetention(time.Minute), world.Record("shop", pipeline.Subscription{RetrySchedule: retry.Schedule{100 * time.Second}}))
		failed := func() int {
			return len(rig.Deliveries(t, node.Client, pipeline.DeliveryQuery{Status: pipeline.StatusFailed}))
		}
		w.Chain.Close(rig.Payments("p", 1)...)
		time.Sleep(140 * time.Second)
		rig.Equal(t, "failed deliveries, within a retention of the failure", failed(), 1)
		rig.Equal(t, "its event", rig.EventIDs(t, node.Client, pipeline.EventQuery{}), "p-0")
		time.Sleep(time.Minute)
		rig.Equal(t, "failed deliveries, after that", failed(), 0)
		rig.Equal(t, "events", rig.EventIDs(t, node.Client, pipeline.EventQuery{}), "")
		rig.Equal(t, "what holds the watermark", world.Named(t, node.Client, "shop").BlockedBy.Reason, pipeline.GapDeliveryFailed)
	})
}

func TestASlowReplayKeepsOnlyItsOwnEvents(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := world.New(t)
		node := w.Start(t, pipeline.WithRetention(time.Minute), pipeline.WithUnmatchedRetention(30*time.Second),
			world.Record("dave", pipeline.Subscription{Match: pipeline.Match{Accounts: []string{"dave"}}}))
		w.Close(t, node, rig.Payments("p", 40)...)
		w.Close(t, node, rig.Tx{ID: "matched", Type: rig.Sent, To: "dave"}, rig.Tx{ID: "unmatched", Type: rig.Sent, To: "erin"})
		w.Close(t, node, rig.Payments("q", 1)...)
		id := world.Create(t, node.Client, pipeline.Subscription{Match: pipeline.Match{Accounts: []string{"bob"}}, RateLimit: 0.2})
		rig.Must(node.StartReplay(t.Context(), pipeline.ReplayRequest{SubscriptionID: id, Filter: &pipeline.ReplayFilter{}}))(t)
		time.Sleep(90 * time.Second)
		for _, event := range []string{"matched", "unmatched"} {
			_, err := node.Event(t.Context(), event)
			rig.Equal(t, event+" is pruned", errors.Is(err, pipeline.ErrNotFound), true)
		}
		time.Sleep(2 * time.Minute)
		rig.Equal(t, "deliveries", len(w.Sink.Deliveries()), 42)
	})
}

func TestPruningLeavesNothingBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := world.New(t)
		node := w.Start(t, pipeline.WithRetention(time.Minute), pipeline.WithUnmatchedRetention(20*time.Second), pipeline.WithSource(proving{w.Chain}),
			world.Record("dave", pipeline.Subscription{Match: pipeline.Match{Accounts: []string{"dave"}}}))
		w.Close(t, node, append(rig.Payments("p", 300), rig.Tx{ID: "d1", Type: rig.Sent, To: "dave", Tag: new(uint32(1))}, rig.Tx{ID: "d2", Type: rig.Sent, To: "dave"})...)
		id := world.Create(t, node.Client, pipeline.Subscription{Match: pipeline.Match{Accounts: []string{"bob"}}})
		world.Replay(t, node.Client, pipeline.ReplayRequest{SubscriptionID: id, EventIDs: []string{"p-7"}})
		time.Sleep(40 * time.Second)
		rig.Equal(t, "after the unmatched retention", rig.EventIDs(t, node.Client, pipeline.EventQuery{}), "d2 d1 p-7")
		rig.Equal(t, "the proof", string(rig.Must(node.Proof(t.Context(), "d2"))(t)), "ledger tx-d2")
		_, err := node.Proof(t.Context(), "p-7")
		rig.Equal(t, "an event that was not matched at the time has no proof", errors.Is(err, pipeline.ErrConflict), true)
		time.Sleep(time.Minute)
		node.Stop()
		opened := rig.Must(w.Store.Open(t.Context()))(t)
		defer func() { rig.Check(t, opened.Close()) }()
		for _, table := range []string{"events", "packs", "event_terms", "unindexed", "ledgers", "deliveries", "attempts", "proofs", "pieces", "gaps", "spans", "replays"} {
			var rows int
			rig.Check(t, opened.DB.QueryRowContext(t.Context(), "SELECT count(*) FROM xrn_"+table).Scan(&rows))
			rig.Equal(t, "rows of "+table, rows, 0)
		}
	})
}

// proving is a chain whose records have proofs, of a shared piece and their own.
type proving struct{ *rig.Chain }

func (p proving) Read(ctx context.Context, after pipeline.Checkpoint, feed pipeline.Feed) error {
	return p.Chain.Read(ctx, after, provingFeed{feed})
}

type provingFeed struct{ pipeline.Feed }

func (f provingFeed) Emit(ctx context.Context, batches ...pipeline.Batch) error {
	b := batches[0]
	b.Prove = func(i int) ([][]byte, error) { return [][]byte{[]byte("ledger "), []byte(b.Records[i].ID)}, nil }
	return f.Feed.Emit(ctx, b)
}
