package pipelinetest

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// Recorder is a [pipeline.Sink] that remembers what it is given, and fails
// when told to. The zero value is ready, and is safe for concurrent use.
type Recorder struct {
	mu       sync.Mutex
	attempts []pipeline.Delivery
	taken    []pipeline.Delivery
	script   []error
	decide   func(context.Context, pipeline.Delivery) error
}

// Deliver implements [pipeline.Sink].
func (r *Recorder) Deliver(ctx context.Context, d pipeline.Delivery) (pipeline.Receipt, error) {
	r.mu.Lock()
	r.attempts = append(r.attempts, d)
	decide, err := r.decide, ctx.Err()
	if err == nil && len(r.script) > 0 {
		err, r.script, decide = r.script[0], r.script[1:], nil
	}
	r.mu.Unlock()

	if err == nil && decide != nil {
		err = decide(ctx, d)
	}
	if err != nil {
		return pipeline.Receipt{}, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.taken = append(r.taken, d)
	return pipeline.Receipt{}, nil
}

// FailNext gives the results of the next attempts, one each and in order. A nil
// among them is a success.
func (r *Recorder) FailNext(errs ...error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.script = append(r.script, errs...)
}

// FailWhen has decide give the result of every attempt that FailNext does not.
// It is called concurrently, and may block or panic. Nil takes it away.
func (r *Recorder) FailWhen(decide func(context.Context, pipeline.Delivery) error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.decide = decide
}

// Attempts returns every attempt begun so far, whatever came of it.
func (r *Recorder) Attempts() []pipeline.Delivery {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.attempts)
}

// Deliveries returns the attempts that have succeeded, in order. Repeats are
// kept, so that a test can see them.
func (r *Recorder) Deliveries() []pipeline.Delivery {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.taken)
}

// Events returns the event of each of [Recorder.Deliveries].
func (r *Recorder) Events() []pipeline.Event {
	var events []pipeline.Event
	for _, d := range r.Deliveries() {
		events = append(events, d.Event)
	}
	return events
}

// Wait returns the deliveries once there are at least n. It gives up as
// [Eventually] does.
func (r *Recorder) Wait(t testing.TB, n int) []pipeline.Delivery {
	t.Helper()
	Eventually(t, fmt.Sprintf("%d deliveries", n), func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return len(r.taken) >= n
	})
	return r.Deliveries()
}
