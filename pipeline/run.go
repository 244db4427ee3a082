package pipeline

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/dispatch"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

// lastWords is how long a stop waits for what it has cancelled.
const lastWords = 2 * time.Second

// crew is a set of goroutines that stop together.
type crew struct {
	ctx    context.Context
	cancel context.CancelFunc
	wg     sync.WaitGroup
}

func newCrew(ctx context.Context) *crew {
	c := &crew{}
	c.ctx, c.cancel = context.WithCancel(ctx)
	return c
}

func (c *crew) add(fn func(context.Context)) { c.wg.Go(func() { fn(c.ctx) }) }

func (c *crew) stop() {
	c.cancel()
	c.wg.Wait()
}

// run is a pipeline while it runs.
type run struct {
	*Pipeline
	fail       func(error)
	dispatcher *dispatch.Dispatcher
	handlers   *message.Router
	inbox      inbox

	// A stop ends these in turn: what brings work, the right to make attempts,
	// and what records them.
	intake, leases, recording *crew
	cleanups                  []func() error

	queued, routed, unindexed, moved, replaying, rebalance persist.Signal

	// wokenFor is the last delivery whose lane has been told of it.
	wokenFor atomic.Int64
	// sweepLimit is the last event that an earlier run could have kept as recent.
	sweepLimit int64
	// leadsSource and leadsChores say which duties are this node's at present.
	leadsSource, leadsChores atomic.Bool
	// sourceEnded says that the source has nothing more to read.
	sourceEnded  atomic.Bool
	sourceStatus atomic.Pointer[SourceStatus]
	sourceMoves  atomic.Int64
}

// start returns once the pipeline is running. It calls fail, at most once, if
// the pipeline later cannot go on.
func (p *Pipeline) start(ctx context.Context, fail func(error)) (*run, error) {
	if p.used.Swap(true) {
		return nil, errors.New("this pipeline has already been run or closed: make a new one")
	}
	var failOnce sync.Once
	life := context.WithoutCancel(ctx)
	r := &run{
		Pipeline: p, fail: func(err error) { failOnce.Do(func() { fail(err) }) },
		intake: newCrew(life), leases: newCrew(life), recording: newCrew(life),
		queued: persist.NewSignal(), routed: persist.NewSignal(), moved: persist.NewSignal(),
		replaying: persist.NewSignal(), rebalance: persist.NewSignal(), unindexed: persist.NewSignal(),
		cleanups: []func() error{p.closeDB},
	}
	r.inbox = inbox{stop: r.intake.ctx, messages: make(chan *message.Message)}
	r.dispatcher = dispatch.New(p.db, p.log, r.disableIfDead)
	pulse, err := r.prepare(ctx)
	if err == nil {
		err = r.startHandlers()
	}
	if err != nil {
		return nil, errors.Join(err, r.cleanUp())
	}
	r.wokenFor.Store(pulse.LastDelivery)
	p.running.Store(r)
	r.recording.add(r.dispatcher.Record)
	r.intake.add(func(ctx context.Context) { r.watch(ctx, pulse) })
	r.intake.add(r.runReplays)
	r.intake.add(r.keepHouse)
	r.intake.add(r.prune)
	if p.base.Listen != nil {
		r.intake.add(r.listen)
	}
	if p.base.Lock != nil {
		r.workAlone()
	} else {
		r.leases.add(r.workInCluster)
	}
	close(p.started)
	return r, nil
}

