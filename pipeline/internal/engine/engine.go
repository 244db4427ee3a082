// Package engine composes the duties with fx: parts.go makes each from its config
// and the others that it needs, and the lifecycle here starts them in order and
// stops them in reverse. It is the only package that knows them all, or sqlstore.
package engine

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"go.uber.org/fx"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/alert"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/delivery"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/intake"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/manage"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/membership"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/registry"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/replay"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/routing"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/upkeep"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/vault"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/watch"
)

// Duties is the parts, as fx has made them.
type Duties struct {
	fx.In

	*Checked
	DB       *sqlstore.DB
	Keeper   *vault.Keeper
	Registry *registry.Registry
	Manage   *manage.Service
	Alerts   *alert.Alerts
	Delivery *delivery.Dispatcher
	Member   *membership.Member
	Routing  *routing.Router
	Intake   *intake.Intake
	Replay   *replay.Service
	Upkeep   *upkeep.Upkeep
	Watcher  *watch.Watcher
}

// Engine is the duties on an open database. It runs once.
type Engine struct {
	Duties
	// Started is closed once it runs.
	Started chan struct{}

	used, running atomic.Bool
	closeDB       func() error
}

// New returns the engine of those duties.
func New(d Duties) *Engine {
	return &Engine{Duties: d, Started: make(chan struct{}), closeDB: sync.OnceValue(d.DB.Close)}
}

// bind puts each step of the start and the stop into a lifecycle.
func (e *Engine) bind(lifecycle fx.Lifecycle, fail func(error)) {
	var unlock func() error
	lifecycle.Append(fx.StartStopHook(func() (err error) {
		if e.used.Swap(true) {
			return errors.New("this pipeline has already been run or closed: make a new one")
		}
		e.failure.tell = fail
		if unlock, err = e.DB.Lock(); err != nil {
			return errors.Join(err, e.closeDB())
		}
		return nil
	}, func() error { return errors.Join(e.closeDB(), unlock()) }))

	// All that can refuse the start comes before anything is read or sent.
	lifecycle.Append(fx.StartHook(e.Member.EvictFrozen))
	lifecycle.Append(fx.StartHook(e.Intake.CheckNetwork))
	lifecycle.Append(fx.StartHook(e.Keeper.Unlock))
	for _, name := range slices.Sorted(maps.Keys(e.Sinks)) {
		lifecycle.Append(sinkHook(name, e.Sinks[name]))
	}
	lifecycle.Append(fx.StartHook(e.Manage.Declare))
	lifecycle.Append(fx.StartHook(e.Registry.Load))
	lifecycle.Append(fx.StartHook(e.Intake.CheckSubscriptions))

	// A stop ends what brings work, then the right to make attempts, and last what records them.
	for _, duty := range []interface {
		Start(context.Context) error
		Stop(context.Context) error
	}{e.Delivery, e.Member, e.Routing, e.Alerts, e.Replay, e.Upkeep, e.Watcher, e.Intake} {
		lifecycle.Append(fx.StartStopHook(duty.Start, duty.Stop))
	}
	lifecycle.Append(fx.StartStopHook(func(ctx context.Context) error {
		if err := ctx.Err(); err != nil { // the host has given up on the start, and will not stop us
			return err
		}
		e.running.Store(true)
		close(e.Started)
		return nil
	}, func() { e.running.Store(false) }))
}

func sinkHook(name string, s *model.Sink) (hook fx.Hook) {
	wrap := func(doing string, err error) error {
		if err != nil {
			return fmt.Errorf("%s the sink %q: %w", doing, name, err)
		}
		return nil
	}
	if s.Start != nil {
		hook.OnStart = func(ctx context.Context) error { return wrap("start", s.Start(ctx)) }
	}
	if s.Close != nil {
		hook.OnStop = func(context.Context) error { return wrap("close", s.Close()) }
	}
	return hook
}

