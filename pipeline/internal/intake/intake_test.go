package intake_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"
	"github.com/ThreeDotsLabs/watermill/message/router/middleware"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig/world"
)

// around is a middleware that calls fn before each message is handled.
func around(fn func(*message.Message) error) message.HandlerMiddleware {
	return func(next message.HandlerFunc) message.HandlerFunc {
		return func(msg *message.Message) ([]*message.Message, error) {
			if err := fn(msg); err != nil {
				return nil, err
			}
			return next(msg)
		}
	}
}

var stages = map[string]func(...message.HandlerMiddleware) pipeline.Option{
	"classify": pipeline.WithClassifyMiddleware, "route": pipeline.WithRouteMiddleware, "deliver": pipeline.WithMiddleware,
}

func TestStockMiddlewareWorksOnEveryStage(t *testing.T) {
	for name, stage := range stages {
		// run passes one event through middleware whose innermost layer misbehaves once.
		run := func(t *testing.T, stock message.HandlerMiddleware, fault func(*message.Message) error) (seen error) {
			w, calls := world.New(t), 0
			node := w.Start(t, world.Record("all", pipeline.Subscription{}), stage(func(next message.HandlerFunc) message.HandlerFunc {
				return func(msg *message.Message) ([]*message.Message, error) {
					produced, err := next(msg)
					seen = errors.Join(seen, err)
					return produced, err
				}
			}, stock, around(func(msg *message.Message) error {
				if calls++; calls > 1 {
					return nil
				}
				return fault(msg)
			})))
			w.Chain.Close(rig.Payments("p", 1)...)
			time.Sleep(2 * time.Minute)
			node.Stop()
			rig.Equal(t, "delivered after the fault", rig.IDs(w.Sink.Events()), "p-0")
			return seen
		}
		t.Run(name+"/recoverer", func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				_, recovered := errors.AsType[middleware.RecoveredPanicError](run(t, middleware.Recoverer, func(*message.Message) error { panic("boom") }))
				rig.Equal(t, "the panic became its error", recovered, true)
			})
		})
		t.Run(name+"/timeout", func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				err := run(t, middleware.Timeout(time.Second), func(msg *message.Message) error { return world.Hang(msg.Context(), pipeline.Delivery{}) })
				rig.Equal(t, "the deadline ended the wait", errors.Is(err, context.DeadlineExceeded), true)
			})
		})
		t.Run(name+"/throttle", func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := world.New(t)
				w.Start(t, world.Record("all", pipeline.Subscription{MaxInFlight: 1}), stage(middleware.NewThrottle(1, time.Second).Middleware))
				for i := range 6 {
					w.Chain.Close(rig.Payments(fmt.Sprint(i), 1)...)
				}
				time.Sleep(3500 * time.Millisecond)
				rig.Equal(t, "deliveries in three and a half seconds", len(w.Sink.Events()), 3)
				time.Sleep(3 * time.Second)
			})
		})
	}
}

func TestACorrelationIDGoesFromClassifyToRoute(t *testing.T) {
	t.Parallel()
	w, got := world.New(t), make(chan string, 1)
	w.Start(t, pipeline.WithClassifyMiddleware(middleware.CorrelationID), pipeline.WithRouteMiddleware(around(func(msg *message.Message) error {
		got <- middleware.MessageCorrelationID(msg)
		return nil
	})))
	w.Chain.Close()
	rig.Equal(t, "the id", <-got, "ledger-1")
}

func TestNoMiddlewareCanLoseOrDoubleALedger(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"classify", "route"} {
		w := world.New(t)
		var calls atomic.Int32
		node := w.Start(t, world.Record("all", pipeline.Subscription{}), stages[name](func(next message.HandlerFunc) message.HandlerFunc {
			return func(msg *message.Message) ([]*message.Message, error) {
				switch calls.Add(1) {
				case 1: // swallows it
					return nil, nil
				case 2: // handles it twice, and then fails
					_, _ = next(msg)
					_, _ = next(msg)
					return nil, world.ErrBusy
				}
				produced, err := next(msg)
				return append(produced, produced...), err
			}
		}))
		w.Close(t, node, rig.Payments("p", 2)...)
		w.Close(t, node, rig.Payments("q", 1)...)
		world.AwaitCounts(t, node, pipeline.Counts{Total: 3, Delivered: 3})
		rig.Equal(t, name+": attempts", len(w.Sink.Attempts()), 3)
	}
}

// follower is a chain that notes the accounts for which it is read.
type follower struct {
	*rig.Chain
	mu       sync.Mutex
	readings []string
}

func (*follower) FollowsAccounts() bool { return true }

func (*follower) MayMiss(string, pipeline.Role) string { return "" }

func (f *follower) ReadAccounts(ctx context.Context, accounts []string, after pipeline.Checkpoint, feed pipeline.Feed) error {
	f.mu.Lock()
	f.readings = append(f.readings, fmt.Sprint(accounts, after.LedgerIndex))
	f.mu.Unlock()
	return f.Read(ctx, after, feed)
}

func TestTheSourceIsReadAnewWhenTheWatchedAccountsChange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := world.New(t)
		source := &follower{Chain: w.Chain}
		node := w.Start(t, pipeline.WithSource(source), world.Record("bob", pipeline.Subscription{Match: pipeline.Match{Accounts: []string{"bob"}}}))
		w.Close(t, node)
		world.Create(t, node.Client, pipeline.Subscription{Match: pipeline.Match{Accounts: []string{"alice"}}, Paused: true})
		w.Close(t, node)
		_, err := node.CreateSubscription(t.Context(), pipeline.Subscription{Sink: "recorder", Match: world.Everything})
		world.MustMention(t, err, "name at least one account")
		node.Stop()
		rig.Equal(t, "readings", strings.Join(source.readings, ", "), "[bob] 0, [alice bob] 1")

		node = w.Start(t)
		world.Create(t, node.Client, pipeline.Subscription{})
		node.Stop()
		world.MustMention(t, rig.Must(pipeline.New(w.Options(pipeline.WithSource(source), (&rig.Log{}).Option())...))(t).Run(t.Context()), "wants the ledger events of every account")
	})
}
