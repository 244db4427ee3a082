package replay_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig/world"
)

func ledgers(id string, first, last uint64) pipeline.ReplayRequest {
	return pipeline.ReplayRequest{SubscriptionID: id, Filter: &pipeline.ReplayFilter{LedgerMin: first, LedgerMax: last}}
}

func TestWithoutAServerTheLogServesTheRangesThatItCovers(t *testing.T) {
	world.OnBoth(t, func(t *testing.T, w *world.World) {
		node := w.Start(t)
		w.Close(t, node, rig.Payments("unwatched", 1)...)
		id := world.Create(t, node.Client, pipeline.Subscription{Match: pipeline.Match{Accounts: []string{"bob"}}})
		w.Close(t, node, rig.Payments("two", 2)...)
		w.Close(t, node)
		w.Close(t, node, rig.Payments("four", 1)...)
		rig.Check(t, node.MoveCheckpoint(t.Context(), 5))
		w.Chain.Close(rig.Payments("skipped", 1)...)
		w.Close(t, node, rig.Payments("six", 1)...)
		world.AwaitCounts(t, node, pipeline.Counts{Total: 4, Delivered: 4})
		node.Stop()

		node = w.Start(t, pipeline.WithSource(nil))
		job := world.Replay(t, node.Client, ledgers(id, 2, 4))
		rig.Equal(t, "the job", fmt.Sprint(job.Status, job.Processed, job.LedgerDone), "completed3 4")
		for missing, r := range map[int][2]uint64{1: {1, 4}, 5: {2, 6}, 7: {6, 7}} {
			_, err := node.StartReplay(t.Context(), ledgers(id, r[0], r[1]))
			world.MustMention(t, err, fmt.Sprint("do not cover ledger ", missing))
		}
		// Events of the accounts that it did not watch then were never kept.
		rig.Must(node.AddAccounts(t.Context(), id, "carol"))(t)
		_, err := node.StartReplay(t.Context(), ledgers(id, 2, 4))
		rig.Equal(t, "under a wider match it is a conflict", errors.Is(err, pipeline.ErrConflict), true)
	})
}

func TestABackfillShowsItsProgressAndSurvivesARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := world.New(t)
		node := w.Start(t)
		for i := range 30 {
			w.Close(t, node, rig.Payments(fmt.Sprint(i), 1)...)
		}
		id := world.Create(t, node.Client, pipeline.Subscription{RateLimit: 1})
		job := rig.Must(node.StartReplay(t.Context(), ledgers(id, 1, 30)))(t)
		time.Sleep(10 * time.Second)
		if done := rig.Must(node.Replay(t.Context(), job.ID))(t).LedgerDone; done < 10 || done > 15 {
			t.Errorf("after ten deliveries it has read up to ledger %d", done)
		}
		node.Stop()
		node = w.Start(t)
		time.Sleep(30 * time.Second)
		world.AwaitCounts(t, node, pipeline.Counts{Total: 30, Delivered: 30})

		job = world.Replay(t, node.Client, ledgers(id, 30, 31))
		rig.Equal(t, "a range that the server lacks", fmt.Sprint(job.Status, ": ", job.Error), "failed: no server has ledger 31")
	})
}

// selective is a chain that can be asked to check less, and to follow accounts,
// in which case it misses every burn.
type selective struct{ *rig.Chain }

func (s selective) ReadHistory(ctx context.Context, h pipeline.History, emit func(pipeline.Batch) error) error {
	return s.ReadRange(ctx, h.First, h.Last, func(b pipeline.Batch) error {
		if len(h.Accounts) > 0 {
			b.Records = slices.DeleteFunc(slices.Clone(b.Records), func(r pipeline.Record) bool { return bytes.Contains(r.Data, []byte(rig.Burned)) })
		}
		return emit(b)
	})
}

func (selective) FollowsAccounts() bool { return false }

func (s selective) ReadAccounts(ctx context.Context, _ []string, after pipeline.Checkpoint, feed pipeline.Feed) error {
	return s.Read(ctx, after, feed)
}

func (selective) MayMiss(eventType string, _ pipeline.Role) string {
	return map[string]string{rig.Burned: "all of them"}[eventType]
}

