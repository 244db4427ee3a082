// Package watch is how every duty learns that it has work. After each commit,
// here or on another node, it reads one row, the pulse, and passes it on.
package watch

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/delivery"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/registry"
)

const (
	// pollEvery covers for wake-ups that never come: those of another process
	// on SQLite, and of other nodes behind a pooler.
	pollEvery = time.Second
	// eagerPoll applies for eagerFor after a host's transaction has published.
	eagerPoll = 10 * time.Millisecond
	eagerFor  = 2 * time.Second
)

// Tx is what watching needs of the database.
type Tx interface {
	registry.Tx
	delivery.Tx
	Pulse() (model.Pulse, error)
}

// Config sets up a [Watcher].
type Config struct {
	DB persist.DB[Tx]
	// Changed is set whenever the database may have something new.
	Changed persist.Signal
	// Listen, unless it is nil, calls wake for the commits of others until it fails.
	Listen   func(ctx context.Context, wake func()) error
	Registry *registry.Registry
	Lanes    *delivery.Dispatcher
	// Notice is given each pulse, once those two have caught up with it.
	Notice func(model.Pulse)
	Fail   func(error)
	Log    *slog.Logger
}

// Watcher is the duty.
type Watcher struct {
	Config
	persist.Loops
	// hears says that notifications arrive.
	hears      atomic.Bool
	expectedAt atomic.Pointer[time.Time]
}

// New returns the duty.
func New(c Config) *Watcher {
	w := &Watcher{Config: c}
	if w.Run = append(w.Run, w.watch); c.Listen != nil {
		w.Run = append(w.Run, w.listen)
	}
	return w
}

// Expect says that a host's transaction may be about to commit an event.
func (w *Watcher) Expect() {
	if !w.hears.Load() {
		w.expectedAt.Store(new(time.Now()))
		w.Changed.Set()
	}
}

func (w *Watcher) watch(ctx context.Context) {
	for {
		err := persist.Do(ctx, w.Log, "look for new work", func() error {
			err := w.DB.Read(ctx, w.takePulse)
			if errors.Is(err, model.ErrFatal) {
				w.Fail(err) // to go on would be to keep leases that it cannot serve
				return persist.Final(err)
			}
			return err
		})
		wait := pollEvery
		if at := w.expectedAt.Load(); at != nil && time.Since(*at) < eagerFor {
			wait = eagerPoll
		}
		if err != nil || !w.Changed.Wait(ctx, wait) {
			return
		}
	}
}

func (w *Watcher) takePulse(tx Tx) error {
	pulse, err := tx.Pulse()
	if err != nil {
		return err
	}
	if err := w.Registry.CatchUp(tx, pulse.Revision); err != nil {
		return err
	}
	w.Notice(pulse)
	return w.Lanes.CatchUp(tx, pulse.LastDelivery)
}

func (w *Watcher) listen(ctx context.Context) {
	for {
		err := w.Listen(ctx, func() {
			w.hears.Store(true)
			w.Changed.Set()
		})
		w.hears.Store(false)
		if !persist.Sleep(ctx, pollEvery) {
			return
		}
		w.Log.Debug("not listening for other nodes; polling covers for it", "error", err)
	}
}
