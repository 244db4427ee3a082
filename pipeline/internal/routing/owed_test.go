package routing_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig/world"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

// wordFilters admits the events whose payloads have the expression in them.
type wordFilters struct{}

func (wordFilters) Compile(word string) (pipeline.Filter, error) {
	return func(e pipeline.Event, _ string) (bool, error) { return strings.Contains(string(e.Payload), word), nil }, nil
}

func replayBothWays(t *testing.T, node *rig.Node, id string) {
	t.Helper()
	for _, f := range []pipeline.ReplayFilter{{}, {LedgerMin: 1}} {
		world.Replay(t, node.Client, pipeline.ReplayRequest{SubscriptionID: id, Filter: &f})
	}
}

func TestAnEventStaysOwedUntilItIsDeliveredWhateverItsWebhookMatchesNow(t *testing.T) {
	world.OnBoth(t, func(t *testing.T, w *world.World) {
		node, wide := w.Start(t, pipeline.WithFilters(wordFilters{})), pipeline.Match{Types: []string{"*"}, Accounts: []string{"bob", "carol"}}
		failing, paused := world.Create(t, node.Client, pipeline.Subscription{Match: wide}), world.Create(t, node.Client, pipeline.Subscription{Match: wide, Paused: true})
		w.Close(t, node)
		w.Sink.FailNext(retry.Permanent(world.ErrBusy))
		w.Close(t, node, rig.Payments("owed", 1)...)
		world.Pause(t, node.Client, paused, false)
		for id, reason := range map[string]pipeline.GapReason{failing: pipeline.GapDeliveryFailed, paused: pipeline.GapPaused} {
			awaitWatermark(t, node, id, 1, reason)
			replayUnder := func(m pipeline.Match) {
				rig.Must(node.UpdateSubscription(t.Context(), id, func(s *pipeline.Subscription) error {
					s.Match = m
					return nil
				}))(t)
				replayBothWays(t, node, id)
			}
			for _, narrow := range []pipeline.Match{
				{Types: wide.Types, Accounts: []string{"carol"}}, {Types: []string{rig.Burned}}, {Types: wide.Types, Filter: "carol"},
			} {
				replayUnder(narrow)
				if s := rig.Must(node.Subscription(t.Context(), id))(t); s.DeliveredThrough != 1 || s.BlockedBy.Reason != reason {
					t.Fatalf("under %+v, a replay left the watermark at %d, blocked by %+v", narrow, s.DeliveredThrough, s.BlockedBy)
				}
			}
			replayUnder(wide)
			awaitWatermark(t, node, id, 2, "")
		}
	})
}

func TestAWaiverPassesNoDeliveryThatIsWaiting(t *testing.T) {
	world.OnBoth(t, func(t *testing.T, w *world.World) {
		node, answers := w.Start(t), make(chan error)
		w.Sink.FailWhen(func(context.Context, pipeline.Delivery) error {
			select {
			case err := <-answers:
				return err
			case <-t.Context().Done():
				return nil
			}
		})
		id := world.Create(t, node.Client, pipeline.Subscription{Paused: true})
		waive := func() uint64 { return rig.Must(node.WaiveGaps(t.Context(), id, 2))(t).DeliveredThrough }
		w.Close(t, node)
		w.Close(t, node, rig.Payments("owed", 1)...)
		world.Pause(t, node.Client, id, false)
		world.Replay(t, node.Client, pipeline.ReplayRequest{SubscriptionID: id, Filter: &pipeline.ReplayFilter{}})
		rig.Equal(t, "the gap of a replayed event", rig.Must(node.Subscription(t.Context(), id))(t).BlockedBy.Reason, pipeline.GapDeliveryWaiting)
		rig.Equal(t, "the watermark, waived during a replay", waive(), 1)

		answers <- retry.Permanent(world.ErrBusy)
		rig.Check(t, node.RetryDelivery(t.Context(), awaitWatermark(t, node, id, 1, pipeline.GapDeliveryFailed).ID))
		rig.Equal(t, "the watermark, waived during a retry", waive(), 1)
		answers <- retry.Permanent(world.ErrBusy)
		world.AwaitCounts(t, node, pipeline.Counts{Total: 1, Failed: 1})
		rig.Equal(t, "the watermark, waived after the failure", waive(), 2)
	})
}

// reticent gives notes only to those who want them.
type reticent struct{ *rig.Classifier }

func (reticent) Types() []pipeline.EventType {
	return []pipeline.EventType{{Name: rig.Note, NamedOnly: true, OnDemand: true}}
}

