package routing_test

import (
	"context"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig/world"
)

func watching(account string) pipeline.Subscription {
	return pipeline.Subscription{Match: pipeline.Match{Accounts: []string{account}}}
}

func TestAnIDThatComesAgainInALaterLedgerIsOneEvent(t *testing.T) {
	world.OnBoth(t, func(t *testing.T, w *world.World) {
		node := w.Start(t, pipeline.WithUnmatchedRetention(time.Hour))
		txs := []rig.Tx{{ID: "never", Type: rig.Sent, To: "bob"}, {ID: "first", Type: rig.Sent, To: "carol"}, {ID: "bank:tx:later", Type: rig.Sent, To: "dave"}}
		carol := world.Create(t, node.Client, watching("carol"))
		w.Close(t, node, txs...)
		world.AwaitCounts(t, node, pipeline.Counts{Total: 1, Delivered: 1})
		rig.Check(t, node.DeleteSubscription(t.Context(), carol))
		world.Create(t, node.Client, watching("dave"))
		w.Close(t, node, txs...)

		rig.Equal(t, "listed", rig.EventIDs(t, node.Client, pipeline.EventQuery{}), "bank:tx:later first never")
		all := world.Create(t, node.Client, pipeline.Subscription{})
		rig.Equal(t, "replayed", world.Replay(t, node.Client, pipeline.ReplayRequest{SubscriptionID: all, Filter: &pipeline.ReplayFilter{}}).Processed, 3)
	})
}

// heldBack is a chain whose live reading waits.
type heldBack struct {
	*rig.Chain
	released chan struct{}
}

func (h heldBack) Read(ctx context.Context, after pipeline.Checkpoint, feed pipeline.Feed) error {
	select {
	case <-h.released:
	case <-ctx.Done():
	}
	return h.Chain.Read(ctx, after, feed)
}

func TestAnEventThatAReplayStoredAheadOfTheSourceIsOneEvent(t *testing.T) {
	world.OnBoth(t, func(t *testing.T, w *world.World) {
		source := heldBack{w.Chain, make(chan struct{})}
		node := w.Start(t, pipeline.WithSource(source), pipeline.WithUnmatchedRetention(time.Hour))
		w.Chain.Close(rig.Tx{ID: "toy:1:a", Type: rig.Sent, To: "bob"}, rig.Tx{ID: "toy:1:b", Type: rig.Sent, To: "carol"})
		id := world.Create(t, node.Client, watching("bob"))
		world.Replay(t, node.Client, pipeline.ReplayRequest{SubscriptionID: id, Filter: &pipeline.ReplayFilter{LedgerMin: 1, LedgerMax: 1}})
		rig.Check(t, node.DeleteSubscription(t.Context(), id))
		close(source.released)
		w.CatchUp(t, node)
		rig.Equal(t, "listed", rig.EventIDs(t, node.Client, pipeline.EventQuery{}), "toy:1:b toy:1:a")
	})
}
