// Package amqp is the sink for RabbitMQ. Its messages are those of
// [github.com/xrnotifyd/xrnotify/sinks/broker], persistent, and in the form that
// a watermill-amqp subscriber reads.
//
// A delivery succeeds only when the broker has confirmed the message and has put
// it in at least one queue. A broker that is down fails attempts, not the
// pipeline, and the next attempt connects again.
package amqp

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sinks/broker"
)

const (
	// startPatience outlasts the three seconds that RabbitMQ takes to refuse a password.
	startPatience = 5 * time.Second
	maxName       = 255
)

// Config sets up a [Sink]. It needs a URL, and a Queue, an Exchange or both.
// Whichever of those exists is used as it is; otherwise it is declared durable,
// an exchange with the type topic.
type Config struct {
	// URL is amqp(s)://user:password@host:port/vhost. It is never logged.
	URL string
	// Exchange is where messages are published. If it is empty, they go
	// straight to Queue.
	Exchange string
	// RoutingKey is used with Exchange. The default is the event's type.
	RoutingKey string
	// Queue is bound to Exchange, if there is one, by RoutingKey or else "#".
	Queue string
	// TLS is for an amqps URL. The default trusts the system's authorities.
	// It is not read before Start.
	TLS *tls.Config
	// Logger defaults to [slog.Default].
	Logger *slog.Logger
}

// Sink is a [pipeline.Sink] that publishes to RabbitMQ.
type Sink struct {
	publisher *publisher
	broker    *broker.Sink
	log       *slog.Logger
}

// New checks the configuration, and does not connect yet.
func New(c Config) (*Sink, error) {
	// The parser's own error can quote the password.
	uri, err := amqp091.ParseURI(c.URL)
	if err != nil {
		return nil, errors.New("amqp sink: the URL is not of the form amqp(s)://user:password@host:port/vhost, with special characters percent-encoded")
	}
	topic := c.RoutingKey
	switch {
	case max(len(c.Exchange), len(c.RoutingKey), len(c.Queue)) > maxName:
		return nil, errors.New("amqp sink: an exchange, routing key or queue has at most 255 bytes")
	case c.TLS != nil && uri.Scheme != "amqps":
		return nil, errors.New("amqp sink: TLS settings need a URL that begins with amqps")
	case c.Exchange != "":
	case c.Queue == "":
		return nil, errors.New("amqp sink: a queue or an exchange is required")
	case c.RoutingKey != "" && c.RoutingKey != c.Queue:
		return nil, errors.New("amqp sink: a routing key needs an exchange")
	default:
		topic = c.Queue
	}
	p := newPublisher(c)
	b, err := broker.New(broker.Config{Publisher: p, Topic: topic})
	if err != nil {
		return nil, fmt.Errorf("amqp sink: %w", err)
	}
	return &Sink{publisher: p, broker: b, log: cmp.Or(c.Logger, slog.Default()).With("broker", uri.Host)}, nil
}

// Start connects and declares, so that consumers find their queue. It only logs
// a failure: deliveries wait in the database until the broker is back.
func (s *Sink) Start(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, startPatience)
	defer cancel()
	if err := s.publisher.use(ctx, func(*connection) error { return nil }); err != nil {
		s.log.WarnContext(ctx, "RabbitMQ is not ready; each attempt will try it again", "error", err)
	}
	return nil
}

// Deliver implements [pipeline.Sink].
func (s *Sink) Deliver(ctx context.Context, d pipeline.Delivery) (pipeline.Receipt, error) {
	return s.broker.Deliver(ctx, d)
}

// Close closes the connection.
func (s *Sink) Close() error { return s.broker.Close() }
