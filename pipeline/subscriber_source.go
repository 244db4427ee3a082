package pipeline

import (
	"context"
	"fmt"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"
)

// SubscriberSource makes a [Source] of any watermill subscriber. Each message is
// one [Record], with the message's UUID as its ID and the payload as its Data,
// and is acknowledged once its events are durable. There is no checkpoint: the
// broker remembers the place, and a message that comes twice makes its events
// once. The host closes the subscriber, after the pipeline has stopped.
func SubscriberSource(subscriber message.Subscriber, topic string) Source {
	return subscriberSource{subscriber, topic}
}

type subscriberSource struct {
	subscriber message.Subscriber
	topic      string
}

func (s subscriberSource) Read(ctx context.Context, _ Checkpoint, feed Feed) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	messages, err := s.subscriber.Subscribe(ctx, s.topic)
	if err != nil {
		return fmt.Errorf("subscribe to %s: %w", s.topic, err)
	}
	feed.Report(SourceStatus{State: SourceFollowing, Server: s.topic})
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case msg, open := <-messages:
			if !open {
				return ctx.Err()
			}
			if err := feed.Emit(ctx, Batch{Records: []Record{{ID: msg.UUID, Time: time.Now(), Data: msg.Payload}}}); err != nil {
				msg.Nack()
				return err
			}
			msg.Ack()
		}
	}
}
