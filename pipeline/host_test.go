package pipeline_test

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/fx"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig/world"
)

func TestWhatASinkDoesToItsEventReachesNoOtherDelivery(t *testing.T) {
	t.Parallel()
	w, seen := world.New(t), make(chan string, 4)
	turn := make(chan struct{}, 1)
	w.Sink.FailWhen(func(_ context.Context, d pipeline.Delivery) error {
		turn <- struct{}{}
		defer func() { <-turn }()
		seen <- fmt.Sprint(string(d.Event.Payload[:9]), d.Event.Accounts, *d.Event.DestinationTag)
		clear(d.Event.Payload)
		clear(d.Event.Accounts)
		*d.Event.DestinationTag = 0
		return nil
	})
	node := w.Start(t, world.Record("one", pipeline.Subscription{}), world.Record("two", pipeline.Subscription{}))
	for i := range 2 { // the lanes may still be reading when the first comes
		w.Close(t, node, rig.Tx{ID: fmt.Sprint(i), Type: rig.Sent, From: "alice", To: "bob", Tag: new(uint32(7))})
		for range 2 {
			rig.Equal(t, "the event", <-seen, fmt.Sprintf(`{"id":"%d"[alice bob] 7`, i))
		}
		world.AwaitCounts(t, node, pipeline.Counts{Total: int64(2 * (i + 1)), Delivered: int64(2 * (i + 1))})
	}
}

// slowSink takes a while to start, and notes whether it is open.
type slowSink struct {
	pipeline.Sink
	start func(context.Context) error
	open  bool
}

func (s *slowSink) Start(ctx context.Context) error {
	err := s.start(ctx)
	s.open = err == nil
	return err
}

func (s *slowSink) Close() error {
	s.open = false
	return nil
}

func TestAStartThatFailsUnderFxLeavesNothingRunning(t *testing.T) {
	for name, start := range map[string]func(context.Context) error{
		"refused":   func(context.Context) error { return world.ErrBusy },
		"timed out": func(ctx context.Context) error { return world.Hang(ctx, pipeline.Delivery{}) },
		"too late":  func(ctx context.Context) error { <-ctx.Done(); return nil },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := world.New(t)
				first, second := &slowSink{Sink: w.Sink, start: func(context.Context) error { return nil }}, &slowSink{Sink: w.Sink, start: start}
				app := fx.New(fx.NopLogger, pipeline.Module(w.Options(pipeline.WithSink("a", first), pipeline.WithSink("b", second), (&rig.Log{}).Option())...))
				ctx, cancel := context.WithTimeout(t.Context(), time.Second)
				defer cancel()
				rig.Equal(t, "the start failed", app.Start(ctx) != nil, true)
				synctest.Wait()
				rig.Equal(t, "open sinks", [2]bool{first.open, second.open}, [2]bool{})
				w.Start(t).Stop() // the database's lock is free
			})
		})
	}
}
