package delivery_test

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
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig/world"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

// The tests that speak of time run on synctest's clock, which moves only when
// everything waits. What they measure is waiting, however slow the machine is.

func TestHangingEndpointsDoNotDelayAHealthyOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := world.New(t)
		options := []pipeline.Option{pipeline.WithDrainTimeout(0), pipeline.WithSink("stuck", pipeline.SinkFunc(
			func(ctx context.Context, d pipeline.Delivery) (pipeline.Receipt, error) {
				return pipeline.Receipt{}, world.Hang(ctx, d)
			}))}
		for i := range 20 {
			options = append(options, pipeline.Subscribe(fmt.Sprint("stuck", i), pipeline.Subscription{Sink: "stuck", Match: world.Everything, MaxInFlight: 256}))
		}
		w.Sink.FailWhen(func(context.Context, pipeline.Delivery) error {
			time.Sleep(time.Second)
			return nil
		})
		w.Start(t, append(options, world.Record("healthy", pipeline.Subscription{Match: pipeline.Match{Types: []string{rig.Burned}}}))...)
		w.Chain.Close(rig.Payments("fill", 300)...)
		time.Sleep(time.Second)

		burns := rig.Payments("burn", 32)
		for i := range burns {
			burns[i].Type = rig.Burned
		}
		w.Chain.Close(burns...)
		time.Sleep(2*time.Second + time.Millisecond)
		rig.Equal(t, "deliveries after two rounds of 16", len(w.Sink.Deliveries()), 32)
	})
}

func TestALargeBacklogDoesNotDelayAHealthyEndpoint(t *testing.T) {
	if raceDetector {
		t.Skip("filling the backlog takes minutes under the race detector")
	}
	synctest.Test(t, func(t *testing.T) {
		const backlog = 100_000
		w := world.New(t)
		node := w.Start(t, world.Record("slow", pipeline.Subscription{Match: pipeline.Match{Types: []string{rig.Sent}}, RateLimit: 1}),
			world.Record("healthy", pipeline.Subscription{Match: pipeline.Match{Types: []string{rig.Burned}}}))
		for i := range backlog / 1000 {
			w.Chain.Close(rig.Payments(fmt.Sprint(i), 1000)...)
		}
		awaitBacklog := func() bool { return rig.Must(node.Stats(t.Context(), pipeline.StatsQuery{}))(t).Total == backlog }
		pipelinetest.Eventually(t, "the backlog", awaitBacklog)

		w.Chain.Close(rig.Tx{ID: "urgent", Type: rig.Burned})
		synctest.Wait()
		if got := rig.IDs(w.Sink.Events()); !strings.Contains(got, "urgent") || len(w.Sink.Events()) > 100 {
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
		return world.ErrBusy
	}
	return nil
}

func TestADeadEndpointIsSlowedUntilItAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, g := world.New(t), &gauge{}
		g.failing.Store(true)
		w.Sink.FailWhen(g.attempt)
		options := world.Record("dead", pipeline.Subscription{MaxInFlight: 5, RetrySchedule: retry.Schedule{time.Hour}})
		node := w.Start(t, options)
		peakOver := func(d time.Duration) int32 {
			g.peak.Store(0)
			time.Sleep(d)
			return g.peak.Load()
		}
		w.Chain.Close(rig.Payments("p", 200)...)
		rig.Equal(t, "in flight at first", peakOver(5500*time.Millisecond), 5)
		rig.Equal(t, "in flight after 20 failures", peakOver(5*time.Second), 1)
		node.Stop()
		w.Start(t, options)
		rig.Equal(t, "in flight after a restart", peakOver(5*time.Second), 1)
		g.failing.Store(false)
		rig.Equal(t, "in flight after a success", peakOver(5*time.Second), 5)
	})
}

func TestTheRateLimitPacesAttempts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := world.New(t)
		w.Start(t, world.Record("paced", pipeline.Subscription{RateLimit: 10}))
		w.Chain.Close(rig.Payments("p", 100)...)
		time.Sleep(4950 * time.Millisecond)
		rig.Equal(t, "attempts in five seconds", len(w.Sink.Attempts()), 50)
	})
}

func TestAScheduleSurvivesRestartsAndHonoursHints(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := world.New(t)
		w.Sink.FailNext(world.ErrBusy, retry.After(10*time.Minute, world.ErrBusy), retry.Permanent(world.ErrBusy))
		options := world.Record("flaky", pipeline.Subscription{})
		w.Chain.Close(rig.Payments("p", 1)...)
		var node *rig.Node
		for _, step := range []struct {
			run      time.Duration
			attempts int
		}{{53 * time.Second, 1}, {14 * time.Second, 2}, {9 * time.Minute, 2}, {2 * time.Minute, 3}, {time.Hour, 3}} {
			if node != nil {
				node.Stop()
			}
			node = w.Start(t, options)
			time.Sleep(step.run)
			rig.Equal(t, "attempts", len(w.Sink.Attempts()), step.attempts)
		}
		world.AwaitCounts(t, node, pipeline.Counts{Total: 1, Failed: 1})
	})
}

func TestASinkThatMisbehavesFailsOnlyThatAttempt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := world.New(t)
		w.Sink.FailWhen(func(ctx context.Context, d pipeline.Delivery) error {
			switch d.Attempt {
			case 1:
				panic("boom")
			case 2:
				runtime.Goexit()
			case 3:
				return world.Hang(ctx, d)
			}
			return nil
		})
		node := w.Start(t, world.Record("wild", pipeline.Subscription{RetrySchedule: retry.Schedule{0, 0, 0}}))
		w.Chain.Close(rig.Payments("p", 1)...)
		time.Sleep(2 * time.Minute)
		history := rig.Must(node.Delivery(t.Context(), w.Sink.Wait(t, 1)[0].ID))(t).History
		for i, want := range []string{"panic: boom", "the attempt ended without a result", "timeout after 10s", ""} {
			if got := history[i].Error; !strings.HasPrefix(got, want) || (want == "") != (got == "") {
				t.Errorf("attempt %d has the error %q, want %q", i+1, got, want)
			}
		}
	})
}

func TestAStopDrains(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := world.New(t)
		w.Sink.FailWhen(func(ctx context.Context, d pipeline.Delivery) error {
			if d.Event.ID == "p-0" {
				return world.Hang(ctx, d)
			}
			time.Sleep(5 * time.Second)
			return ctx.Err()
		})
		options := world.Record("slow", pipeline.Subscription{MaxInFlight: 3, Timeout: time.Minute})
		node := w.Start(t, options)
		w.Chain.Close(rig.Payments("p", 5)...)
		time.Sleep(time.Second)
		node.Stop()
		rig.Equal(t, "attempts begun", len(w.Sink.Attempts()), 3)
		rig.Equal(t, "attempts finished during the stop", len(w.Sink.Deliveries()), 2)

		// What finished is not sent again, and what was cut short was no failure.
		w.Sink.FailWhen(nil)
		node = w.Start(t, options)
		world.AwaitCounts(t, node, pipeline.Counts{Total: 5, Delivered: 5})
		rig.Equal(t, "deliveries", len(w.Sink.Deliveries()), 5)
		for _, d := range rig.Deliveries(t, node.Client, pipeline.DeliveryQuery{}) {
			rig.Equal(t, "attempts at "+d.Event.ID, d.Attempts, 1)
		}
	})
}