func TestAReplayThatMayMissEventsClosesNoSkippedLedger(t *testing.T) {
	t.Parallel()
	w := world.New(t)
	node := w.Start(t, pipeline.WithSource(selective{w.Chain}))
	id := world.Create(t, node.Client, pipeline.Subscription{Match: pipeline.Match{Accounts: []string{"bob"}}})
	w.Close(t, node)
	rig.Check(t, node.MoveCheckpoint(t.Context(), 2))
	w.Chain.Close(rig.Tx{ID: "burn", Type: rig.Burned, To: "bob"})
	w.Close(t, node)
	following := ledgers(id, 2, 3)
	following.Follow = "accounts"
	world.Replay(t, node.Client, following)
	rig.Equal(t, "the watermark", rig.Must(node.Subscription(t.Context(), id))(t).DeliveredThrough, 1)
	world.Replay(t, node.Client, ledgers(id, 2, 3))
	world.AwaitCounts(t, node, pipeline.Counts{Total: 1, Delivered: 1})
	rig.Equal(t, "the watermark after a whole replay", rig.Must(node.Subscription(t.Context(), id))(t).DeliveredThrough, 3)
}

func TestAnEventThatWasReadWithFewerChecksIsListedAndReplayedOnce(t *testing.T) {
	world.OnBoth(t, func(t *testing.T, w *world.World) {
		node := w.Start(t, pipeline.WithSource(selective{w.Chain}), pipeline.WithUnmatchedRetention(time.Hour))
		rig.Check(t, node.MoveCheckpoint(t.Context(), 1))
		w.Chain.Close(rig.Payments("skipped", 1)...)
		w.Close(t, node, rig.Payments("unmatched", 1)...)
		id := world.Create(t, node.Client, pipeline.Subscription{})
		hasty := ledgers(id, 1, 2)
		hasty.Verify = "hashes"
		for _, req := range []pipeline.ReplayRequest{hasty, ledgers(id, 1, 2)} {
			world.Replay(t, node.Client, req)
			for _, q := range []pipeline.EventQuery{{}, {Account: "bob"}} {
				rig.Equal(t, "the events", rig.EventIDs(t, node.Client, q), "unmatched-0 skipped-0")
			}
			all := world.Replay(t, node.Client, pipeline.ReplayRequest{SubscriptionID: id, Filter: &pipeline.ReplayFilter{}})
			rig.Equal(t, "replayed from the log", all.Processed, 2)
		}
	})
}

func TestAReplaySendsEachEventOnceWhileItsOtherCopyComesIntoView(t *testing.T) {
	for name, storedAlready := range map[string]bool{"stored meanwhile": false, "stored for another tenant": true} {
		t.Run(name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { replayBesideABackfill(t, storedAlready) }) })
	}
}

func replayBesideABackfill(t *testing.T, storedAlready bool) {
	const events = 900 // each ledger has more than the replay reads at once
	w := world.New(t)
	node := w.Start(t, w.Webhooks(), pipeline.WithSource(selective{w.Chain}))
	for i := range 3 {
		w.Close(t, node, rig.Payments(fmt.Sprint(i), events/3)...)
	}
	first, slow := world.Create(t, node.Client, pipeline.Subscription{}), world.Create(t, node.Client, pipeline.Subscription{})
	hasty := ledgers(first, 1, 3)
	hasty.Verify = "hashes"
	world.Replay(t, node.Client, hasty)
	if other := node.Tenant("other"); storedAlready {
		world.Replay(t, other, ledgers(world.Create(t, other, pipeline.Subscription{Endpoint: pipeline.Endpoint{URL: "u"}}), 1, 3))
	}
	gate := make(chan struct{})
	w.Sink.FailWhen(func(_ context.Context, d pipeline.Delivery) error {
		if d.SubscriptionID == slow {
			<-gate
		}
		return nil
	})
	rig.Must(node.StartReplay(t.Context(), pipeline.ReplayRequest{SubscriptionID: slow, Filter: &pipeline.ReplayFilter{}}))(t)
	world.Replay(t, node.Client, ledgers(first, 1, 3))
	close(gate)
	time.Sleep(time.Minute)
	var sent []string
	for _, d := range w.Sink.Deliveries() {
		if d.SubscriptionID == slow {
			sent = append(sent, d.Event.ID)
		}
	}
	rig.Equal(t, "deliveries", len(sent), events)
	rig.Equal(t, "events", len(slices.Compact(slices.Sorted(slices.Values(sent)))), events)
}
