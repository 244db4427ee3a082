package pipeline_test

import (
	"context"
	"fmt"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

// The tests that speak of time run on synctest's clock, which moves only when
// everything waits. What they measure is waiting, however slow the machine is.

func TestHangingEndpointsDoNotDelayAHealthyOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		options := []pipeline.Option{pipeline.WithDrainTimeout(0), pipeline.WithSink("stuck", pipeline.SinkFunc(
			func(ctx context.Context, d pipeline.Delivery) (pipeline.Receipt, error) {
				return pipeline.Receipt{}, hang(ctx, d)
			}))}
		for i := range 20 {
			options = append(options, pipeline.Subscribe(fmt.Sprint("stuck", i), pipeline.Subscription{Sink: "stuck", Match: everything, MaxInFlight: 256}))
		}
		w.sink.FailWhen(func(context.Context, pipeline.Delivery) error {
			time.Sleep(time.Second)
			return nil
		})
		w.start(t, append(options, record("healthy", pipeline.Subscription{Match: pipeline.Match{Types: []string{rig.Burned}}}))...)
		w.chain.Close(rig.Payments("fill", 300)...)
		time.Sleep(time.Second)

		burns := rig.Payments("burn", 32)
		for i := range burns {
			burns[i].Type = rig.Burned
		}
		w.chain.Close(burns...)
		time.Sleep(2*time.Second + time.Millisecond)
		rig.Equal(t, "deliveries after two rounds of 16", len(w.sink.Deliveries()), 32)
	})
}

func TestALargeBacklogDoesNotDelayAHealthyEndpoint(t *testing.T) {
	if raceDetector {
		t.Skip("filling the backlog takes minutes under the race detector")
	}
	synctest.Test(t, func(t *testing.T) {
		const backlog = 100_000
		w := newWorld(t)
		node := w.start(t, record("slow", pipeline.Subscription{Match: pipeline.Match{Types: []string{rig.Sent}}, RateLimit: 1}),
			record("healthy", pipeline.Subscription{Match: pipeline.Match{Types: []string{rig.Burned}}}))
		for i := range backlog / 1000 {
			w.chain.Close(rig.Payments(fmt.Sprint(i), 1000)...)
		}
		awaitBacklog := func() bool { return rig.Must(node.Stats(t.Context(), pipeline.StatsQuery{}))(t).Total == backlog }
		pipelinetest.Eventually(t, "the backlog", awaitBacklog)

		w.chain.Close(rig.Tx{ID: "urgent", Type: rig.Burned})
		synctest.Wait()
		if got := rig.IDs(w.sink.Events()); !strings.Contains(got, "urgent") || len(w.sink.Events()) > 100 {
			t.Errorf("with no time passing, the sink has got only %.200s", got)
		}
	})
}

// gauge is a sink's result that also notes how many attempts overlap.
type gauge struct {
	now, peak atomic.Int32
	failing   atomic.Bool
}

func (g *gauge) attempt(context.Context, pipeline.Delivery) error {
	for n := g.now.Add(1); n > g.peak.Load(); {
		g.peak.CompareAndSwap(g.peak.Load(), n)
	}
	defer g.now.Add(-1)
	time.Sleep(time.Second)
	if g.failing.Load() {
		return errBusy
	}
	return nil
}

func TestADeadEndpointIsSlowedUntilItAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, g := newWorld(t), &gauge{}
		g.failing.Store(true)
		w.sink.FailWhen(g.attempt)
		options := record("dead", pipeline.Subscription{MaxInFlight: 5, RetrySchedule: retry.Schedule{time.Hour}})
		node := w.start(t, options)
		peakOver := func(d time.Duration) int32 {
			g.peak.Store(0)
			time.Sleep(d)
			return g.peak.Load()
		}
		w.chain.Close(rig.Payments("p", 200)...)
		rig.Equal(t, "in flight at first", peakOver(5500*time.Millisecond), 5)
		rig.Equal(t, "in flight after 20 failures", peakOver(5*time.Second), 1)
		node.Stop()
		w.start(t, options)
		rig.Equal(t, "in flight after a restart", peakOver(5*time.Second), 1)
		g.failing.Store(false)
		rig.Equal(t, "in flight after a success", peakOver(5*time.Second), 5)
	})
}

func TestTheRateLimitPacesAttempts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.start(t, record("paced", pipeline.Subscription{RateLimit: 10}))
		w.chain.Close(rig.Payments("p", 100)...)
		time.Sleep(4950 * time.Millisecond)
		rig.Equal(t, "attempts in five seconds", len(w.sink.Attempts()), 50)
	})
}

func TestAScheduleSurvivesRestartsAndHonoursHints(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.sink.FailNext(errBusy, retry.After(10*time.Minute, errBusy), retry.Permanent(errBusy))
		options := record("flaky", pipeline.Subscription{})
		w.chain.Close(rig.Payments("p", 1)...)
		var node *rig.Node
		for _, step := range []struct {
			run      time.Duration
			attempts int
		}{{53 * time.Second, 1}, {14 * time.Second, 2}, {9 * time.Minute, 2}, {2 * time.Minute, 3}, {time.Hour, 3}} {
			if node != nil {
				node.Stop()
			}
			node = w.start(t, options)
			time.Sleep(step.run)
			rig.Equal(t, "attempts", len(w.sink.Attempts()), step.attempts)
		}
		awaitCounts(t, node, pipeline.Counts{Total: 1, Failed: 1})
	})
}

func TestASinkThatMisbehavesFailsOnlyThatAttempt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.sink.FailWhen(func(ctx context.Context, d pipeline.Delivery) error {
			switch d.Attempt {
			case 1:
				panic("boom")
			case 2:
				runtime.Goexit()
			case 3:
				return hang(ctx, d)
			}
			return nil
		})
		node := w.start(t, record("wild", pipeline.Subscription{RetrySchedule: retry.Schedule{0, 0, 0}}))
		w.chain.Close(rig.Payments("p", 1)...)
		time.Sleep(2 * time.Minute)
		history := rig.Must(node.Delivery(t.Context(), w.sink.Wait(t, 1)[0].ID))(t).History
		for i, want := range []string{"panic: boom", "the attempt ended without a result", "timeout after 10s", ""} {
			if got := history[i].Error; !strings.HasPrefix(got, want) || (want == "") != (got == "") {
				t.Errorf("attempt %d has the error %q, want %q", i+1, got, want)
			}
		}
	})
}

func TestAStopDrains(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.sink.FailWhen(func(ctx context.Context, d pipeline.Delivery) error {
			if d.Event.ID == "p-0" {
				return hang(ctx, d)
			}
			time.Sleep(5 * time.Second)
			return ctx.Err()
		})
		options := record("slow", pipeline.Subscription{MaxInFlight: 3, Timeout: time.Minute})
		node := w.start(t, options)
		w.chain.Close(rig.Payments("p", 5)...)
		time.Sleep(time.Second)
		node.Stop()
		rig.Equal(t, "attempts begun", len(w.sink.Attempts()), 3)
		rig.Equal(t, "attempts finished during the stop", len(w.sink.Deliveries()), 2)

		// What finished is not sent again, and what was cut short was no failure.
		w.sink.FailWhen(nil)
		node = w.start(t, options)
		awaitCounts(t, node, pipeline.Counts{Total: 5, Delivered: 5})
		rig.Equal(t, "deliveries", len(w.sink.Deliveries()), 5)
		for _, d := range rig.Deliveries(t, node.Client, pipeline.DeliveryQuery{}) {
			rig.Equal(t, "attempts at "+d.Event.ID, d.Attempts, 1)
		}
	})
}
