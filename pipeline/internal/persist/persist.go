// Package persist is how a duty keeps going: its narrow view of the database,
// trying again without limit or flooding the log, and loops that stop together.
package persist

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/cenkalti/backoff/v4"
)

const logEvery = 30 * time.Second

// Trouble paces and reports the failures of one activity.
type Trouble struct {
	Log *slog.Logger
	// Doing completes "cannot …".
	Doing string

	backoff  backoff.BackOff
	loggedAt time.Time
}

// Failed reports a failure and returns how long to wait before the next try.
func (t *Trouble) Failed(err error) time.Duration {
	if t.backoff == nil {
		t.backoff = backoff.NewExponentialBackOff(
			backoff.WithInitialInterval(50*time.Millisecond), backoff.WithMaxInterval(time.Second), backoff.WithMaxElapsedTime(0))
	}
	if time.Since(t.loggedAt) >= logEvery {
		t.loggedAt = time.Now()
		t.Log.Error("database trouble: cannot "+t.Doing+"; trying again", "error", err)
	}
	return t.backoff.NextBackOff()
}

// Worked reports a success.
func (t *Trouble) Worked() {
	if t.backoff != nil {
		t.backoff, t.loggedAt = nil, time.Time{}
		t.Log.Info("database recovered: can " + t.Doing + " again")
	}
}

// Final marks an error that [Do] must return and not retry.
func Final(err error) error { return backoff.Permanent(err) }

// Do calls try until it works, gives a [Final] error, or ctx ends.
func Do(ctx context.Context, log *slog.Logger, doing string, try func() error) error {
	trouble := Trouble{Log: log, Doing: doing}
	for {
		err := try()
		if final, ok := errors.AsType[*backoff.PermanentError](err); ok {
			return final.Err
		}
		if err == nil {
			trouble.Worked()
			return nil
		}
		if ctx.Err() != nil || !Sleep(ctx, trouble.Failed(err)) {
			return ctx.Err()
		}
	}
}
