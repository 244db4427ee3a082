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
	"github.com/xrnotifyd/xrnotify/sinks/webhook"
)

func TestEachFormatKeepsItsScheduleAndTimeout(t *testing.T) {
	const s, m, h = time.Second, time.Minute, time.Hour
	for format, want := range map[string]struct {
		timeout time.Duration
		waits   []time.Duration
	}{
		"xrnotify": {10 * s, []time.Duration{m, 5 * m, 30 * m, 2 * h, 8 * h}},
		"contract": {10 * s, []time.Duration{m, 5 * m, 30 * m, 2 * h, 8 * h}},
		"custody":  {5 * s, []time.Duration{10 * s, 30 * s, m, 5 * m, 15 * m}},
		"xumm":     {15 * s, []time.Duration{10 * s, m, 10 * m, 10 * m}},
	} {
		t.Run(format, func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				// No connection is ever made, so every attempt runs into its timeout.
				sink := rig.Must(webhook.New(webhook.Config{AllowPrivateTargets: true, Dial: func(context.Context, string, string) (net.Conn, error) {
					time.Sleep(20 * s)
					return nil, errors.New("unreachable")
				}}))(t)
				w := newWorld(t)
				node := w.start(t, pipeline.WithSink(pipeline.DefaultSink, sink))
				rig.Must(node.CreateSubscription(t.Context(), pipeline.Subscription{Match: everything, Endpoint: pipeline.Endpoint{URL: "http://127.0.0.1:9/", Format: format}}))(t)
				w.chain.Close(rig.Payments("p", 1)...)
				var failed []pipeline.DeliveryInfo
				for deadline := time.Now().Add(12 * h); len(failed) == 0 && time.Now().Before(deadline); time.Sleep(10 * m) {
					failed = rig.Deliveries(t, node.Client, pipeline.DeliveryQuery{Status: pipeline.StatusFailed})
				}
				history := rig.Must(node.Delivery(t.Context(), failed[0].ID))(t).History
				rig.Equal(t, "attempts", len(history), len(want.waits)+1)
				for i, wait := range want.waits {
					rig.Equal(t, "timeout", history[i].Duration, want.timeout)
					if got := history[i+1].StartedAt.Sub(history[i].StartedAt) - want.timeout; got < wait*9/10 || got > wait*11/10+s/100 {
						t.Errorf("wait %d was %s, want %s", i+1, got, wait)
					}
				}
			})
		})
	}
}