// prepare does all that can refuse the start, and loads the subscriptions.
func (r *run) prepare(ctx context.Context) (pulse sqlstore.Pulse, _ error) {
	if r.base.Lock != nil {
		unlock, err := r.base.Lock()
		if err != nil {
			return pulse, err
		}
		// Released last, when the database is closed.
		r.cleanups = slices.Insert(r.cleanups, 0, unlock)
	}
	if r.base.Lock == nil { // a frozen node may hold locks that the start needs
		if err := r.db.WriteAhead(ctx, (*sqlstore.Tx).Evict); err != nil {
			return pulse, fmt.Errorf("look for other nodes: %w", err)
		}
	}
	source, err := sqlstore.Get(ctx, r.db, (*sqlstore.Tx).Source)
	if err != nil {
		return pulse, fmt.Errorf("read the checkpoint: %w", err)
	}
	if err := source.CheckNetwork(r.network()); err != nil {
		return pulse, err
	}
	if err := r.unlockSecrets(ctx); err != nil {
		return pulse, err
	}
	if err := r.startSinks(ctx); err != nil {
		return pulse, err
	}
	if err := r.saveDeclared(ctx); err != nil {
		return pulse, fmt.Errorf("save the declared subscriptions: %w", err)
	}
	err = r.db.Read(ctx, func(tx *sqlstore.Tx) (err error) {
		if r.sweepLimit, err = tx.LastEvent(); err != nil {
			return err
		}
		if pulse, err = tx.Pulse(); err != nil {
			return err
		}
		return r.registry.refresh(tx)
	})
	return pulse, err
}

func (r *run) startSinks(ctx context.Context) error {
	for _, name := range slices.Sorted(maps.Keys(r.sinks)) {
		if s, ok := r.sinks[name].(interface{ Start(context.Context) error }); ok {
			if err := s.Start(ctx); err != nil {
				return fmt.Errorf("start the sink %q: %w", name, err)
			}
		}
		if s, ok := r.sinks[name].(io.Closer); ok {
			r.cleanups = append(r.cleanups, func() error {
				if err := s.Close(); err != nil {
					return fmt.Errorf("close the sink %q: %w", name, err)
				}
				return nil
			})
		}
	}
	return nil
}

// startHandlers runs the three handlers on a watermill router.
func (r *run) startHandlers() (err error) {
	// The handlers report their own trouble, and return no errors.
	if r.handlers, err = message.NewRouter(message.RouterConfig{CloseTimeout: lastWords}, nil); err != nil {
		return err
	}
	topic, err := r.topic()
	if err != nil {
		return err
	}
	r.handlers.AddConsumerHandler("classify", "source", r.inbox, r.classifyBatches)
	r.handlers.AddConsumerHandler("route", sqlstore.Topic, topic, sqlstore.Gather)
	r.handlers.AddConsumerHandler("deliver", "deliveries", r.dispatcher, r.deliver).AddMiddleware(r.deliveryMiddleware()...)

	failed := make(chan error, 1)
	r.recording.add(func(ctx context.Context) { failed <- r.handlers.Run(context.WithoutCancel(ctx)) })
	select {
	case <-r.handlers.Running():
		return nil
	case err := <-failed:
		return fmt.Errorf("start the handlers: %w", err)
	}
}

// stop drains, within ctx's deadline if it has one.
func (r *run) stop(ctx context.Context) error {
	defer r.running.Store(nil)
	patience := r.drainTimeout
	if deadline, ok := ctx.Deadline(); ok {
		patience = min(patience, time.Until(deadline)-2*lastWords)
	}
	r.intake.cancel()
	// The router cancels its handlers as soon as it is closed, so drain first.
	if !r.drain(patience) {
		r.log.Warn("stopping with attempts unfinished or unrecorded; they will be made again")
		r.leases.cancel()
		r.drain(lastWords)
	}
	r.leases.stop()
	r.intake.stop()
	err := r.dispatcher.Close()
	if r.handlers.Close() != nil {
		err = errors.New("a sink or classifier did not return when its context ended, and was left running")
	}
	r.recording.stop()
	r.dispatcher.Wait()
	return errors.Join(err, r.cleanUp())
}

func (r *run) drain(timeout time.Duration) bool {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	return r.dispatcher.Drain(ctx)
}

func (r *run) cleanUp() (err error) {
	for _, cleanup := range slices.Backward(r.cleanups) {
		err = errors.Join(err, cleanup())
	}
	return err
}
