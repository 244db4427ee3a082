package pipeline_test

import (
	"context"
	"errors"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig/world"
	"github.com/xrnotifyd/xrnotify/sinks/webhook"
)

func TestEachFormatKeepsItsScheduleAndTimeout(t *testing.T) {
	const s, m, h = time.Second, time.Minute, time.Hour
	formats := map[string]struct {
		timeout time.Duration
		waits   []time.Duration
	}{
		"xrnotify": {10 * s, []time.Duration{m, 5 * m, 30 * m, 2 * h, 8 * h}},
		"contract": {10 * s, []time.Duration{m, 5 * m, 30 * m, 2 * h, 8 * h}},
		"custody":  {5 * s, []time.Duration{10 * s, 30 * s, m, 5 * m, 15 * m}},
		"xumm":     {15 * s, []time.Duration{10 * s, m, 10 * m, 10 * m}},
	}
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		// No connection is ever made, so every attempt runs into its timeout.
		sink := rig.Must(webhook.New(webhook.Config{AllowPrivateTargets: true, Dial: func(ctx context.Context, _, _ string) (net.Conn, error) {
			<-ctx.Done()
			return nil, errors.New("unreachable")
		}}))(t)
		w, formatOf := world.New(t), map[string]string{}
		node := w.Start(t, pipeline.WithSink(pipeline.DefaultSink, sink))
		for format := range formats {
			hook := pipeline.Subscription{Match: world.Everything, Endpoint: pipeline.Endpoint{URL: "http://127.0.0.1:9/", Format: format}}
			formatOf[rig.Must(node.CreateSubscription(t.Context(), hook))(t).ID] = format
		}
		w.Chain.Close(rig.Payments("p", 1)...)
		var failed []pipeline.DeliveryInfo
		for deadline := time.Now().Add(12 * h); len(failed) < len(formats) && time.Now().Before(deadline); time.Sleep(10 * m) {
			failed = rig.Deliveries(t, node.Client, pipeline.DeliveryQuery{Status: pipeline.StatusFailed})
		}
		rig.Equal(t, "failed deliveries", len(failed), len(formats))
		for _, d := range failed {
			format, history := formatOf[d.SubscriptionID], rig.Must(node.Delivery(t.Context(), d.ID))(t).History
			want := formats[format]
			rig.Equal(t, format+"'s attempts", len(history), len(want.waits)+1)
			for i, wait := range want.waits {
				rig.Equal(t, format+"'s timeout", history[i].Duration, want.timeout)
				if got := history[i+1].StartedAt.Sub(history[i].StartedAt) - want.timeout; got < wait*9/10 || got > wait*11/10+s/100 {
					t.Errorf("%s's wait %d was %s, want %s", format, i+1, got, wait)
				}
			}
		}
	})
}
