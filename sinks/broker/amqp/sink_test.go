package amqp_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	watermillamqp "github.com/ThreeDotsLabs/watermill-amqp/v3/pkg/amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/sinks/broker/amqp"
	"github.com/xrnotifyd/xrnotify/sinks/broker/internal/brokertest"
)

func TestConformance(t *testing.T) {
	pipelinetest.TestSink(t, func(t *testing.T) pipelinetest.SinkFixture {
		r, p := connect(t), startProxy(t, nil)
		var events []pipeline.Event
		return pipelinetest.SinkFixture{
			Sink: newSink(t, amqp.Config{URL: p.url, Queue: r.name}),
			Received: func() []pipeline.Event {
				for _, msg := range r.drain() {
					var e pipeline.Event
					must(t, json.Unmarshal(msg.Body, &e))
					events = append(events, e)
				}
				return events
			},
			Refuse: p.Refuse,
			Stall:  p.Deafen,
		}
	})
}

func TestMessagesArePersistentAndReadableByWatermill(t *testing.T) {
	for routingKey, want := range map[string]string{"": "payment.xrp", "fixed": "fixed"} {
		r := connect(t)
		must(t, deliver(t, newSink(t, amqp.Config{Exchange: r.name, Queue: r.name, RoutingKey: routingKey}), 1))
		got := r.drain()[0]
		if got.DeliveryMode != amqp091.Persistent || got.RoutingKey != want || got.ContentType != "application/json" || got.MessageId != "dlv_1" {
			t.Errorf("got %+v", got)
		}
		msg, err := watermillamqp.DefaultMarshaler{}.Unmarshal(got)
		if err != nil || msg.UUID != "dlv_1" || msg.Metadata.Get("event_id") != pipelinetest.Delivery(1).Event.ID {
			t.Errorf("got %+v, %v", msg, err)
		}
		// The broker refuses this unless the queue is durable.
		_, err = r.QueueDeclare(r.name, true, false, false, false, nil)
		must(t, err)
	}
}

func TestAMessageThatReachesNoQueueIsNoSuccess(t *testing.T) {
	r := connect(t)
	sink := newSink(t, amqp.Config{Exchange: r.name})
	must(t, sink.Start(t.Context()))
	_, err := r.QueueDeclare(r.name, true, false, false, false, nil)
	must(t, err)
	must(t, r.QueueBind(r.name, "payment.*", r.name, false, nil))

	// Routable and unroutable ones side by side: each must get its own answer.
	const count = 60
	var calls sync.WaitGroup
	for n := range count {
		calls.Go(func() {
			d, routable := pipelinetest.Delivery(n), n%2 == 0
			if !routable {
				d.Event.Type = "nft.minted"
			}
			_, err := sink.Deliver(t.Context(), d)
			if routable && err != nil || !routable && !strings.Contains(fmt.Sprint(err), "no queue") || retry.IsPermanent(err) {
				t.Errorf("%s: got %v", d.Event.Type, err)
			}
		})
	}
	calls.Wait()
	if got := len(r.drain()); got != count/2 {
		t.Errorf("%d messages were queued", got)
	}
}

func TestWhatWasDeletedFailsAnAttemptAndIsDeclaredAgain(t *testing.T) {
	r := connect(t)
	sink := newSink(t, amqp.Config{Exchange: r.name, Queue: r.name})
	must(t, sink.Start(t.Context()))
	for what, remove := range map[string]func() error{
		"exchange": func() error { return r.ExchangeDelete(r.name, false, false) },
		"queue":    func() error { _, err := r.QueueDelete(r.name, false, false, false); return err },
	} {
		must(t, remove())
		if err := deliver(t, sink, 1); err == nil || !strings.Contains(err.Error(), "no "+what) {
			t.Errorf("without the %s: got %v", what, err)
		}
		if must(t, deliver(t, sink, 1)); len(r.drain()) != 1 {
			t.Errorf("the retry after losing the %s did not arrive once", what)
		}
	}
}

func TestAnExistingQueueKeepsItsArgumentsAndMayRefuse(t *testing.T) {
	r := connect(t)
	_, err := r.QueueDeclare(r.name, true, false, false, false, amqp091.Table{"x-max-length": 1, "x-overflow": "reject-publish"})
	must(t, err)
	sink := newSink(t, amqp.Config{Queue: r.name})
	must(t, deliver(t, sink, 1))
	if err := deliver(t, sink, 2); err == nil || !strings.Contains(err.Error(), "refused") {
		t.Errorf("with the queue full: got %v", err)
	}
}

