// Package retry decides what follows a failed attempt. A [Policy] gives the
// waits, a sink can overrule it with [Permanent] or [After], and [Middleware]
// turns the result into a next attempt that is stored, not slept on.
package retry

import (
	"math/rand/v2"
	"time"

	"github.com/cenkalti/backoff/v4"
)

// Policy gives the waits between the attempts of a delivery. It keeps no state,
// since the next attempt may be made after a restart or by another node.
type Policy interface {
	// Next returns the wait after the given number of failed attempts, counted
	// from 1, or false to give up.
	Next(failures int) (time.Duration, bool)
}

// Schedule is a [Policy] that lists its waits. Five waits mean six attempts.
// Each wait is varied by up to 10% either way, so that deliveries that failed
// together do not come back together.
type Schedule []time.Duration

// Default returns the schedule that applies when no other does: 1m, 5m, 30m,
// 2h and 8h.
func Default() Schedule {
	return Schedule{time.Minute, 5 * time.Minute, 30 * time.Minute, 2 * time.Hour, 8 * time.Hour}
}

// Next implements [Policy].
func (s Schedule) Next(failures int) (time.Duration, bool) {
	if failures < 1 || failures > len(s) {
		return 0, false
	}
	return time.Duration(float64(s[failures-1]) * (0.9 + 0.2*rand.Float64())), true
}

// BackOff is a [Policy] made of a factory of [backoff.BackOff] values. Each
// decision steps a fresh one from the stored count of attempts, so limit it
// with [backoff.WithMaxRetries]: a limit on elapsed time is never reached.
type BackOff func() backoff.BackOff

// Next implements [Policy].
func (f BackOff) Next(failures int) (time.Duration, bool) {
	b := f()
	b.Reset()
	var wait time.Duration
	for range failures {
		if wait = b.NextBackOff(); wait == backoff.Stop {
			return 0, false
		}
	}
	return wait, true
}
