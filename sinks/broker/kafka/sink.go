// Package kafka is the sink for Apache Kafka. Its records are the messages of
// [github.com/xrnotifyd/xrnotify/sinks/broker], with the metadata as headers
// and the event's id as the key.
//
// A delivery succeeds only when all in-sync replicas have the record. A cluster
// that is down fails attempts, not the pipeline.
package kafka

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/sasl"
	"github.com/twmb/franz-go/pkg/sasl/plain"
	"github.com/twmb/franz-go/pkg/sasl/scram"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sinks/broker"
)

const startPatience = 5 * time.Second

// Config sets up a [Sink]. Only Brokers is required.
type Config struct {
	// Brokers are the host:port of some of the cluster's, which name the rest.
	Brokers []string
	// Topic receives every event. The default is the event's type.
	Topic string
	// Username and Password sign in by SASL. Mechanism is then "plain", the
	// default, "scram-sha-256" or "scram-sha-512".
	Username, Password, Mechanism string
	// TLS switches TLS on. It is not read before Start.
	TLS *tls.Config
	// Logger defaults to [slog.Default].
	Logger *slog.Logger
}

var topicName = regexp.MustCompile(`^[A-Za-z0-9._-]{1,249}$`)

func (c Config) check() error {
	for i, address := range c.Brokers {
		// The address is not quoted, since a URL in its place could hold a password.
		host, port, _ := net.SplitHostPort(address)
		if n, _ := strconv.ParseUint(port, 10, 32); host == "" || n == 0 || n > 65535 || strings.ContainsAny(host, "/@ ") {
			return fmt.Errorf("broker %d is not of the form host:port", i+1)
		}
	}
	switch {
	case len(c.Brokers) == 0:
		return errors.New("at least one broker is required")
	case c.Topic != "" && !topicName.MatchString(c.Topic):
		return errors.New("a topic is at most 249 letters, digits, dots, dashes and underscores")
	case (c.Username == "") != (c.Password == ""):
		return errors.New("a username and a password go together")
	case c.Mechanism != "" && c.Username == "":
		return errors.New("a mechanism needs a username and a password")
	case c.mechanism() == nil:
		return errors.New("the mechanism must be plain, scram-sha-256 or scram-sha-512")
	}
	return nil
}

func (c Config) mechanism() sasl.Mechanism {
	switch strings.ToLower(strings.TrimSpace(c.Mechanism)) {
	case "", "plain":
		return plain.Auth{User: c.Username, Pass: c.Password}.AsMechanism()
	case "scram-sha-256":
		return scram.Auth{User: c.Username, Pass: c.Password}.AsSha256Mechanism()
	case "scram-sha-512":
		return scram.Auth{User: c.Username, Pass: c.Password}.AsSha512Mechanism()
	}
	return nil
}

// Sink is a [pipeline.Sink] that produces to Kafka.
type Sink struct {
	producer *producer
	broker   *broker.Sink
	log      *slog.Logger
}

// New checks the configuration, and opens nothing yet.
func New(c Config) (*Sink, error) {
	if err := c.check(); err != nil {
		return nil, fmt.Errorf("kafka sink: %w", err)
	}
	p := &producer{config: c}
	b, err := broker.New(broker.Config{Publisher: p, Topic: c.Topic})
	return &Sink{producer: p, broker: b, log: cmp.Or(c.Logger, slog.Default()).With("broker", c.Brokers[0])}, err
}

// Start tries the cluster. It only logs a failure: deliveries wait in the
// database until the cluster is back.
func (s *Sink) Start(ctx context.Context) error {
	client, err := s.producer.open()
	if err != nil {
		return fmt.Errorf("kafka sink: %w", err)
	}
	ctx, cancel := context.WithTimeout(ctx, startPatience)
	defer cancel()
	if err := client.Ping(ctx); err != nil {
		s.log.WarnContext(ctx, "Kafka is not ready; each attempt will try it again", "error", err)
	}
	return nil
}

// Deliver implements [pipeline.Sink].
func (s *Sink) Deliver(ctx context.Context, d pipeline.Delivery) (pipeline.Receipt, error) {
	receipt, err := s.broker.Deliver(ctx, d)
	if trouble := s.producer.trouble.Load(); err != nil && trouble != nil && *trouble != nil && !errors.Is(err, *trouble) {
		err = fmt.Errorf("%w; the last connection to Kafka failed: %w", err, *trouble)
	}
	return receipt, err
}

// Close closes the connections.
func (s *Sink) Close() error { return s.broker.Close() }
