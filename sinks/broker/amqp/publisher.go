package amqp

import (
	"context"
	"errors"
	"fmt"

	watermillamqp "github.com/ThreeDotsLabs/watermill-amqp/v3/pkg/amqp"
	"github.com/ThreeDotsLabs/watermill/message"
)

var errClosed = errors.New("the amqp sink is closed")

// publisher stands in for watermill-amqp's, and keeps only its message format.
// That one does not listen for returned messages, so it reports success for a
// message that reached no queue; nor can it start while the broker is down, or
// be interrupted while it waits for a confirm.
type publisher struct {
	config Config
	// alive ends at Close, and with it whatever is waiting for the broker.
	alive context.Context
	stop  context.CancelFunc
	// current holds the connection, or nil, whenever nobody is replacing it. It
	// is a lock that can be given up on.
	current chan *connection
}

func newPublisher(c Config) *publisher {
	p := &publisher{config: c, current: make(chan *connection, 1)}
	p.alive, p.stop = context.WithCancel(context.Background())
	p.current <- nil
	return p
}

// Publish implements [message.Publisher], with the routing key as the topic.
func (p *publisher) Publish(routingKey string, messages ...*message.Message) error {
	for _, msg := range messages {
		publishing, err := watermillamqp.DefaultMarshaler{}.Marshal(msg)
		if err != nil {
			return err
		}
		publishing.ContentType = "application/json"
		publishing.MessageId = msg.UUID
		publishing.Type = msg.Metadata.Get("event_type")

		err = p.use(msg.Context(), func(conn *connection) error { return conn.publish(p.config.Exchange, routingKey, publishing) })
		if err != nil {
			return err
		}
	}
	return nil
}

// use runs work on a connection with the exchange and queue in place. After ctx
// has ended, it returns when the broker answers or the connection is dropped.
func (p *publisher) use(ctx context.Context, work func(*connection) error) error {
	conn, err := p.join(ctx)
	if err != nil {
		return err
	}
	waiting := context.AfterFunc(ctx, func() { conn.leave(true) })
	defer func() {
		if waiting() {
			conn.leave(false)
		}
	}()
	defer context.AfterFunc(p.alive, conn.drop)()
	if err = conn.prepare(p.config); err == nil {
		err = work(conn)
	}
	if err != nil {
		return conn.distrust(err)
	}
	return nil
}

// join returns an open connection, which the caller must leave.
func (p *publisher) join(ctx context.Context) (*connection, error) {
	var conn *connection
	select {
	case conn = <-p.current:
		defer func() { p.current <- conn }()
	case <-ctx.Done():
		return nil, fmt.Errorf("wait for a connection to RabbitMQ: %w", ctx.Err())
	}
	if p.alive.Err() != nil {
		return nil, errClosed
	}
	if conn != nil && conn.join() {
		return conn, nil
	}

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(p.alive, cancel)()
	conn, err := dial(ctx, p.config)
	if err != nil {
		return nil, fmt.Errorf("connect to RabbitMQ: %w", err)
	}
	if !conn.join() {
		return nil, errors.New("connect to RabbitMQ: it closed the connection")
	}
	return conn, nil
}

// Close implements [message.Publisher].
func (p *publisher) Close() error {
	p.stop()
	if conn := <-p.current; conn != nil {
		conn.close()
	}
	p.current <- nil
	return nil
}
