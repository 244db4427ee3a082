package replay_test

import (
	"errors"
	"fmt"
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
