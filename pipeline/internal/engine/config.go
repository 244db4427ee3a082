package engine

import (
	"context"
	"log/slog"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/alert"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/catalog"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/manage"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/registry"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/tracing"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/vault"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/pipeline/store"
)

// Config is the options and the stages, in the engine's terms.
type Config struct {
	Open        func(context.Context) (*store.Database, error)
	Source      model.Reader
	Classifiers []model.Classifier
	Router      registry.Router
	Sinks       model.Sinks
	Policy      retry.Policy
	Filters     model.Filters

	Published []model.EventType
	Declared  []manage.Spec

	ClassifyMiddleware, RouteMiddleware, DeliverMiddleware []message.HandlerMiddleware

	Retention                  model.Retention
	DrainTimeout               time.Duration
	SubscriptionLimit          int
	EncryptionKey, OperatorKey string
	Tracer                     tracing.Tracer
	Log                        *slog.Logger
}

// Checked is a config that has passed every check that needs no database.
type Checked struct {
	*Config
	Catalog *catalog.Catalog

	checker  manage.Checker
	declared []*manage.Draft

	observers model.Observers
	changed   persist.Signal
	failure   failure
}

// Check makes those checks. Their warnings go to the context, or else the log.
func (c *Config) Check(ctx context.Context) (_ *Checked, err error) {
	ctx = model.OrLogWarnings(ctx, c.Log)
	if c.Retention.Unmatched > c.Retention.Matched {
		model.Warn(ctx, "unmatched_retention", "is longer than the retention, so events that match nothing are kept for only %s", c.Retention.Matched)
		c.Retention.Unmatched = c.Retention.Matched
	}
	if c.EncryptionKey != "" && utf8.RuneCountInString(c.EncryptionKey) < vault.MinKey {
		model.Warn(ctx, "encryption_key", "has under %d characters, so only a database that already uses it will take it", vault.MinKey)
	}
	k := &Checked{Config: c, changed: persist.NewSignal()}
	if k.Catalog, err = catalog.New(ctx, c.Classifiers, c.Published, alert.Types()); err != nil {
		return nil, err
	}
	k.checker = manage.Checker{Catalog: k.Catalog, Sinks: c.Sinks, Filters: c.Filters, Source: c.Source}
	k.declared, err = k.checker.CheckDeclared(ctx, c.Declared)
	return k, err
}

// failure passes on the first fault that ends the pipeline.
type failure struct {
	once sync.Once
	tell func(error)
}

func (f *failure) fail(err error) { f.once.Do(func() { f.tell(err) }) }
