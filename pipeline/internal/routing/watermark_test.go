package routing_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig/world"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

// touchyFilters has one expression, which admits all but fails on the memo "bad"
// until it is mended.
type touchyFilters struct{ mended atomic.Bool }

func (f *touchyFilters) Compile(string) (pipeline.Filter, error) {
	return func(e pipeline.Event, _ string) (bool, error) {
		if strings.Contains(string(e.Payload), `"bad"`) && !f.mended.Load() {
			return false, errors.New("a bad memo")
		}
		return true, nil
	}, nil
}

func retryQuarantine(t *testing.T, node *rig.Node) {
	t.Helper()
	_, _, err := node.RetryQuarantine(t.Context())
	rig.Check(t, err)
}

func awaitWatermark(t *testing.T, node *rig.Node, id string, through uint64, reason pipeline.GapReason) pipeline.Gap {
	t.Helper()
	var s pipeline.Subscription
	defer func() {
		if t.Failed() {
			t.Logf("the watermark is %d, blocked by %+v", s.DeliveredThrough, s.BlockedBy)
		}
	}()
	pipelinetest.Eventually(t, fmt.Sprintf("the watermark %d, blocked by %q", through, reason), func() bool {
		s = rig.Must(node.Subscription(t.Context(), id))(t)
		return s.DeliveredThrough == through && s.BlockedBy.Reason == reason
	})
	return s.BlockedBy
}

func TestEachGapHoldsTheWatermarkUntilItIsClosed(t *testing.T) {
	world.OnBoth(t, func(t *testing.T, w *world.World) {
		filters := &touchyFilters{}
		node := w.Start(t, pipeline.WithFilters(filters))
		id := world.Create(t, node.Client, pipeline.Subscription{Match: pipeline.Match{Accounts: []string{"bob"}, Filter: "touchy"}, RetrySchedule: retry.Schedule{time.Hour}})
		replayLog := func() {
			world.Replay(t, node.Client, pipeline.ReplayRequest{SubscriptionID: id, Filter: &pipeline.ReplayFilter{}})
		}
		awaitWatermark(t, node, id, 0, "")
		w.Close(t, node, rig.Payments("one", 2)...)
		w.Close(t, node, rig.Tx{ID: "other", Type: rig.Sent, To: "carol"})
		awaitWatermark(t, node, id, 2, "")

		w.Sink.FailNext(world.ErrBusy, retry.Permanent(world.ErrBusy))
		w.Close(t, node, rig.Payments("three", 1)...)
		w.Close(t, node)
		pipelinetest.Eventually(t, "the failed attempt", func() bool { return rig.Must(node.Subscription(t.Context(), id))(t).FailedAttempts == 1 })
		rig.Check(t, node.RetryDelivery(t.Context(), awaitWatermark(t, node, id, 2, pipeline.GapDeliveryWaiting).ID))
		rig.Check(t, node.RetryDelivery(t.Context(), awaitWatermark(t, node, id, 2, pipeline.GapDeliveryFailed).ID))
		awaitWatermark(t, node, id, 4, "")

		w.Close(t, node, rig.Tx{ID: "odd", Type: rig.Sent, To: "bob", Odd: true})
		rig.Equal(t, "the record", awaitWatermark(t, node, id, 4, pipeline.GapQuarantined).ID, "tx-odd")
		w.Classifier.Mended.Store(true)
		retryQuarantine(t, node)
		awaitWatermark(t, node, id, 5, "")

		world.Pause(t, node.Client, id, true)
		w.Close(t, node)
		w.Close(t, node, rig.Payments("seven", 1)...)
		world.Pause(t, node.Client, id, false)
		awaitWatermark(t, node, id, 6, pipeline.GapPaused)
		replayLog()
		awaitWatermark(t, node, id, 7, "")

		w.Close(t, node, rig.Tx{ID: "eight", Type: rig.Sent, To: "bob", Memo: "bad"})
		awaitWatermark(t, node, id, 7, pipeline.GapFilterError)
		s := rig.Must(node.Subscription(t.Context(), id))(t)
		rig.Equal(t, "the filter's errors", fmt.Sprint(s.FilterErrors, " ", s.LastFilterError), "1 a bad memo")
		filters.mended.Store(true)
		world.Replay(t, node.Client, pipeline.ReplayRequest{SubscriptionID: id, Filter: &pipeline.ReplayFilter{LedgerMin: 8}})
		awaitWatermark(t, node, id, 8, "")

		rig.Check(t, node.MoveCheckpoint(t.Context(), 11))
		for i := range 4 {
			w.Chain.Close(rig.Payments(fmt.Sprint("late", i), 1)...)
		}
		w.CatchUp(t, node)
		awaitWatermark(t, node, id, 8, pipeline.GapLedgerSkipped)
		world.Replay(t, node.Client, pipeline.ReplayRequest{SubscriptionID: id, Filter: &pipeline.ReplayFilter{LedgerMin: 9, LedgerMax: 9}})
		awaitWatermark(t, node, id, 9, pipeline.GapLedgerSkipped)
		rig.Must(node.WaiveGaps(t.Context(), id, 10))(t)
		awaitWatermark(t, node, id, 10, pipeline.GapLedgerSkipped)
		rig.Check(t, node.MoveCheckpoint(t.Context(), 10))
		awaitWatermark(t, node, id, 12, "")
	})
}

