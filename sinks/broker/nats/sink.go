// Package nats is the sink for NATS JetStream. Its messages are those of
// [github.com/xrnotifyd/xrnotify/sinks/broker], with the metadata as headers.
//
// A delivery succeeds only when a stream has stored the message. The delivery's
// id is the message's Nats-Msg-Id, so the stream drops a retry of what it has.
// A server that is down fails attempts, not the pipeline.
package nats

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sinks/broker"
)

const patience = 5 * time.Second

// Config sets up a [Sink]. Only URL is required.
type Config struct {
	// URL is nats://host:port or tls://host:port, or several with commas between
	// them. It may hold user:password@ or token@, and is never logged.
	URL string
	// Subject receives every event. The default is "xrnotify." and the event's type.
	Subject string
	// Stream must be the one that stores the messages. If it exists it is used as
	// it is; otherwise it is made, on disk. Without it, any stream will do.
	Stream string
	// Username with Password, Token and CredentialsFile are three ways to sign in.
	Username, Password string
	Token              string
	// CredentialsFile has a user's JWT and seed. It is read for each connection.
	CredentialsFile string
	// TLS makes TLS required. It is not read before Start.
	TLS *tls.Config
	// Logger defaults to [slog.Default].
	Logger *slog.Logger
}

// notAWord reports whether s cannot stand between the dots of a subject.
func notAWord(s string) bool {
	return s == "" || strings.ContainsAny(s, ".*>") || strings.ContainsFunc(s, func(r rune) bool { return unicode.In(r, unicode.Z, unicode.C) })
}

func (c Config) check() error {
	ways := 0
	for address := range strings.SplitSeq(c.URL, ",") {
		// The parser's own error can quote the password.
		u, err := url.Parse(strings.TrimSpace(address))
		if err != nil || u.Hostname() == "" || !slices.Contains([]string{"nats", "tls", "ws", "wss"}, u.Scheme) {
			return errors.New("the URL is not of the form nats://host:port or tls://host:port, with special characters percent-encoded")
		}
		if u.User != nil {
			ways = 1
		}
	}
	for _, way := range []string{c.Username, c.Token, c.CredentialsFile} {
		if way != "" {
			ways++
		}
	}
	switch {
	case ways > 1:
		return errors.New("give one way to sign in: in the URL, a username, a token or a credentials file")
	case (c.Username == "") != (c.Password == ""):
		return errors.New("a username and a password go together")
	case c.Subject != "" && slices.ContainsFunc(strings.Split(c.Subject, "."), notAWord):
		return errors.New("a subject is words with dots between them, and has no space, * or >")
	case c.Stream != "" && (notAWord(c.Stream) || strings.ContainsAny(c.Stream, `/\`) || len(c.Stream) > 255):
		return errors.New("a stream's name has no space, dot, slash, * or >")
	}
	return nil
}

// Sink is a [pipeline.Sink] that publishes to JetStream.
type Sink struct {
	publisher *publisher
	broker    *broker.Sink
}

// New checks the configuration, and opens nothing yet.
func New(c Config) (*Sink, error) {
	if err := c.check(); err != nil {
		return nil, fmt.Errorf("nats sink: %w", err)
	}
	c.Logger = cmp.Or(c.Logger, slog.Default())
	p := newPublisher(c)
	b, err := broker.New(broker.Config{Publisher: p})
	return &Sink{publisher: p, broker: b}, err
}

// Start connects and makes the stream, so that consumers find it. It refuses a
// credentials file that cannot be read, and only logs any other failure:
// deliveries wait in the database until the server is back.
func (s *Sink) Start(ctx context.Context) error {
	c := s.publisher.config
	if c.CredentialsFile != "" {
		if _, err := os.ReadFile(c.CredentialsFile); err != nil {
			return fmt.Errorf("nats sink: read the credentials: %w", err)
		}
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if _, err := s.publisher.jetStream(ctx); err != nil {
		c.Logger.WarnContext(ctx, "NATS is not ready; each attempt will try it again", "error", err)
	}
	return nil
}

// Deliver implements [pipeline.Sink].
func (s *Sink) Deliver(ctx context.Context, d pipeline.Delivery) (pipeline.Receipt, error) {
	return s.broker.Deliver(ctx, d)
}

// Close closes the connection.
func (s *Sink) Close() error { return s.broker.Close() }