func TestNothingIsLostWhileConnectionsDrop(t *testing.T) {
	r, p := connect(t), startProxy(t, nil)
	sink := newSink(t, amqp.Config{URL: p.url, Queue: r.name, Logger: slog.New(slog.DiscardHandler)})
	mend := p.Refuse()
	must(t, sink.Start(t.Context()))
	if deliver(t, sink, 0) == nil {
		t.Fatal("a delivery succeeded with the broker down")
	}
	mend()

	const callers, each = 8, 25
	var calls sync.WaitGroup
	for caller := range callers {
		calls.Go(func() {
			for n := caller * each; n < (caller+1)*each; n++ {
				if n%30 == 10 {
					p.Cut()
				}
				// Each of the seven cuts may cost an attempt or two, and no more.
				for tries, err := 1, deliver(t, sink, n); err != nil; tries, err = tries+1, deliver(t, sink, n) {
					if tries == 30 {
						t.Errorf("delivery %d keeps failing: %v", n, err)
						break
					}
				}
			}
		})
	}
	calls.Wait()
	arrived := make(map[string]bool)
	for _, msg := range r.drain() {
		arrived[msg.MessageId] = true
	}
	if len(arrived) != callers*each {
		t.Errorf("%d of %d arrived", len(arrived), callers*each)
	}
}

func TestOneAttemptsTimeoutLeavesTheOthersTheirConnection(t *testing.T) {
	r, p := connect(t), startProxy(t, nil)
	sink := newSink(t, amqp.Config{URL: p.url, Queue: r.name})
	must(t, deliver(t, sink, 0))
	r.drain()

	release := p.Delay()
	patient := make(chan error)
	go func() { patient <- deliver(t, sink, 1) }()
	pipelinetest.Eventually(t, "the patient attempt to await its confirm", func() bool { return len(r.drain()) == 1 })
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if _, err := sink.Deliver(ctx, pipelinetest.Delivery(2)); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("the hasty attempt: got %v", err)
	}
	later := make(chan error)
	go func() { later <- deliver(t, sink, 3) }()
	select {
	case err := <-patient:
		t.Fatalf("the patient attempt ended unconfirmed: %v", err)
	case <-time.After(100 * time.Millisecond):
	}
	release()
	must(t, errors.Join(<-patient, <-later))
	pipelinetest.Eventually(t, "the doubted connection to be closed", func() bool { return p.Open() <= 1 })
}

func TestAMQPSChecksBothCertificates(t *testing.T) {
	r, pki := connect(t), brokertest.NewPKI(t)
	url := startProxy(t, pki.Server).url
	must(t, deliver(t, newSink(t, amqp.Config{URL: url, Queue: r.name, TLS: pki.Client}), 1))
	inURL := fmt.Sprintf("%s?cacertfile=%[2]s&certfile=%[2]s&keyfile=%[2]s", url, pki.File)
	must(t, deliver(t, newSink(t, amqp.Config{URL: inURL, Queue: r.name}), 2))
	if err := deliver(t, newSink(t, amqp.Config{URL: url, Queue: r.name}), 3); !strings.Contains(fmt.Sprint(err), "certificate") {
		t.Errorf("with an unknown authority: got %v", err)
	}
	if deliver(t, newSink(t, amqp.Config{URL: url, Queue: r.name, TLS: &tls.Config{RootCAs: pki.Client.RootCAs}}), 4) == nil {
		t.Error("a delivery succeeded without a client certificate")
	}
	if got := len(r.drain()); got != 2 {
		t.Errorf("%d messages arrived", got)
	}
}

func TestThePasswordShowsNowhere(t *testing.T) {
	p := startProxy(t, nil)
	p.Refuse()
	u, _ := url.Parse(p.url)
	u.User = url.UserPassword("user", "TOKEN")
	var log bytes.Buffer
	sink := newSink(t, amqp.Config{URL: u.String(), Queue: "q", Logger: slog.New(slog.NewTextHandler(&log, nil))})
	must(t, sink.Start(t.Context()))
	_, unparsed := amqp.New(amqp.Config{URL: "amqp://user:TOKEN%zz@host/", Queue: "q"})
	for _, text := range []string{log.String(), fmt.Sprint(deliver(t, sink, 1)), fmt.Sprint(unparsed)} {
		if strings.Contains(text, "TOKEN") || !strings.Contains(text, "RabbitMQ") && !strings.Contains(text, "URL") {
			t.Errorf("got %q", text)
		}
	}
}

func ExampleNew() {
	// New does not connect. Pass the sink to pipeline.WithSink, which starts it.
	_, err := amqp.New(amqp.Config{URL: "amqp://app:password@rabbit.example/", Exchange: "ledger", Queue: "deposits"})
	fmt.Println(err)
	_, err = amqp.New(amqp.Config{URL: "amqp://app:password@rabbit.example/"})
	fmt.Println(err)
	// Output:
	// <nil>
	// amqp sink: a queue or an exchange is required
}