// Hook starts and stops the engine, through a lifecycle of its own. Once a context
// has ended fx calls no more hooks, not even to undo a start, so the steps cannot
// share the host's. It calls fail, at most once, if the engine later cannot go on.
func (e *Engine) Hook(fail func(error)) fx.Hook {
	steps := &patientLifecycle{}
	app := fx.New(fx.NopLogger, fx.Invoke(func(lifecycle fx.Lifecycle) {
		steps.Lifecycle = lifecycle
		e.bind(steps, fail)
	}))
	return fx.Hook{OnStart: steps.during(app.Start), OnStop: steps.during(app.Stop)}
}

// Run runs the engine until ctx ends or it fails.
func (e *Engine) Run(ctx context.Context) error {
	failed := make(chan error, 1)
	hook, patient := e.Hook(func(err error) { failed <- err }), context.WithoutCancel(ctx)
	if err := hook.OnStart(ctx); err != nil {
		if ctx.Err() != nil {
			return nil
		}
		return err
	}
	select {
	case <-ctx.Done():
		return hook.OnStop(patient)
	case err := <-failed:
		return errors.Join(err, hook.OnStop(patient))
	}
}

// patientLifecycle gives its hooks the caller's context, and fx one that never ends.
type patientLifecycle struct {
	fx.Lifecycle
	ctx context.Context
}

func (l *patientLifecycle) during(phase func(context.Context) error) func(context.Context) error {
	return func(ctx context.Context) error {
		l.ctx = ctx
		return phase(context.WithoutCancel(ctx))
	}
}

func (l *patientLifecycle) Append(h fx.Hook) {
	if start := h.OnStart; start != nil {
		h.OnStart = func(context.Context) error { return start(l.ctx) }
	}
	if stop := h.OnStop; stop != nil {
		h.OnStop = func(context.Context) error { return stop(l.ctx) }
	}
	l.Lifecycle.Append(h)
}

// Close closes the database of an engine that is not running.
func (e *Engine) Close() error {
	if e.running.Load() {
		return errors.New("the pipeline is running: end the context given to Run")
	}
	e.used.Store(true)
	return e.closeDB()
}

// Observe adds hooks.
func (e *Engine) Observe(h model.Hooks) { e.observers.Add(h) }

// Ready returns nil if the engine runs, and events can get through it.
func (e *Engine) Ready(ctx context.Context) error {
	if !e.running.Load() {
		return errors.New("the pipeline is not running")
	}
	if err := e.DB.Probe(ctx); err != nil {
		return fmt.Errorf("the database does not answer, or cannot be used: %w", err)
	}
	if e.Member.Lapsed() {
		return errors.New("the database does not answer, or cannot be used: this node's heartbeat has not been committed in time, " +
			"as when commits wait for a synchronous replica that is down, so it sends nothing until it has joined again")
	}
	if err := e.Routing.Trouble(); err != nil {
		return fmt.Errorf("events cannot be routed: %w", err)
	}
	source, err := e.Intake.State(ctx)
	if err == nil && source.Status.State == "stuck" {
		return fmt.Errorf("the source is stuck: %s", source.Status.Error)
	}
	return err
}

// ChangeKey encrypts the secrets with another key. Nothing may be running, since
// that would be left with the old one.
func (e *Engine) ChangeKey(ctx context.Context, key string) (err error) {
	const stopFirst = "stop every node before you change the encryption key"
	unlock, err := e.DB.Lock()
	if err != nil {
		return model.Conflict("%s: %v", stopFirst, err)
	}
	defer func() { err = errors.Join(err, unlock()) }()
	if nodes, err := persist.Get(ctx, e.Member.DB, membership.Tx.Nodes); err != nil {
		return err
	} else if len(nodes) > 0 {
		return model.Conflict("%s; still running: %d", stopFirst, len(nodes))
	}
	return e.Keeper.Change(ctx, key)
}
