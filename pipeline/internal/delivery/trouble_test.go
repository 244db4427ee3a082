package delivery_test

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig/world"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

func TestARequestToWaitHoldsTheWholeWebhook(t *testing.T) {
	for asked, held := range map[time.Duration]time.Duration{10 * time.Minute: 10 * time.Minute, 5 * time.Hour: time.Hour} {
		synctest.Test(t, func(t *testing.T) {
			w, other := world.New(t), &pipelinetest.Recorder{}
			w.Sink.FailNext(retry.After(asked, world.ErrBusy))
			options := []pipeline.Option{
				world.Record("asks", pipeline.Subscription{MaxInFlight: 1}),
				pipeline.WithSink("other", other), pipeline.Subscribe("other", pipeline.Subscription{Sink: "other", Match: world.Everything}),
			}
			node := w.Start(t, options...)
			w.Chain.Close(rig.Payments("p", 5)...)
			time.Sleep(time.Minute)
			node.Stop()
			node = w.Start(t, options...)
			w.Chain.Close(rig.Payments("later", 1)...)
			time.Sleep(held - time.Minute - time.Second)
			rig.Equal(t, "attempts during the hold", len(w.Sink.Attempts()), 1)
			rig.Equal(t, "another webhook's deliveries", len(other.Deliveries()), 6)
			rig.Equal(t, "what is left of the hold", time.Until(world.Named(t, node.Client, "asks").HeldUntil).Round(time.Second), time.Second)
			time.Sleep(2 * time.Second)
			if n := len(w.Sink.Deliveries()); n < 5 {
				t.Errorf("%d deliveries after the hold, want all the others", n)
			}
		})
	}
}

func TestTroubleIsLoggedWhenItStartsAndWhenItEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := world.New(t)
		w.Sink.FailWhen(func(context.Context, pipeline.Delivery) error { return world.ErrBusy })
		node := w.Start(t, world.Record("shop", pipeline.Subscription{}))
		lines := func(text string) int { return strings.Count(node.Log.String(), text) }
		w.Chain.Close(rig.Payments("p", 30)...)
		time.Sleep(10 * time.Minute)
		rig.Equal(t, "lines about its start", lines("attempts are failing"), 1)
		rig.Equal(t, "with the cause", lines("error=busy"), 1)
		rig.Equal(t, "lines about its end, too early", lines("has recovered"), 0)
		w.Sink.FailWhen(nil)
		time.Sleep(time.Hour)
		rig.Equal(t, "lines about its end", lines("has recovered"), 1)
		rig.Equal(t, "lines with its name", lines("shop"), 2)
	})
}
