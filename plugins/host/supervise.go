package host

import (
	"context"
	"fmt"
	"time"

	"github.com/cenkalti/backoff/v4"
)

const (
	firstPause = 100 * time.Millisecond
	// longestPause is under a delivery's usual timeout, so that one event that
	// crashes the plugin does not use up the attempts of those behind it.
	longestPause = 5 * time.Second
	// A process that has lived this long is not in a crash loop.
	steadyAfter = time.Minute
)

// supervise keeps a plugin running until ctx ends, and then stops it.
func (s *Sink) supervise(ctx context.Context, running *instance) error {
	pauses := backoff.NewExponentialBackOff(
		backoff.WithInitialInterval(firstPause), backoff.WithMaxInterval(longestPause), backoff.WithMaxElapsedTime(0))
	for running != nil {
		began := time.Now()
		cause := running.watch(ctx, s.config.FreezeTimeout)
		if ctx.Err() != nil {
			s.announce(nil, errClosed)
			return running.stop()
		}
		s.announce(nil, cause)
		running.discard()
		if running.delivered.Load() || time.Since(began) > steadyAfter {
			pauses.Reset()
		}
		running = s.relaunch(ctx, pauses, cause)
	}
	return nil
}

// relaunch tries until the plugin runs again. It returns nil if ctx ends first.
func (s *Sink) relaunch(ctx context.Context, pauses backoff.BackOff, cause error) *instance {
	for ctx.Err() == nil {
		pause := pauses.NextBackOff()
		s.config.Logger.Error("the plugin is down, and will be restarted", "error", cause, "in", pause.Round(time.Millisecond))
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return nil
		}
		s.restarts.Add(1)
		next, err := launch(ctx, s.config)
		if err == nil {
			s.announce(next, nil)
			return next
		}
		cause = err
		s.announce(nil, cause)
	}
	return nil
}

// watch returns why the instance is of no more use, or nil when ctx ends.
func (in *instance) watch(ctx context.Context, freezeTimeout time.Duration) error {
	checks := time.NewTicker(max(freezeTimeout/4, time.Millisecond))
	defer checks.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-in.process.exited:
			return in.process.exitError()
		case <-checks.C:
		}
		if err := in.ping(ctx, freezeTimeout); err != nil || in.lost.Load() {
			if ctx.Err() == nil && in.process.exitsWithin(exitPatience) {
				return in.process.exitError()
			}
			return fmt.Errorf("it is frozen or cut off, and was killed: no answer to a health check within %s", freezeTimeout)
		}
	}
}
