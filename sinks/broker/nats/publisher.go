package nats

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	subjectPrefix = "xrnotify."
	pingInterval  = 10 * time.Second
)

// inert keeps a publisher's event id from passing for a header. Servers have
// looked for their own headers anywhere in the block, even inside a value.
var inert = strings.NewReplacer("Nats-", "Nats%2D", "\r", "%0D", "\n", "%0A")

// publisher connects when an attempt needs it to. The library's own reconnecting
// would hide the cause from the attempts, and gives up on a refused password.
type publisher struct {
	config Config
	// alive ends at Close.
	alive context.Context
	stop  context.CancelFunc
	// turn is a lock on current that can be given up on.
	turn    chan struct{}
	current jetstream.JetStream
	// declared is cleared when no stream answers, in case ours is gone.
	declared atomic.Bool
}

func newPublisher(c Config) *publisher {
	p := &publisher{config: c, turn: make(chan struct{}, 1)}
	p.alive, p.stop = context.WithCancel(context.Background())
	return p
}

// Publish implements [message.Publisher], with the event's type as the topic.
func (p *publisher) Publish(eventType string, messages ...*message.Message) error {
	for _, msg := range messages {
		js, err := p.jetStream(msg.Context())
		if err != nil {
			return err
		}
		out := nats.NewMsg(cmp.Or(p.config.Subject, subjectPrefix+eventType))
		out.Data = msg.Payload
		for name, value := range msg.Metadata {
			out.Header.Set(name, inert.Replace(value))
		}
		expect := jetstream.WithExpectStream(p.config.Stream)
		ack, err := js.PublishMsg(msg.Context(), out, jetstream.WithMsgID(msg.UUID), expect)
		// A delivery's id is made of the time, so two installations that read one ledger
		// and share a stream can give the same id to different events.
		if err == nil && ack.Duplicate && !holds(msg.Context(), js, ack, out.Data) {
			_, err = js.PublishMsg(msg.Context(), out, jetstream.WithMsgID(fmt.Sprintf("%s-%x", msg.UUID, sha256.Sum256(out.Data))), expect)
		}
		switch {
		case errors.Is(err, jetstream.ErrNoStreamResponse):
			p.declared.Store(false)
			return fmt.Errorf("no stream stores the subject %s: %w", out.Subject, err)
		case errors.Is(err, nats.ErrMaxPayload):
			return fmt.Errorf("the message is larger than the server's max_payload of %d bytes: %w", js.Conn().MaxPayload(), err)
		case err != nil:
			return err
		}
	}
	return nil
}

// holds reports whether the message that ack names is known to have this body.
func holds(ctx context.Context, js jetstream.JetStream, ack *jetstream.PubAck, body []byte) bool {
	ctx, cancel := context.WithTimeout(ctx, time.Second) // without the permission, no answer comes
	defer cancel()
	stream, err := js.Stream(ctx, ack.Stream)
	if err != nil {
		return false
	}
	stored, err := stream.GetMsg(ctx, ack.Sequence)
	return err == nil && bytes.Equal(stored.Data, body)
}

// jetStream returns an open connection, with the stream in place.
func (p *publisher) jetStream(ctx context.Context) (jetstream.JetStream, error) {
	select {
	case p.turn <- struct{}{}:
		defer func() { <-p.turn }()
	case <-ctx.Done():
		return nil, fmt.Errorf("wait for a connection to NATS: %w", ctx.Err())
	}
	if p.alive.Err() != nil {
		return nil, errors.New("the nats sink is closed")
	}
	if p.current != nil && !p.current.Conn().IsClosed() && p.declared.Load() {
		return p.current, nil
	}

	ctx, cancel := context.WithTimeout(ctx, 2*patience)
	defer cancel()
	defer context.AfterFunc(p.alive, cancel)()
	if p.current == nil || p.current.Conn().IsClosed() {
		js, err := p.connect(ctx)
		if err != nil {
			return nil, fmt.Errorf("connect to NATS: %w", err)
		}
		p.current = js
	}
	if err := p.declare(ctx); err != nil {
		return nil, fmt.Errorf("find or make the stream %q: %w", p.config.Stream, err)
	}
	p.declared.Store(true)
	return p.current, nil
}

// dialer ends a connection that is still being made when its context does.
type dialer struct {
	ctx   context.Context
	spare func() bool
	err   error
}

func (d *dialer) Dial(network, address string) (conn net.Conn, err error) {
	if conn, d.err = (&net.Dialer{Timeout: patience}).DialContext(d.ctx, network, address); d.err == nil {
		d.spare = context.AfterFunc(d.ctx, func() { conn.Close() })
	}
	return conn, d.err
}

func (p *publisher) connect(ctx context.Context) (jetstream.JetStream, error) {
	c, d := p.config, &dialer{ctx: ctx}
	options := []nats.Option{
		nats.Name("xrnotify"), nats.NoReconnect(), nats.SetCustomDialer(d), nats.SkipHostLookup(), nats.Timeout(patience),
		nats.PingInterval(pingInterval), nats.FlusherTimeout(pingInterval),
		nats.UserInfo(c.Username, c.Password), nats.Token(c.Token),
		// A missing permission is told only this way; the attempt just times out.
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			c.Logger.Warn("NATS reports an error", "error", err)
		}),
	}
	if c.CredentialsFile != "" {
		options = append(options, nats.UserCredentials(c.CredentialsFile))
	}
	if c.TLS != nil {
		options = append(options, nats.Secure(c.TLS))
	}
	conn, err := nats.Connect(c.URL, options...)
	if err != nil {
		return nil, cmp.Or(ctx.Err(), d.err, err)
	}
	d.spare()
	js, err := jetstream.New(conn)
	if err != nil {
		conn.Close()
	}
	return js, err
}

func (p *publisher) declare(ctx context.Context) error {
	if p.config.Stream == "" {
		return nil
	}
	_, err := p.current.Stream(ctx, p.config.Stream)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		subjects := []string{cmp.Or(p.config.Subject, subjectPrefix+">")}
		_, err = p.current.CreateStream(ctx, jetstream.StreamConfig{Name: p.config.Stream, Subjects: subjects, Storage: jetstream.FileStorage})
	}
	if errors.Is(err, nats.ErrNoResponders) {
		return fmt.Errorf("JetStream is not switched on: %w", err)
	}
	return err
}

// Close implements [message.Publisher].
func (p *publisher) Close() error {
	p.stop()
	p.turn <- struct{}{}
	defer func() { <-p.turn }()
	if p.current != nil {
		p.current.Conn().Close()
	}
	return nil
}