func TestAnEventThatAFilterFailedOnIsKeptAsLongAsOneThatMatchedNothing(t *testing.T) {
	t.Parallel()
	w, filters := world.New(t), &touchyFilters{}
	node := rig.Start(t, pipeline.WithStore(w.Store), pipeline.WithSource(w.Chain), pipeline.WithClassifier(reticent{w.Classifier}),
		pipeline.WithSink("recorder", w.Sink), pipeline.WithFilters(filters), pipeline.WithUnmatchedRetention(time.Hour))
	id := world.Create(t, node.Client, pipeline.Subscription{Match: pipeline.Match{Types: []string{rig.Note}, Accounts: []string{"bob"}, Filter: "touchy"}})
	w.Close(t, node, rig.Tx{ID: "doubted", Type: rig.Note, To: "bob", Memo: "bad"}, rig.Tx{ID: "unwanted", Type: rig.Note, To: "carol"})
	rig.Equal(t, "the events", rig.EventIDs(t, node.Client, pipeline.EventQuery{}), "doubted")
	filters.mended.Store(true)
	rig.Equal(t, "replayed", world.Replay(t, node.Client, pipeline.ReplayRequest{SubscriptionID: id, Filter: &pipeline.ReplayFilter{}}).Processed, 1)
	awaitWatermark(t, node, id, 1, "")
}

func TestAReplayLeavesTheGapOfARecordThatIsStillQuarantined(t *testing.T) {
	t.Parallel()
	w := world.New(t)
	node := startDoubting(t, w)
	id := world.Create(t, node.Client, pipeline.Subscription{Match: pipeline.Match{Accounts: []string{"bob", "carol"}}})
	w.Close(t, node)
	w.Close(t, node, rig.Tx{ID: "doubted", Type: rig.Sent, To: "carol", Memo: "doubt"})
	rig.Must(node.RemoveAccounts(t.Context(), id, "carol"))(t)
	replayBothWays(t, node, id)
	rig.Equal(t, "the gap", rig.Must(node.Subscription(t.Context(), id))(t).BlockedBy.Reason, pipeline.GapQuarantined)
	rig.Equal(t, "the watermark once waived", rig.Must(node.WaiveGaps(t.Context(), id, 2))(t).DeliveredThrough, 2)
}

func TestARetryOfTheQuarantineUndoesNoWaiverAndHoldsNoNewerWebhook(t *testing.T) {
	world.OnBoth(t, func(t *testing.T, w *world.World) {
		node, carol := startDoubting(t, w), pipeline.Subscription{Match: pipeline.Match{Accounts: []string{"carol"}}}
		held, waived := world.Create(t, node.Client, carol), world.Create(t, node.Client, carol)
		w.Close(t, node)
		w.Close(t, node, rig.Tx{ID: "doubted", Type: rig.Sent, To: "carol", Memo: "doubt"})
		rig.Must(node.WaiveGaps(t.Context(), waived, 2))(t)
		newer := world.Create(t, node.Client, carol)
		w.Close(t, node)
		retryQuarantine(t, node)
		for id, through := range map[string]uint64{held: 1, waived: 3, newer: 3} {
			rig.Equal(t, "the watermark", rig.Must(node.Subscription(t.Context(), id))(t).DeliveredThrough, through)
		}
	})
}

func TestARecordStaysQuarantinedWhileNobodyWantsTheTypeThatFailsOnIt(t *testing.T) {
	t.Parallel()
	w := world.New(t)
	node := rig.Start(t, pipeline.WithStore(w.Store), pipeline.WithSource(w.Chain), pipeline.WithClassifier(reticent{w.Classifier}), pipeline.WithSink("recorder", w.Sink))
	id := world.Create(t, node.Client, pipeline.Subscription{Match: pipeline.Match{Types: []string{rig.Note}}})
	w.Close(t, node, rig.Tx{ID: "odd", Type: rig.Note, Odd: true})
	rig.Check(t, node.DeleteSubscription(t.Context(), id))
	for _, want := range []int64{1, 0} {
		retryQuarantine(t, node)
		rig.Equal(t, "quarantined", rig.Must(node.Status(t.Context()))(t).Quarantined, want)
		w.Classifier.Mended.Store(true)
	}
}

func TestARecordThatIsReadAgainHoldsAWebhookThatWasMadeSince(t *testing.T) {
	world.OnBoth(t, func(t *testing.T, w *world.World) {
		node := startDoubting(t, w)
		w.Close(t, node)
		w.Close(t, node, rig.Tx{ID: "doubted", Type: rig.Sent, To: "carol", Memo: "doubt"})
		newer := rig.Must(node.Subscription(t.Context(), world.Create(t, node.Client, pipeline.Subscription{Match: pipeline.Match{Accounts: []string{"carol"}}})))(t)
		time.Sleep(time.Until(newer.CreatedAt.Add(5 * time.Millisecond))) // times are stored in milliseconds
		rig.Check(t, node.MoveCheckpoint(t.Context(), 1))
		w.Close(t, node)
		rig.Equal(t, "the gap", rig.Must(node.Subscription(t.Context(), newer.ID))(t).BlockedBy.Reason, pipeline.GapQuarantined)
	})
}
