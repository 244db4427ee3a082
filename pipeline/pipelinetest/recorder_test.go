package pipelinetest_test

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
)

func TestRecorderConforms(t *testing.T) {
	pipelinetest.TestSink(t, func(*testing.T) pipelinetest.SinkFixture {
		recorder := new(pipelinetest.Recorder)
		fault := func(result func(context.Context) error) func() func() {
			return func() func() {
				recorder.FailWhen(func(ctx context.Context, _ pipeline.Delivery) error { return result(ctx) })
				return func() { recorder.FailWhen(nil) }
			}
		}
		return pipelinetest.SinkFixture{
			Sink:     recorder,
			Received: recorder.Events,
			Refuse:   fault(func(context.Context) error { return errors.New("busy") }),
			Stall:    fault(func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() }),
		}
	})
}

func TestRecorderWaitsForDeliveriesAndNotAttempts(t *testing.T) {
	var recorder pipelinetest.Recorder
	recorder.FailNext(errors.New("busy"), nil, errors.New("busy"))
	go func() {
		for n := range 4 {
			_, _ = recorder.Deliver(t.Context(), pipelinetest.Delivery(n))
		}
	}()
	if got := recorder.Wait(t, 2); got[0].ID != "dlv_1" || got[1].ID != "dlv_3" {
		t.Errorf("got %s and %s", got[0].ID, got[1].ID)
	}
}

func ExampleRecorder() {
	var recorder pipelinetest.Recorder
	recorder.FailNext(errors.New("not now"))
	for range 2 {
		_, err := recorder.Deliver(context.Background(), pipelinetest.Delivery(1))
		fmt.Println(err)
	}
	fmt.Println(len(recorder.Attempts()), "attempts,", len(recorder.Events()), "event")
	// Output:
	// not now
	// <nil>
	// 2 attempts, 1 event
}
