// Package broker is the sink that hands events to any watermill Publisher:
// Kafka, NATS, SQS and the rest. It links none of them; for RabbitMQ there is
// [github.com/xrnotifyd/xrnotify/sinks/broker/amqp].
//
// A message's payload is the event's envelope, and its UUID the delivery's id.
// Its metadata has event_id, event_type, delivery_id, subscription_id and
// attempt, and traceparent if the attempt is traced. Consumers drop duplicates
// by event_id.
//
// A delivery succeeds when Publish returns nil, so set the publisher up to wait
// for its broker's acknowledgement.
package broker

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sinks/internal/traceparent"
)

const (
	// maxCalls bounds the goroutines that a publisher that hangs can hold.
	maxCalls      = 1024
	closePatience = 5 * time.Second
)

// Config sets up a [Sink].
type Config struct {
	// Publisher is required, and is closed with the sink.
	Publisher message.Publisher
	// Topic receives every event. If it is empty, an event's type is its topic.
	Topic string
}

// Sink is a [pipeline.Sink] that publishes.
type Sink struct {
	config Config
	// calls holds a token for each Publish that has not returned.
	calls   chan struct{}
	closing chan struct{}
	close   func() error
}

// New returns a sink for the publisher.
func New(c Config) (*Sink, error) {
	if c.Publisher == nil {
		return nil, errors.New("broker sink: a Publisher is required")
	}
	s := &Sink{config: c, calls: make(chan struct{}, maxCalls), closing: make(chan struct{})}
	s.close = sync.OnceValue(s.shutDown)
	return s, nil
}

// Deliver implements [pipeline.Sink]. The message carries ctx, and Deliver
// returns when that ends even if Publish does not; the broker may then still
// get the message.
func (s *Sink) Deliver(ctx context.Context, d pipeline.Delivery) (pipeline.Receipt, error) {
	if err := ctx.Err(); err != nil {
		return pipeline.Receipt{}, err
	}
	select {
	case s.calls <- struct{}{}:
	case <-s.closing:
		return pipeline.Receipt{}, errors.New("the broker sink is closed")
	case <-ctx.Done():
		return pipeline.Receipt{}, fmt.Errorf("wait for earlier calls to the publisher: %w", ctx.Err())
	}
	result := make(chan error, 1)
	go func() {
		defer func() { <-s.calls }()
		result <- s.publish(ctx, d)
	}()
	select {
	case err := <-result:
		return pipeline.Receipt{}, err
	case <-ctx.Done():
		return pipeline.Receipt{}, fmt.Errorf("wait for the broker: %w", ctx.Err())
	}
}

func (s *Sink) publish(ctx context.Context, d pipeline.Delivery) (err error) {
	// The pipeline cannot catch a panic on this goroutine.
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("the publisher panicked: %v", r)
		}
	}()
	msg := message.NewMessage(d.ID, d.Event.AppendEnvelope(nil, d.SubscriptionID))
	msg.SetContext(ctx)
	msg.Metadata = message.Metadata{
		"event_id":        d.Event.ID,
		"event_type":      d.Event.Type,
		"delivery_id":     d.ID,
		"subscription_id": d.SubscriptionID,
		"attempt":         strconv.Itoa(d.Attempt),
	}
	if parent := traceparent.Of(ctx); parent != "" {
		msg.Metadata[traceparent.Header] = parent
	}
	topic := s.config.Topic
	if topic == "" {
		topic = d.Event.Type
	}
	if err := s.config.Publisher.Publish(topic, msg); err != nil {
		return fmt.Errorf("publish to %q: %w", topic, err)
	}
	return nil
}

// Close closes the publisher, and waits a few seconds for its calls to return.
func (s *Sink) Close() error { return s.close() }

func (s *Sink) shutDown() error {
	close(s.closing)
	err := s.config.Publisher.Close()
	timeout := time.After(closePatience)
	for range maxCalls {
		select {
		case s.calls <- struct{}{}:
		case <-timeout:
			return errors.Join(err, errors.New("close the broker sink: a call to Publish has not returned"))
		}
	}
	return err
}