func TestACheckpointSetTooFarAheadCanBeTakenBack(t *testing.T) {
	world.OnBoth(t, func(t *testing.T, w *world.World) {
		node := w.Start(t)
		mistype := func(meant uint64) string {
			rig.Check(t, node.MoveCheckpoint(t.Context(), 9000))
			meanwhile := world.Create(t, node.Client, pipeline.Subscription{})
			rig.Must(node.WaiveGaps(t.Context(), meanwhile, 9000))(t)
			rig.Check(t, node.MoveCheckpoint(t.Context(), meant))
			return meanwhile
		}
		first := mistype(1) // before anything has been read
		w.Chain.Close()
		w.Close(t, node, rig.Payments("two", 1)...)
		awaitWatermark(t, node, first, 2, "")

		second := mistype(3)
		third := world.Create(t, node.Client, pipeline.Subscription{})
		w.Chain.Close(rig.Payments("skipped", 1)...)
		w.Close(t, node, rig.Payments("four", 1)...)
		awaitWatermark(t, node, first, 2, pipeline.GapLedgerSkipped)
		world.Replay(t, node.Client, pipeline.ReplayRequest{SubscriptionID: first, Filter: &pipeline.ReplayFilter{LedgerMin: 3, LedgerMax: 3}})
		w.Close(t, node, rig.Tx{ID: "odd", Type: rig.Sent, To: "bob", Odd: true})
		for _, id := range []string{first, second, third} {
			awaitWatermark(t, node, id, 4, pipeline.GapQuarantined)
		}
	})
}

// doubter refuses the memo "doubt" as a matter for carol alone, and its samples
// are of ledger 1, as the XRP Ledger's are.
type doubter struct{ *rig.Classifier }

func (d doubter) Classify(ctx context.Context, r pipeline.Record) ([]pipeline.Event, error) {
	if strings.Contains(string(r.Data), `"doubt"`) {
		return nil, pipeline.Concerning(errors.New("a doubt"), "carol")
	}
	return d.Classifier.Classify(ctx, r)
}

func (doubter) Sample(eventType string) pipeline.Event {
	return pipeline.Event{ID: "sample", Type: eventType, LedgerIndex: 1, Payload: []byte("{}")}
}

func startDoubting(t *testing.T, w *world.World) *rig.Node {
	return rig.Start(t, pipeline.WithStore(w.Store), pipeline.WithSource(w.Chain), pipeline.WithClassifier(doubter{w.Classifier}), pipeline.WithSink("recorder", w.Sink))
}

func TestAFailedTestDeliveryHoldsNoWatermark(t *testing.T) {
	world.OnBoth(t, func(t *testing.T, w *world.World) {
		node := startDoubting(t, w)
		id := world.Create(t, node.Client, pipeline.Subscription{})
		w.Close(t, node)
		w.Sink.FailNext(world.ErrBusy, retry.Permanent(world.ErrBusy))
		trial := rig.Must(node.TestSubscription(t.Context(), id, rig.Sent))(t)
		rig.Check(t, node.RetryDelivery(t.Context(), trial.ID))
		world.AwaitCounts(t, node, pipeline.Counts{Total: 1, Failed: 1})
		awaitWatermark(t, node, id, 1, "")
	})
}

