package persist

import (
	"context"
	"sync"
	"time"
)

// LastWords is how long a stop waits for what it has cancelled.
const LastWords = 2 * time.Second

// Crew is a set of goroutines that stop together.
type Crew struct {
	context.Context
	// Cancel tells them to stop, and does not wait.
	Cancel context.CancelFunc
	wg     sync.WaitGroup
}

// NewCrew returns a crew that also stops when ctx ends.
func NewCrew(ctx context.Context) *Crew {
	c := &Crew{}
	c.Context, c.Cancel = context.WithCancel(ctx)
	return c
}

// Go runs each function on a goroutine of its own.
func (c *Crew) Go(fns ...func(context.Context)) {
	for _, fn := range fns {
		c.wg.Go(func() { fn(c.Context) })
	}
}

// Stop cancels them and waits.
func (c *Crew) Stop() {
	c.Cancel()
	c.wg.Wait()
}

// Loops gives a duty its start and stop, if all that it does is run loops.
type Loops struct {
	Run  []func(context.Context)
	crew *Crew
}

// Start runs the loops until Stop. Of ctx they get only the values.
func (l *Loops) Start(ctx context.Context) error {
	l.crew = NewCrew(context.WithoutCancel(ctx))
	l.crew.Go(l.Run...)
	return nil
}

// Stop ends the loops, and waits for them.
func (l *Loops) Stop(context.Context) error {
	l.crew.Stop()
	return nil
}

// Sleep waits, and reports whether ctx is still live.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// Signal wakes one goroutine. Wake-ups that come while it is busy count as one.
type Signal chan struct{}

// NewSignal returns a signal that is not set.
func NewSignal() Signal { return make(Signal, 1) }

// Set never blocks.
func (s Signal) Set() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Take clears the signal, and reports whether it was set.
func (s Signal) Take() bool {
	select {
	case <-s:
		return true
	default:
		return false
	}
}

// Wait returns when the signal is set or the timeout has passed, and reports
// whether ctx is still live.
func (s Signal) Wait(ctx context.Context, timeout time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-s:
	case <-time.After(timeout):
	}
	return ctx.Err() == nil
}
