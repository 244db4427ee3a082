// Package registry is this process's copy of the subscriptions. It feeds the
// router, says who gets an event, and says what must be read and classified.
package registry

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/catalog"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/vault"
	"github.com/xrnotifyd/xrnotify/pipeline/route"
)

// Tx is what the registry needs of the database.
type Tx interface {
	vault.Reader
	Era() int64
	Lock() (revision int64, _ error)
	KeepAlive() error
	SubscriptionsChanged(since int64) (_ []model.Subscription, revision int64, _ error)
	EventTypes() ([]model.KnownType, error)
}

// Router is a pipeline.Router.
type Router interface {
	Put(route.Rule)
	Remove(subscriptionID string)
	Route(*model.Facts) []string
}

// Config sets up a [Registry].
type Config struct {
	DB        persist.DB[Tx]
	Catalog   *catalog.Catalog
	Router    Router
	Filters   model.Filters
	Sinks     model.Sinks
	Keeper    *vault.Keeper
	Observers *model.Observers
	Log       *slog.Logger
	// Retention is how long one whose declaration is away is given deliveries.
	Retention time.Duration
	// Following says that the source needs to know the watched accounts.
	Following bool
}

// Registry is safe for concurrent use.
type Registry struct {
	Config

	mu            sync.Mutex
	era, revision int64
	byID          map[string]*Subscription
	bySeq         map[int64]*Subscription
	follower      func(*Subscription)
	// needs is nil when it must be worked out again.
	needs *Needs
	// complaints paces the log lines about filters.
	complaints rate.Sometimes
}

// New returns an empty registry.
func New(c Config) *Registry {
	return &Registry{Config: c, byID: map[string]*Subscription{}, bySeq: map[int64]*Subscription{}, complaints: rate.Sometimes{Interval: time.Minute}}
}

// CatchUp loads what has changed, if the copy is older than a revision. In a new
// era of the database it loads everything again.
func (r *Registry) CatchUp(tx Tx, revision int64) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.catchUp(tx, revision)
}

// Refresh has this node act on a change before the caller hears that it is made.
// If it cannot, the watcher catches up a moment later.
func (r *Registry) Refresh(ctx context.Context) {
	r.mu.Lock()
	running := r.follower != nil
	r.mu.Unlock()
	if running {
		_ = r.Load(ctx)
	}
}

// Load brings the copy up to date.
func (r *Registry) Load(ctx context.Context) error {
	return r.DB.Read(ctx, func(tx Tx) error { return r.CatchUp(tx, model.Newest) })
}

// Sync takes the state row, so that the copy is right until the transaction ends.
func (r *Registry) Sync(tx Tx) error {
	revision, err := tx.Lock()
	if err != nil {
		return err
	}
	return r.CatchUp(tx, revision)
}

var errStale = errors.New("the database changed during a transaction")

func (r *Registry) catchUp(tx Tx, revision int64) error {
	switch {
	case tx.Era() < r.era:
		return errStale
	case tx.Era() > r.era:
		r.era, r.revision = tx.Era(), -1
	case r.revision >= revision:
		return nil
	}
	since := max(r.revision, 0)
	rows, revision, err := tx.SubscriptionsChanged(since)
	if err == nil && r.revision < 0 {
		r.forgetAllBut(rows)
	}
	if err == nil && len(rows) > 0 {
		err = r.applyAll(tx, rows, since)
	}
	if err == nil {
		r.revision = max(since, revision)
	}
	return err
}

// forgetAllBut drops what the database no longer has. The rest stays until it is
// replaced, since a load that failed halfway would make it look deleted.
func (r *Registry) forgetAllBut(rows []model.Subscription) {
	seqs := make(map[string]int64, len(rows))
	for _, row := range rows {
		seqs[row.ID] = row.Seq
	}
	for id, s := range r.byID {
		if seqs[id] != s.Seq {
			r.Router.Remove(id)
			delete(r.byID, id)
			delete(r.bySeq, s.Seq)
		}
	}
	r.needs = nil
}

func (r *Registry) applyAll(tx Tx, rows []model.Subscription, since int64) error {
	// Any node may route any event, so wildcards cover the types of them all.
	// Read after the rows, those are at least as new.
	types, err := tx.EventTypes()
	if err != nil {
		return err
	}
	opener, err := r.Keeper.Opener(tx)
	if err != nil {
		return err
	}
	known := knownOf(append(types, r.Catalog.Known()...))
	for i, row := range rows {
		rows[i] = model.Subscription{} // its accounts are many times larger here than in the router
		if err := model.CatchPanic(func() error { r.apply(row, row.RuleRevision > since, opener, known); return tx.KeepAlive() }); err != nil {
			return fmt.Errorf("load the subscription %s: %w", row.ID, err)
		}
	}
	return nil
}

func (r *Registry) apply(row model.Subscription, ruleChanged bool, opener vault.Vault, known known) {
	s, old := &Subscription{Subscription: row}, r.byID[row.ID]
	if row.Deleted {
		r.Router.Remove(row.ID)
		delete(r.byID, row.ID)
		delete(r.bySeq, row.Seq)
		r.needs = nil
	} else {
		var damage error
		if s, damage = r.Open(row, opener); old != nil && !ruleChanged {
			s.rule = old.rule
		} else {
			s.rule, r.needs = r.putRule(s, row.Accounts, known), nil
		}
		if old == nil || ruleChanged {
			r.report(s, damage)
		}
		r.byID[s.ID], r.bySeq[s.Seq] = s, s
	}
	if r.follower != nil {
		r.follower(s)
	}
}

// report says what is amiss with a subscription. Nothing that is stored may stop
// the others, so that is all that is done about it.
func (r *Registry) report(s *Subscription, damage error) {
	switch {
	case damage != nil || s.broken != nil:
		r.Log.Error("a stored webhook cannot be used until it is mended; its events are kept for it", s.Attr(), "tenant", s.Tenant, "error", errors.Join(damage, s.broken))
	case s.Sink == nil && s.Active:
		r.Log.Warn("this process lacks a subscription's sink, so its deliveries wait for one that has it", s.Attr(), "sink", s.Settings.Sink)
	case s.Tenant != model.DefaultTenant && s.Settings.Sink != model.DefaultSink && !s.Declared && s.AwaySince.IsZero():
		r.Log.Warn("a tenant's webhook sends to one of the operator's sinks. It goes on, but no new one can be made: delete it unless that is meant",
			s.Attr(), "tenant", s.Tenant, "sink", s.Settings.Sink)
	}
}

// Follow calls fn for every subscription now, and for each one that changes,
// until it is called with nil.
func (r *Registry) Follow(fn func(*Subscription)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.follower = fn; fn != nil {
		for _, s := range r.byID {
			fn(s)
		}
	}
}

// Visit calls fn for subscriptions, while none of them can change.
func (r *Registry) Visit(seqs []int64, fn func(*Subscription)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, seq := range seqs {
		if s := r.bySeq[seq]; s != nil {
			fn(s)
		}
	}
}

// Get returns a subscription, or nil.
func (r *Registry) Get(seq int64) (s *Subscription) {
	r.Visit([]int64{seq}, func(found *Subscription) { s = found })
	return s
}

// All returns every subscription.
func (r *Registry) All() []*Subscription {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Collect(maps.Values(r.bySeq))
}