func TestADoubtHoldsOnlyTheWatermarksThatItConcerns(t *testing.T) {
	world.OnBoth(t, func(t *testing.T, w *world.World) {
		node := startDoubting(t, w)
		watch := func(account string) string {
			return world.Create(t, node.Client, pipeline.Subscription{Match: pipeline.Match{Accounts: []string{account}}})
		}
		bob, carol := watch("bob"), watch("carol")
		doubt := func(id string) rig.Tx { return rig.Tx{ID: id, Type: rig.Sent, To: "carol", Memo: "doubt"} }
		w.Close(t, node)
		rig.Check(t, node.MoveCheckpoint(t.Context(), 2))
		w.Chain.Close(append(rig.Payments("skipped", 1), doubt("first"))...)
		w.Close(t, node, doubt("second"))
		for id, failed := range map[string]int64{bob: 0, carol: 2} {
			job := world.Replay(t, node.Client, pipeline.ReplayRequest{SubscriptionID: id, Filter: &pipeline.ReplayFilter{LedgerMin: 2}})
			rig.Equal(t, "what the replay could not read", job.Failed, failed)
		}
		awaitWatermark(t, node, bob, 3, "")
		awaitWatermark(t, node, carol, 1, pipeline.GapLedgerSkipped)
		rig.Must(node.WaiveGaps(t.Context(), carol, 2))(t)
		awaitWatermark(t, node, carol, 2, pipeline.GapQuarantined)
	})
}

var seeds = flag.Uint64("seeds", 4, "how many seeds the watermark's model test runs on each database")

func TestTheWatermarkIsNeverAheadOfAnUndeliveredEvent(t *testing.T) {
	t.Parallel()
	// A run mostly waits, so more go side by side than t.Parallel would allow.
	var runs sync.WaitGroup
	for name, open := range map[string]func(testing.TB) *world.World{"sqlite": world.New, "postgres": world.NewOnPostgres} {
		const lanes = 4
		for lane := range uint64(lanes) {
			runs.Go(func() {
				for seed := lane; seed < *seeds; seed += lanes {
					t.Run(fmt.Sprint(seed, "/", name), func(t *testing.T) { runBooks(t, open(t), seed) })
				}
			})
		}
	}
	runs.Wait()
}

