package retry

import (
	"time"

	"github.com/ThreeDotsLabs/watermill/message"
)

// Verdict is what becomes of a message after an attempt.
type Verdict struct {
	// Err is nil if the attempt succeeded.
	Err error
	// Again says that there is to be another attempt, after Wait.
	Again bool
	Wait  time.Duration
}

// Journal is the durable memory behind [Middleware].
type Journal interface {
	// Progress returns the message's policy, and how many attempts have failed
	// before this one.
	Progress(msg *message.Message) (policy Policy, failures int)
	// Record keeps the verdict, and sees to it that the message comes again if
	// the verdict says so.
	Record(msg *message.Message, v Verdict)
}

// Middleware returns watermill middleware that hands the result of each attempt
// to the journal and acknowledges the message. Unlike watermill's own Retry, it
// never sleeps, so a wait holds no goroutine and survives a restart. Every
// pipeline has it around its deliver handler.
func Middleware(j Journal) message.HandlerMiddleware {
	return func(next message.HandlerFunc) message.HandlerFunc {
		return func(msg *message.Message) ([]*message.Message, error) {
			produced, err := next(msg)
			if err == nil {
				j.Record(msg, Verdict{})
				return produced, nil
			}
			v := Verdict{Err: err}
			if !IsPermanent(err) {
				policy, failures := j.Progress(msg)
				if wait, again := policy.Next(failures + 1); again {
					v.Again, v.Wait = true, max(wait, Delay(err))
				}
			}
			j.Record(msg, v)
			return nil, nil
		}
	}
}
