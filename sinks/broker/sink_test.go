package broker_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/ThreeDotsLabs/watermill/message"
	"github.com/ThreeDotsLabs/watermill/pubsub/gochannel"
	"go.uber.org/goleak"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/sinks/broker"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// publisher pays no heed to a message's context, like many.
type publisher struct {
	pipelinetest.Recorder
	gate   sync.RWMutex
	closed atomic.Int64
}

func (p *publisher) Publish(topic string, messages ...*message.Message) error {
	p.gate.RLock()
	defer p.gate.RUnlock()
	d := pipeline.Delivery{ID: topic}
	if err := json.Unmarshal(messages[0].Payload, &d.Event); err != nil {
		return err
	}
	_, err := p.Deliver(context.Background(), d)
	return err
}

func (p *publisher) Close() error {
	p.closed.Add(1)
	return nil
}

func newSink(t *testing.T, topic string) (*broker.Sink, *publisher) {
	p := new(publisher)
	sink, err := broker.New(broker.Config{Publisher: p, Topic: topic})
	if err != nil {
		t.Fatal(err)
	}
	return sink, p
}

func TestConformance(t *testing.T) {
	pipelinetest.TestSink(t, func(t *testing.T) pipelinetest.SinkFixture {
		sink, p := newSink(t, "events")
		return pipelinetest.SinkFixture{
			Sink:     sink,
			Received: p.Events,
			Refuse:   func() func() { p.FailNext(errors.New("busy")); return func() {} },
			Stall:    func() func() { p.gate.Lock(); return p.gate.Unlock },
		}
	})
}

func TestAPublisherThatPanicsFailsThatAttemptOnly(t *testing.T) {
	sink, p := newSink(t, "events")
	p.FailWhen(func(context.Context, pipeline.Delivery) error { panic("oops") })
	if _, err := sink.Deliver(t.Context(), pipelinetest.Delivery(1)); err == nil || !strings.Contains(err.Error(), "oops") {
		t.Errorf("got %v", err)
	}
	p.FailWhen(nil)
	if _, err := sink.Deliver(t.Context(), pipelinetest.Delivery(1)); err != nil || p.Deliveries()[0].ID != "events" {
		t.Errorf("got %v and %v", err, p.Deliveries())
	}
}

func TestCloseClosesThePublisherOnce(t *testing.T) {
	sink, p := newSink(t, "")
	if err := errors.Join(sink.Close(), sink.Close()); err != nil || p.closed.Load() != 1 {
		t.Errorf("closed %d times, %v", p.closed.Load(), err)
	}
	if _, err := sink.Deliver(t.Context(), pipelinetest.Delivery(1)); err == nil {
		t.Error("a closed sink took a delivery")
	}
	if _, err := broker.New(broker.Config{}); err == nil {
		t.Error("a sink was made without a publisher")
	}
}

func Example() {
	// This one lives in memory; a real host uses its broker's publisher.
	channels := gochannel.NewGoChannel(gochannel.Config{}, nil)
	payments, err := channels.Subscribe(context.Background(), "payment.xrp")
	if err != nil {
		log.Fatal(err)
	}
	sink, err := broker.New(broker.Config{Publisher: channels})
	if err != nil {
		log.Fatal(err)
	}
	defer sink.Close()

	d := pipeline.Delivery{ID: "dlv_1", SubscriptionID: "wh_1", Attempt: 1}
	d.Event = pipeline.Event{ID: "evt_1", Type: "payment.xrp", Payload: []byte(`{}`)}
	if _, err := sink.Deliver(context.Background(), d); err != nil {
		log.Fatal(err)
	}
	msg := <-payments
	msg.Ack()
	fmt.Println(msg.UUID, msg.Metadata)
	// Output: dlv_1 map[attempt:1 delivery_id:dlv_1 event_id:evt_1 event_type:payment.xrp subscription_id:wh_1]
}
