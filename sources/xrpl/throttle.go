package xrpl

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"
)

// throttle spaces out the requests to one server, but only after the server has
// complained: the gap doubles with each complaint and shrinks with each answer.
type throttle struct {
	narrowest, widest time.Duration
	// turn queues the waiters, so that the oldest ledger is asked for first.
	turn chan struct{}

	mu        sync.Mutex
	gap       time.Duration
	notBefore time.Time
	widenedAt time.Time
	asked     rest
}

// rest is a time without requests that a server has asked for.
type rest struct {
	length time.Duration
	until  time.Time
}

func (r rest) String() string {
	return fmt.Sprintf("it has asked us to wait %s, until %s", r.length.Round(time.Millisecond), r.until.UTC().Format(time.RFC3339))
}

// newThrottle keeps the widest gap, at the default backoff, below the time
// between ledgers: a throttled source must still gain on the network.
func newThrottle(maxBackoff time.Duration) *throttle {
	return &throttle{narrowest: maxBackoff / 200, widest: maxBackoff / 5, turn: make(chan struct{}, 1)}
}

var errResting = errors.New("it has asked for a pause in requests")

// wait returns when a request may be sent. It does not sit out a long pause,
// during which another server might answer.
func (t *throttle) wait(ctx context.Context) error {
	select {
	case t.turn <- struct{}{}:
		defer func() { <-t.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	for {
		t.mu.Lock()
		left := time.Until(t.notBefore)
		if left <= 0 {
			t.notBefore = time.Now().Add(t.gap)
			t.mu.Unlock()
			return nil
		}
		t.mu.Unlock()
		if left > t.widest {
			return errResting
		}
		if err := sleep(ctx, left); err != nil {
			return err
		}
	}
}

// slowDown takes a complaint about a request. Those that were under way
// together count as one.
func (t *throttle) slowDown(sent time.Time, hint time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	if sent.After(t.widenedAt) {
		t.gap, t.widenedAt = min(max(2*t.gap, t.narrowest), t.widest), now
	}
	if until := now.Add(max(t.gap, hint)); until.After(t.notBefore) {
		t.notBefore = until
	}
	if until := now.Add(hint); hint > 0 && until.After(t.asked.until) {
		t.asked = rest{hint, until}
	}
}

// resting returns the rest that the server has asked for, while it lasts.
func (t *throttle) resting() (rest, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.asked, time.Now().Before(t.asked.until)
}

// sitOut returns when no rest is under way.
func (t *throttle) sitOut(ctx context.Context) error {
	for r, resting := t.resting(); resting && ctx.Err() == nil; r, resting = t.resting() {
		_ = sleep(ctx, time.Until(r.until))
	}
	return ctx.Err()
}

func (t *throttle) speedUp() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.gap -= t.gap / 10; t.gap < t.narrowest/5 {
		t.gap = 0
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
