package pipeline

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"go.uber.org/dig"
	"go.uber.org/fx"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
	"github.com/xrnotifyd/xrnotify/pipeline/store"
)

// Pipeline is a set of stages on an open database. Its methods are safe for
// concurrent use, and all but [Pipeline.Ready] work before it runs.
type Pipeline struct {
	*config
	base     *store.Database
	db       *sqlstore.DB
	catalog  *catalog
	registry *registry
	drafts   []*draft // the declared subscriptions, checked
	keeper   secretKeeper
	hooks    hookList

	// changed is set whenever the database may have something new.
	changed persist.Signal
	// expectUntil is until when, in Unix milliseconds, a host's transaction may
	// be about to commit an event that nobody will announce.
	expectUntil atomic.Int64

	used    atomic.Bool
	running atomic.Pointer[run]
	started chan struct{}
	closeDB func() error
}

// New builds the fx module of [Module] and returns its pipeline, with the
// database open and migrated. Run it, or else close it.
func New(opts ...Option) (*Pipeline, error) {
	var p *Pipeline
	if err := fx.New(fx.NopLogger, Module(opts...), fx.Populate(&p)).Err(); err != nil {
		return nil, dig.RootCause(err)
	}
	return p, nil
}

// open checks everything that it can before it touches the database.
func open(c *config) (_ *Pipeline, err error) {
	c.require(c.store != nil, "the pipeline has no store: add one, such as pipeline.WithStore(sqlite.File(\"events.db\"))")
	c.require(c.source == nil || len(c.classifiers) > 0, "the pipeline has a source but no classifier, so everything it read would be dropped: add pipeline.WithClassifier")
	c.require(!slices.Contains(c.classifiers, nil), "a classifier is nil")
	c.require(c.router != nil, "the router is nil")
	c.require(c.policy != nil, "the retry policy is nil")
	if err := errors.Join(c.faults...); err != nil {
		return nil, err
	}
	p := &Pipeline{config: c, changed: persist.NewSignal(), started: make(chan struct{})}
	p.registry = newRegistry(p)
	if p.catalog, err = newCatalog(c.classifiers, c.published); err != nil {
		return nil, err
	}
	ctx := context.Background()
	if err := p.checkDeclared(ctx); err != nil {
		return nil, err
	}
	if p.base, err = c.store.Open(ctx); err != nil {
		return nil, err
	}
	if p.db, err = sqlstore.New(ctx, p.base, p.changed.Set); err != nil {
		return nil, errors.Join(fmt.Errorf("open the store: %w", err), p.base.Close())
	}
	p.closeDB = sync.OnceValue(p.db.Close)
	return p, nil
}

// Run runs the pipeline until ctx ends, and then stops gracefully: it reads no
// more, lets the attempts in flight finish, records them, closes the sinks and
// the database, and returns nil. It returns an error if it cannot start, or
// cannot go on, as when the source fails for good. A pipeline runs once.
func (p *Pipeline) Run(ctx context.Context) error {
	failed := make(chan error, 1)
	r, err := p.start(ctx, func(err error) { failed <- err })
	if err != nil {
		if ctx.Err() != nil {
			return nil
		}
		return err
	}
	select {
	case <-ctx.Done():
	case err = <-failed:
	}
	return errors.Join(err, r.stop(context.WithoutCancel(ctx)))
}

// Started returns a channel that is closed once the pipeline runs: its sinks
// have started and its declared subscriptions are saved. It stays open if the
// start fails.
func (p *Pipeline) Started() <-chan struct{} { return p.started }

// Close closes the database of a pipeline that was not run. After Run has
// returned it does nothing.
func (p *Pipeline) Close() error {
	if p.running.Load() != nil {
		return errors.New("the pipeline is running: end the context given to Run")
	}
	p.used.Store(true)
	return p.closeDB()
}
