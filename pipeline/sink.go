package pipeline

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

// Sink is the last stage: it hands events to the outside.
//
// A sink may also have a method Start(context.Context) error, which is called
// before the first delivery and can refuse to let the pipeline run, and a
// method Close() error, which is called after the last.
type Sink interface {
	// Deliver makes one attempt, and returns no error only when the event has
	// been taken. It is called concurrently, must return when ctx ends, and may
	// see a delivery again after a crash. An error is retried on the schedule;
	// [retry.Permanent] and [retry.After] change that. The receipt is recorded
	// either way.
	Deliver(ctx context.Context, d Delivery) (Receipt, error)
}

// SinkFunc makes a [Sink] of a function.
type SinkFunc func(ctx context.Context, d Delivery) (Receipt, error)

// Deliver calls f.
func (f SinkFunc) Deliver(ctx context.Context, d Delivery) (Receipt, error) { return f(ctx, d) }

// EndpointSink is a [Sink] whose subscriptions each have their own [Endpoint].
type EndpointSink interface {
	Sink
	// Prepare checks an endpoint that is being saved, and returns it with an
	// empty Format or Secret filled in. It refuses with an [*Error].
	Prepare(ctx context.Context, e Endpoint) (Endpoint, error)
	// Defaults gives the timeout and schedule of a format, for subscriptions
	// that set none. A zero value leaves the choice to the pipeline.
	Defaults(format string) (timeout time.Duration, schedule retry.Schedule)
	// Body returns the exact bytes that Deliver sends. Bodies are not stored,
	// so it must depend on nothing but the delivery's ID, SubscriptionID, Event,
	// RoutedAt, FirstURL and format.
	Body(d Delivery) ([]byte, error)
}

// HeaderSink is an [EndpointSink] that can show what it sends beside the body.
type HeaderSink interface {
	// Headers returns the headers of the attempt d, with every secret and
	// signature masked. The endpoint has no secret, and its headers no values.
	Headers(d Delivery) map[string]string
}

// TimeKeyedSink is an [EndpointSink] with formats whose receivers take
// [Delivery].RoutedAt for the event's key.
type TimeKeyedSink interface {
	// KeyedByTime reports whether a format is one. For the events of a whole
	// ledger, its RoutedAt then depends on the ledger alone.
	KeyedByTime(format string) bool
}

// Delivery is one event on its way to one subscription, as a sink sees it.
type Delivery struct {
	// ID is the same on every attempt. A replay has a new one, so receivers
	// drop duplicates by the event's ID.
	ID             string
	SubscriptionID string
	Tenant         string
	Event          Event
	// Attempt counts from 1. ScheduleAttempt does too, but starts again with
	// each manual retry.
	Attempt         int
	ScheduleAttempt int
	// RoutedAt is when the event was first routed to this subscription, raised
	// by whole milliseconds until it differs from that of every other event
	// sent to it. Retries and replays keep it. See also [TimeKeyedSink].
	RoutedAt time.Time
	// StartedAt is when this attempt began, as its history records it.
	StartedAt time.Time
	// Endpoint is the subscription's present one, except that the format stays
	// what it was on the first attempt.
	Endpoint Endpoint
	// FirstURL is the endpoint's URL on the first attempt.
	FirstURL string
}

// Endpoint says where and how an [EndpointSink] delivers. The pipeline stores
// it and gives it no meaning. Printing or logging one shows no secret.
type Endpoint struct {
	URL    string
	Format string
	Secret string
	// PreviousSecret is set in a delivery during the overlap of a rotation.
	PreviousSecret string
	Headers        map[string]string
}

// String names the format only: even a URL can hold a token.
func (e Endpoint) String() string { return fmt.Sprintf("endpoint(%s)", e.Format) }

// GoString is String, for the %#v verb.
func (e Endpoint) GoString() string { return e.String() }

// LogValue is String, for [slog].
func (e Endpoint) LogValue() slog.Value { return slog.StringValue(e.String()) }

// MaxReceiptBody is how many bytes of a receipt's body are recorded.
const MaxReceiptBody = 4096

// Receipt is the other side's answer to an attempt. The zero value is fine for
// a sink that gets none.
type Receipt struct {
	// Status is an HTTP status or a code of the sink's own.
	Status int
	Body   []byte
}
