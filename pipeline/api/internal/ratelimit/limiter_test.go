package ratelimit

import (
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

func TestABucketRefillsAndIsThenForgotten(t *testing.T) {
	l, ann, start := New(2), pipeline.Principal{ID: "ann"}, time.Unix(1000, 0)
	for i, step := range []struct{ at, remaining, retryAfter, fullAt int }{{0, 1, 0, 30}, {0, 0, 0, 60}, {10, 0, 20, 60}, {31, 0, 0, 90}} {
		got := l.take(ann, 1, start.Add(time.Duration(step.at)*time.Second))
		if fullAt := got.fullAt.Sub(start).Round(time.Second); got.remaining != step.remaining || got.retryAfter != step.retryAfter || fullAt != time.Duration(step.fullAt)*time.Second {
			t.Errorf("request %d: got %+v, want %+v", i, got, step)
		}
	}
	l.take(pipeline.Principal{ID: "ben"}, 1, start.Add(time.Hour))
	if len(l.buckets) != 1 {
		t.Errorf("there are %d buckets, want only the recent caller's", len(l.buckets))
	}
}