// runBooks mixes all that can hide an event with all that can recover one. The
// model is only the payments to bob in each ledger, and what the sink has taken.
func runBooks(t *testing.T, w *world.World, seed uint64) {
	random, filters := rand.New(rand.NewPCG(seed, 1)), &touchyFilters{}
	start := func() *rig.Node {
		return w.Start(t, pipeline.WithFilters(filters), pipeline.WithRetention(150*time.Millisecond), pipeline.WithUnmatchedRetention(time.Duration(seed%2)*100*time.Millisecond))
	}
	var refusals atomic.Int32
	w.Sink.FailWhen(func(context.Context, pipeline.Delivery) error {
		if refusals.Add(-1) >= 0 {
			return world.ErrBusy
		}
		time.Sleep(2 * time.Millisecond) // leaves a time in which it is neither waiting nor taken
		return nil
	})
	node := start()
	id := world.Create(t, node.Client, pipeline.Subscription{
		Match: pipeline.Match{Accounts: []string{"bob"}, Filter: "touchy"}, Ordered: seed%3 == 2, RetrySchedule: retry.Schedule{10 * time.Millisecond},
	})
	owed := [][]string{nil}
	closeLedger := func() {
		var txs []rig.Tx
		var ids []string
		for i := range random.IntN(4) {
			tx := rig.Tx{ID: fmt.Sprintf("p:%d:%d", len(owed), i), Type: rig.Sent, To: "carol", Odd: random.IntN(25) == 0}
			if random.IntN(25) == 0 {
				tx.Memo = "bad"
			}
			if random.IntN(4) > 0 {
				tx.To, ids = "bob", append(ids, tx.ID)
			}
			txs = append(txs, tx)
		}
		owed = append(owed, ids)
		w.Chain.Close(txs...)
	}
	var steps []string
	check := func() pipeline.Subscription {
		s, taken := rig.Must(node.Subscription(t.Context(), id))(t), map[string]bool{}
		for _, e := range w.Sink.Events() {
			taken[e.ID] = true
		}
		for _, ids := range owed[:min(int(s.DeliveredThrough)+1, len(owed))] {
			for _, event := range ids {
				if !taken[event] {
					t.Fatalf("the watermark is %d, but %s is undelivered, after %v", s.DeliveredThrough, event, steps)
				}
			}
		}
		return s
	}
	replay := func(f pipeline.ReplayFilter) (job string) {
		started, err := node.StartReplay(t.Context(), pipeline.ReplayRequest{SubscriptionID: id, Filter: &f})
		if !errors.Is(err, pipeline.ErrConflict) {
			rig.Check(t, err)
		}
		return started.ID
	}
	running := func(job string) bool {
		r, err := node.Replay(t.Context(), job) // it may have been pruned
		return err == nil && (r.Status == pipeline.ReplayQueued || r.Status == pipeline.ReplayRunning)
	}
	// mend clears whatever holds the watermark, as its owner would.
	mend := func() {
		refusals.Store(0)
		world.Pause(t, node.Client, id, false)
		w.Classifier.Mended.Store(true)
		filters.mended.Store(true)
		w.CatchUp(t, node)
		retryQuarantine(t, node)
		job := ""
		pipelinetest.Eventually(t, "the watermark to reach the newest ledger", func() bool {
			idle, s := job == "" || !running(job), check()
			if gap := s.BlockedBy; idle && gap.Reason != "" && gap.Reason != pipeline.GapDeliveryWaiting {
				job = replay(pipeline.ReplayFilter{LedgerMin: gap.LedgerIndex, LedgerMax: w.Chain.Height()})
			}
			return s.DeliveredThrough == w.Chain.Height()
		})
		w.Classifier.Mended.Store(false)
		filters.mended.Store(false)
	}
	someLedger := func() uint64 { return 1 + random.Uint64N(w.Chain.Height()) }
	actions := []struct {
		name string
		do   func()
	}{
		{"refuse", func() { refusals.Store(1 + random.Int32N(6)) }},
		{"pause", func() { world.Pause(t, node.Client, id, true) }},
		{"resume", func() { world.Pause(t, node.Client, id, false) }},
		{"retry", func() { rig.Must(node.RetryFailed(t.Context(), pipeline.RetryQuery{IncludeRetrying: true}))(t) }},
		{"replay the log", func() { replay(pipeline.ReplayFilter{}) }},
		{"replay a range", func() { replay(pipeline.ReplayFilter{LedgerMin: someLedger(), LedgerMax: w.Chain.Height()}) }},
		{"replay in part", func() {
			replay(pipeline.ReplayFilter{LedgerMin: 1, LedgerMax: someLedger(), Accounts: []string{"carol"}})
		}},
		{"go back", func() { rig.Check(t, node.MoveCheckpoint(t.Context(), someLedger())) }},
		{"skip", func() {
			rig.Check(t, node.MoveCheckpoint(t.Context(), w.Chain.Height()+2))
			closeLedger()
			closeLedger()
		}},
		{"mistype", func() {
			rig.Check(t, node.MoveCheckpoint(t.Context(), 9000))
			rig.Check(t, node.MoveCheckpoint(t.Context(), w.Chain.Height()))
		}},
		{"restart", func() {
			node.Stop()
			node = start()
		}},
		{"retry the quarantine", func() {
			w.Classifier.Mended.Store(random.IntN(2) == 0)
			retryQuarantine(t, node)
			w.Classifier.Mended.Store(false)
		}},
		{"mend", mend}, {"mend", mend},
	}
	closeLedger()
	w.CatchUp(t, node)
	for range 60 {
		closeLedger()
		if action := actions[random.IntN(len(actions))]; random.IntN(4) > 0 {
			steps = append(steps, fmt.Sprint(w.Chain.Height(), ":", action.name))
			action.do()
		}
		for range 3 {
			check()
			time.Sleep(time.Duration(random.IntN(6)) * time.Millisecond) // varies where the next step lands
		}
	}
	mend()
	node.Stop()
}
