package pipelinetest

import (
	"context"
	"io"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

// SinkFixture is a sink, and a handle on whatever it delivers to.
type SinkFixture struct {
	// Sink has not been started. The suite starts and closes it.
	Sink pipeline.Sink
	// Endpoint goes into each delivery, after Prepare for a
	// [pipeline.EndpointSink].
	Endpoint pipeline.Endpoint
	// Received returns what has arrived so far, repeats included. The suite
	// compares ID, Type and Payload.
	Received func() []pipeline.Event
	// Refuse makes the other side fail in a way that passes, until mend is
	// called. Without it, that part of the suite is skipped.
	Refuse func() (mend func())
	// Stall makes the other side stop answering, until release is called.
	// Without it, that part of the suite is skipped.
	Stall func() (release func())
}

// TestSink checks that a sink keeps the contract of [pipeline.Sink]: a success
// means that the event arrived whole, a failure is reported and can be retried,
// calls may overlap, and a call ends with its context. open is called for each
// subtest, and must return a fixture that has received nothing.
func TestSink(t *testing.T, open func(t *testing.T) SinkFixture) {
	for _, c := range []struct {
		name string
		run  func(*sinkTrial)
	}{
		{"EventsArriveWhole", (*sinkTrial).eventsArriveWhole},
		{"OverlappingCallsLoseAndDoubleNothing", (*sinkTrial).overlappingCalls},
		{"ADeliveryMayComeAgain", (*sinkTrial).deliveryComesAgain},
		{"AnEndedContextIsNoFalseSuccess", (*sinkTrial).endedContext},
		{"ARefusalIsReportedAndCanBeRetried", (*sinkTrial).refusal},
		{"AStalledCallEndsWithItsContext", (*sinkTrial).stall},
	} {
		t.Run(c.name, func(t *testing.T) { c.run(beginSinkTrial(t, open(t))) })
	}
}

type sinkTrial struct {
	SinkFixture
	t *testing.T
}

func beginSinkTrial(t *testing.T, f SinkFixture) *sinkTrial {
	// The context ends on return, since a sink must not keep the one it starts with.
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	if starter, ok := f.Sink.(interface{ Start(context.Context) error }); ok {
		if err := starter.Start(ctx); err != nil {
			t.Fatalf("Start: %v", err)
		}
	}
	if closer, ok := f.Sink.(io.Closer); ok {
		t.Cleanup(func() {
			if err := closer.Close(); err != nil {
				t.Errorf("Close: %v", err)
			}
		})
	}
	if sink, ok := f.Sink.(pipeline.EndpointSink); ok {
		var err error
		if f.Endpoint, err = sink.Prepare(ctx, f.Endpoint); err != nil {
			t.Fatalf("Prepare: %v", err)
		}
	}
	return &sinkTrial{f, t}
}

func (s *sinkTrial) eventsArriveWhole() {
	var sent []pipeline.Delivery
	for i, payload := range []string{
		`{}`,
		`{"text":"<&> \u2028 😀 \u0000 \n \"","nested":{"list":[null,true,1.5]}}`,
		`{"long":"` + strings.Repeat("7", 1<<20-16) + `"}`,
	} {
		d := s.delivery(i)
		d.Event.Payload = []byte(payload)
		s.mustDeliver(d)
		if string(d.Event.Payload) != payload {
			s.t.Error("the sink changed the payload, which other deliveries share")
		}
		sent = append(sent, d)
	}
	s.expect(sent...)
}

func (s *sinkTrial) overlappingCalls() {
	const callers, each = 16, 8
	sent := make([]pipeline.Delivery, callers*each)
	var calls sync.WaitGroup
	for caller := range callers {
		calls.Go(func() {
			for i := caller * each; i < (caller+1)*each; i++ {
				sent[i] = s.delivery(i)
				s.mustDeliver(sent[i])
			}
		})
	}
	calls.Wait()
	if received := s.expect(sent...); len(received) != len(sent) {
		s.t.Errorf("%d events arrived for %d deliveries", len(received), len(sent))
	}
}

func (s *sinkTrial) deliveryComesAgain() {
	d := s.delivery(1)
	s.mustDeliver(d)
	s.mustDeliver(d)
	s.expect(d)
}

func (s *sinkTrial) endedContext() {
	ctx, cancel := context.WithCancel(s.t.Context())
	cancel()
	d := s.delivery(1)
	if err := s.attempt(ctx, d); err != nil {
		s.retryAfter(err, d)
	}
	s.expect(d)
}

func (s *sinkTrial) refusal() {
	if s.Refuse == nil {
		s.t.Skip("the fixture has no Refuse")
	}
	s.outage(s.Refuse, patience/2)
}

func (s *sinkTrial) stall() {
	if s.Stall == nil {
		s.t.Skip("the fixture has no Stall")
	}
	s.outage(s.Stall, 100*time.Millisecond)
}

// outage delivers before, during and after a fault.
func (s *sinkTrial) outage(begin func() (end func()), timeout time.Duration) {
	before, during := s.delivery(1), s.delivery(2)
	s.mustDeliver(before)
	s.expect(before)

	end := begin()
	ctx, cancel := context.WithTimeout(s.t.Context(), timeout)
	defer cancel()
	err := s.attempt(ctx, during)
	end()
	if err == nil {
		s.t.Fatal("Deliver reported success for an event that was not taken")
	}
	s.retryAfter(err, during)
	s.expect(before, during)
}

// retryAfter does what a pipeline would after the error.
func (s *sinkTrial) retryAfter(err error, d pipeline.Delivery) {
	Eventually(s.t, "a retry to succeed", func() bool {
		if retry.IsPermanent(err) {
			s.t.Fatalf("a passing fault was called permanent, which would lose the event: %v", err)
		}
		d.Attempt++
		d.ScheduleAttempt++
		err = s.attempt(s.t.Context(), d)
		return err == nil
	})
}
