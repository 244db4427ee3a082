package pipeline

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"
	"go.opentelemetry.io/otel/trace"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/engine"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/tracing"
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

// config is the engine's, with the stages as the host gave them.
type config struct {
	engine.Config
	stages
	faults []error
}

const minOperatorKey = 24

func newConfig(opts []Option) (*config, error) {
	c := &config{
		Config: engine.Config{Log: slog.Default(), Retention: model.Retention{Matched: 30 * 24 * time.Hour}, DrainTimeout: 20 * time.Second, SubscriptionLimit: 20_000},
		stages: stages{router: NewRouter(), sinks: Sinks{}, policy: retry.Default()},
	}
	for _, opt := range opts {
		opt(c)
	}
	c.require(c.Log != nil, "the logger is nil")
	c.require(c.Retention.Matched > 0, "the retention must be more than 0")
	c.require(c.Retention.Unmatched >= 0, "the unmatched retention cannot be negative")
	c.require(c.SubscriptionLimit >= 0, "the limit on subscriptions cannot be negative")
	c.require(c.OperatorKey == "" || len(c.OperatorKey) >= minOperatorKey, "the operator's key must have at least %d characters", minOperatorKey)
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
func WithFilters(f FilterCompiler) Option { return func(c *config) { c.Filters = adaptFilters(f) } }

// WithMiddleware adds watermill middleware around each attempt, the first one
// outermost. The message's UUID is the delivery's id, its payload the event's,
// and its metadata has event_id, event_type, webhook_id, tenant, attempt and
// correlation_id, which is the event's id. An error or a panic fails the attempt. The sink gets the message's context, but
// no change to its payload: a delivery is the same on every attempt.
func WithMiddleware(m ...message.HandlerMiddleware) Option {
	return func(c *config) { c.DeliverMiddleware = append(c.DeliverMiddleware, m...) }
}

// WithClassifyMiddleware adds watermill middleware around the classifying of each
// call of [Feed].Emit. The message's payload is a reference to the batches, and
// its metadata has first_ledger, last_ledger and correlation_id. The handler
// returns one message, for the route handler, and its own is acknowledged when
// that one is. After an error or a panic it comes again.
func WithClassifyMiddleware(m ...message.HandlerMiddleware) Option {
	return func(c *config) { c.ClassifyMiddleware = append(c.ClassifyMiddleware, m...) }
}

// WithRouteMiddleware adds watermill middleware around the transaction that routes
// the classify handler's message and moves the checkpoint. The host's own events
// do not pass through it: their handler runs inside a transaction.
func WithRouteMiddleware(m ...message.HandlerMiddleware) Option {
	return func(c *config) { c.RouteMiddleware = append(c.RouteMiddleware, m...) }
}

// WithTracerProvider makes OpenTelemetry spans, in one trace from a ledger, or the
// context of a publish, to each attempt. A sink gets the attempt's in its context.
func WithTracerProvider(provider trace.TracerProvider) Option {
	return func(c *config) { c.Tracer = tracing.New(provider) }
}

// WithSubscriptionLimit sets how many subscriptions a [Client] lets a tenant have.
// The default is 20,000, and 0 is no limit.
func WithSubscriptionLimit(n int) Option { return func(c *config) { c.SubscriptionLimit = n } }

// WithCatalog declares types of the host's own events, which it may then publish.
func WithCatalog(types ...EventType) Option {
	return func(c *config) { c.Published = append(c.Published, each(types, modelType)...) }
}

// WithLogger replaces [slog.Default].
func WithLogger(log *slog.Logger) Option { return func(c *config) { c.Log = log } }

// WithRetention sets how long deliveries are kept after they finish, and events
// and published ids after they are stored. The default is 30 days.
func WithRetention(d time.Duration) Option { return func(c *config) { c.Retention.Matched = d } }

// WithUnmatchedRetention keeps events that match no subscription for a time, in
// which every tenant can list and replay the source's. The retention caps it.
// The default keeps none.
func WithUnmatchedRetention(d time.Duration) Option {
	return func(c *config) { c.Retention.Unmatched = d }
}

// WithDrainTimeout sets how long a stop waits for attempts in flight. Those
// still running then are cancelled, and made again after the next start. The
// default is 20 seconds.
func WithDrainTimeout(d time.Duration) Option { return func(c *config) { c.DrainTimeout = d } }

// WithEncryptionKey encrypts secrets and header values at rest, those already
// stored included. From then on the pipeline runs only with the same key. A
// key that the database does not use already needs at least 16 characters.
func WithEncryptionKey(key string) Option { return func(c *config) { c.EncryptionKey = key } }

// WithOperatorKey makes [Pipeline.Authenticate] accept a key of at least 24
// characters as the operator's. It is not stored.
func WithOperatorKey(key string) Option { return func(c *config) { c.OperatorKey = key } }

// Subscribe declares a subscription in code. It is saved each time the pipeline
// starts, is read-only to a [Client], and is never switched off for failing. Its
// name, within its tenant, is what ties it to its waiting deliveries from one
// run to the next. One that is no longer declared is paused, and can be deleted;
// until then, for up to the retention, its deliveries are made and held for its return.
func Subscribe(name string, s Subscription) Option {
	return func(c *config) {
		c.require(name != "", "a declared subscription needs a name")
		s.Name = name
		c.Declared = append(c.Declared, specOf(s))
	}
}

// Handle declares a subscription whose sink is a function in this process. An
// error or a panic is retried like any failed attempt. The function is called
// concurrently, has 10 seconds, and can see an event twice after a crash, so it
// must record the event's ID in the transaction that acts on it. For other
// limits, use [Subscribe] with a [SinkFunc].
func Handle(name string, m Match, handle func(ctx context.Context, e Event) error) Option {
	return func(c *config) {
		c.require(handle != nil, "Handle(%q) needs a function", name)
		WithSink(model.HandlerPrefix+name, SinkFunc(func(ctx context.Context, d Delivery) (Receipt, error) {
			return Receipt{}, handle(ctx, d.Event)
		}))(c)
		Subscribe(name, Subscription{Match: m, Sink: model.HandlerPrefix + name})(c)
	}
}
