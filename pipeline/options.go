package pipeline

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/pipeline/store"
)

// Store is where a pipeline keeps its state. The sqlite and postgres packages
// under store each have one.
type Store interface {
	// Open connects, and brings the schema up to date.
	Open(ctx context.Context) (*store.Database, error)
}

// Option configures [New] or [Module].
type Option func(*config)

type config struct {
	store       Store
	source      Source
	classifiers Classifiers
	router      Router
	sinks       Sinks
	policy      retry.Policy

	filters    FilterCompiler
	middleware []message.HandlerMiddleware
	published  []EventType
	declared   []Subscription
	log        *slog.Logger

	retention, unmatchedRetention time.Duration
	drainTimeout                  time.Duration
	encryptionKey, operatorKey    string

	faults []error
}

const minOperatorKey = 24

func newConfig(opts []Option) (*config, error) {
	c := &config{
		router: NewRouter(), sinks: Sinks{}, policy: retry.Default(), log: slog.Default(),
		retention: 30 * 24 * time.Hour, drainTimeout: 20 * time.Second,
	}
	for _, opt := range opts {
		opt(c)
	}
	c.require(c.log != nil, "the logger is nil")
	c.require(c.retention > 0, "the retention must be more than 0")
	c.require(c.unmatchedRetention >= 0, "the unmatched retention cannot be negative")
	c.require(c.operatorKey == "" || len(c.operatorKey) >= minOperatorKey, "the operator's key must have at least %d characters", minOperatorKey)
	return c, errors.Join(c.faults...)
}

func (c *config) require(ok bool, format string, args ...any) {
	if !ok {
		c.faults = append(c.faults, fmt.Errorf(format, args...))
	}
}

// WithStore sets the database. It is the only option that is required.
func WithStore(s Store) Option { return func(c *config) { c.store = s } }

// WithSource sets the source. Without one, the pipeline carries only the host's
// own events and what is already in the database.
func WithSource(s Source) Option { return func(c *config) { c.source = s } }

// WithClassifier adds classifiers.
func WithClassifier(classifiers ...Classifier) Option {
	return func(c *config) { c.classifiers = append(c.classifiers, classifiers...) }
}

// WithRouter replaces the default router.
func WithRouter(r Router) Option { return func(c *config) { c.router = r } }

// WithSink adds a sink under a name, by which subscriptions choose it. The one
// named [DefaultSink] serves those that name none.
func WithSink(name string, s Sink) Option {
	return func(c *config) {
		c.require(name != "" && s != nil, "WithSink(%q) needs a name and a sink", name)
		c.require(c.sinks[name] == nil, "there are two sinks named %q", name)
		c.sinks[name] = s
	}
}

// WithRetryPolicy replaces [retry.Default] as the policy of subscriptions that
// have no schedule of their own and none from their format.
func WithRetryPolicy(p retry.Policy) Option { return func(c *config) { c.policy = p } }

// WithFilters lets subscriptions have a filter expression.
func WithFilters(f FilterCompiler) Option { return func(c *config) { c.filters = f } }

// WithMiddleware adds watermill middleware around each attempt, the first one
// outermost. The message's UUID is the delivery's id, its payload the event's,
// and its metadata has event_id, event_type, webhook_id, tenant and attempt. An
// error or a panic fails the attempt. The sink gets the message's context, but
// no change to its payload: a delivery is the same on every attempt.
func WithMiddleware(m ...message.HandlerMiddleware) Option {
	return func(c *config) { c.middleware = append(c.middleware, m...) }
}

// WithCatalog declares types of the host's own events, which it may then publish.
func WithCatalog(types ...EventType) Option {
	return func(c *config) { c.published = append(c.published, types...) }
}

// WithLogger replaces [slog.Default].
func WithLogger(log *slog.Logger) Option { return func(c *config) { c.log = log } }

// WithRetention sets how long finished deliveries, their events and published
// ids are kept, counted from when they were stored. The default is 30 days.
func WithRetention(d time.Duration) Option { return func(c *config) { c.retention = d } }

// WithUnmatchedRetention keeps events that match no subscription for a time, in
// which every tenant can list and replay the source's. The retention caps it.
// The default keeps none.
func WithUnmatchedRetention(d time.Duration) Option {
	return func(c *config) { c.unmatchedRetention = d }
}

// WithDrainTimeout sets how long a stop waits for attempts in flight. Those
// still running then are cancelled, and made again after the next start. The
// default is 20 seconds.
func WithDrainTimeout(d time.Duration) Option { return func(c *config) { c.drainTimeout = d } }

// WithEncryptionKey encrypts secrets and header values at rest, those already
// stored included. From then on the pipeline runs only with the same key.
func WithEncryptionKey(key string) Option { return func(c *config) { c.encryptionKey = key } }

// WithOperatorKey makes [Pipeline.Authenticate] accept a key of at least 24
// characters as the operator's. It is not stored.
func WithOperatorKey(key string) Option { return func(c *config) { c.operatorKey = key } }

// Subscribe declares a subscription in code. It is saved each time the pipeline
// starts, is read-only to a [Client], and is never switched off for failing. Its
// name, within its tenant, is what ties it to its waiting deliveries from one
// run to the next. One that is no longer declared is paused, and can be deleted.
func Subscribe(name string, s Subscription) Option {
	return func(c *config) {
		c.require(name != "", "a declared subscription needs a name")
		s.Name = name
		c.declared = append(c.declared, s)
	}
}

// handlerPrefix marks the sinks that Handle makes, which no other subscription
// may use.
const handlerPrefix = "handler:"

// Handle declares a subscription whose sink is a function in this process. An
// error or a panic is retried like any failed attempt. The function is called
// concurrently, has 10 seconds, and can see an event twice after a crash, so it
// must record the event's ID in the transaction that acts on it. For other
// limits, use [Subscribe] with a [SinkFunc].
func Handle(name string, m Match, handle func(ctx context.Context, e Event) error) Option {
	return func(c *config) {
		c.require(handle != nil, "Handle(%q) needs a function", name)
		WithSink(handlerPrefix+name, SinkFunc(func(ctx context.Context, d Delivery) (Receipt, error) {
			return Receipt{}, handle(ctx, d.Event)
		}))(c)
		Subscribe(name, Subscription{Match: m, Sink: handlerPrefix + name})(c)
	}
}
