package retry

import (
	"errors"
	"time"
)

// maxDelay caps a sink's request to wait.
const maxDelay = 24 * time.Hour

type permanentError struct{ error }

func (e permanentError) Unwrap() error { return e.error }

// Permanent marks err as one that no retry can mend: the delivery fails at
// once. It returns nil for nil.
func Permanent(err error) error {
	if err == nil {
		return nil
	}
	return permanentError{err}
}

// IsPermanent reports whether err is or wraps a [Permanent] error.
func IsPermanent(err error) bool {
	_, ok := errors.AsType[permanentError](err)
	return ok
}

type delayedError struct {
	error
	delay time.Duration
}

func (e delayedError) Unwrap() error { return e.error }

// After asks that the attempt after err come no sooner than delay, which is
// capped at 24 hours. It can lengthen the policy's wait; it neither shortens it
// nor adds an attempt. It returns nil for nil.
func After(delay time.Duration, err error) error {
	if err == nil {
		return nil
	}
	return delayedError{err, min(max(delay, 0), maxDelay)}
}

// Delay returns the wait that err asks for through [After], or 0.
func Delay(err error) time.Duration {
	e, _ := errors.AsType[delayedError](err)
	return e.delay
}
