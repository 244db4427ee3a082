package amqp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"
)

const (
	maxIdleChannels = 256
	closePatience   = 2 * time.Second
)

// connection is one connection to the broker. It is replaced, never mended.
type connection struct {
	socket net.Conn
	amqp   *amqp091.Connection
	idle   chan *channel
	// declared is cleared by a failure, in case a queue or exchange is gone.
	declared  atomic.Bool
	declaring sync.Mutex
	dropped   atomic.Bool

	mu sync.Mutex
	// attempts counts those that still wait for the broker. A retired connection
	// takes no more, and is dropped after the last.
	attempts int
	retired  bool
}

// channel carries one message at a time, so a return can only be for that one.
type channel struct {
	*amqp091.Channel
	returned chan amqp091.Return
	closed   chan *amqp091.Error
}

func dial(ctx context.Context, config Config) (*connection, error) {
	c := &connection{idle: make(chan *channel, maxIdleChannels)}
	stop := func() bool { return true }
	properties := amqp091.NewConnectionProperties()
	properties.SetClientConnectionName("xrnotify")
	var err error
	c.amqp, err = amqp091.DialConfig(config.URL, amqp091.Config{
		TLSClientConfig: config.TLS.Clone(),
		Properties:      properties,
		Dial: func(network, address string) (_ net.Conn, err error) {
			if c.socket, err = new(net.Dialer).DialContext(ctx, network, address); err == nil {
				stop = context.AfterFunc(ctx, c.drop)
			}
			return c.socket, err
		},
	})
	if !stop() {
		err = ctx.Err()
	}
	if err != nil {
		if c.socket != nil {
			c.drop()
		}
		return nil, err
	}
	return c, nil
}

// join counts an attempt in, unless the connection is of no more use.
func (c *connection) join() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.retired || c.dropped.Load() || c.amqp.IsClosed() {
		return false
	}
	c.attempts++
	return true
}

// leave counts an attempt out. One that gave up retires the connection, since a
// broker that is silent may be gone without a word; but it may only be slow, so
// the other attempts keep the connection for as long as they care to wait.
func (c *connection) leave(gaveUp bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.attempts--
	if c.retired = c.retired || gaveUp; c.retired && c.attempts == 0 {
		c.drop()
	}
}

// prepare puts the exchange and the queue in place, unless they are known to be.
func (c *connection) prepare(config Config) error {
	c.declaring.Lock()
	defer c.declaring.Unlock()
	if c.declared.Load() {
		return nil
	}
	err := declare(c.amqp, config)
	c.declared.Store(err == nil)
	return err
}

// drop cuts the socket, which is the only way to interrupt the client library.
func (c *connection) drop() {
	c.dropped.Store(true)
	c.socket.Close()
}

// distrust draws the lesson from an error, and returns it. The library takes a
// moment to notice a broken socket, in which many attempts could be spent.
func (c *connection) distrust(err error) error {
	c.declared.Store(false)
	if _, broken := errors.AsType[net.Error](err); broken {
		c.drop()
	}
	return err
}

func (c *connection) close() {
	// Every success has been confirmed, so a failed goodbye loses nothing.
	defer time.AfterFunc(closePatience, c.drop).Stop()
	_ = c.amqp.Close()
	c.drop()
}

// publish returns nil once the message is confirmed and has not been returned.
func (c *connection) publish(exchange, routingKey string, msg amqp091.Publishing) error {
	ch, err := c.channel()
	if err != nil {
		return fmt.Errorf("open a channel: %w", err)
	}
	defer c.release(ch)

	const mandatory, immediate = true, false
	confirm, err := ch.PublishWithDeferredConfirm(exchange, routingKey, mandatory, immediate, msg)
	if err != nil {
		return err
	}
	if !confirm.Wait() {
		return ch.whyUnconfirmed()
	}
	// The broker returns a message before it confirms it, and the library hands
	// the two over in that order.
	select {
	case r, open := <-ch.returned:
		if open {
			return fmt.Errorf("the message reached no queue (%s): bind one to this routing key", r.ReplyText)
		}
	default:
	}
	return nil
}

func (ch *channel) whyUnconfirmed() error {
	select {
	case cause := <-ch.closed:
		if cause != nil {
			return fmt.Errorf("the channel closed before the message was confirmed: %w", cause)
		}
		return errors.New("the channel closed before the message was confirmed")
	default:
		return errors.New("the broker refused the message; its queue may be full")
	}
}

func (c *connection) channel() (*channel, error) {
	select {
	case ch := <-c.idle:
		if !ch.IsClosed() {
			return ch, nil
		}
	default:
	}
	ch, err := c.amqp.Channel()
	if err != nil {
		return nil, err
	}
	return &channel{
		Channel:  ch,
		returned: ch.NotifyReturn(make(chan amqp091.Return, 1)),
		closed:   ch.NotifyClose(make(chan *amqp091.Error, 1)),
	}, ch.Confirm(false)
}

func (c *connection) release(ch *channel) {
	if ch.IsClosed() {
		return
	}
	select {
	case c.idle <- ch:
	default:
		ch.Close()
	}
}
