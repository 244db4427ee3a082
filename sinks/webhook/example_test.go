package webhook_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/signing"
	"github.com/xrnotifyd/xrnotify/sinks/webhook"
)

// A host passes the sink to [pipeline.WithSink], and the pipeline makes these
// calls.
func Example() {
	verifier := signing.Verifier{Secrets: []string{"shared secret"}}
	receiver := httptest.NewServer(verifier.Middleware(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		fmt.Println("received", r.Header.Get("X-XRNotify-Event-Id"))
	})))
	defer receiver.Close()

	sink, err := webhook.New(webhook.Config{AllowPrivateTargets: true})
	if err != nil {
		log.Fatal(err)
	}
	defer sink.Close()
	endpoint, err := sink.Prepare(context.Background(), pipeline.Endpoint{URL: receiver.URL, Secret: "shared secret"})
	if err != nil {
		log.Fatal(err)
	}
	event := pipeline.Event{ID: "evt_1", Type: "order.paid", Payload: []byte(`{}`)}
	receipt, err := sink.Deliver(context.Background(), pipeline.Delivery{ID: "dlv_1", Event: event, Endpoint: endpoint})
	fmt.Println(receipt.Status, err)
	// Output:
	// received evt_1
	// 200 <nil>
}

func ExampleFormat() {
	bare := webhook.Format{
		Name: "bare",
		Body: func(d pipeline.Delivery) ([]byte, error) { return d.Event.Payload, nil },
		Sign: func(h http.Header, d pipeline.Delivery, body []byte) error {
			m := signing.Message{ID: d.Event.ID, Time: time.Now(), Body: body}
			return signing.Sign(signing.StandardWebhooks, h, m, d.Endpoint.Secret, d.Endpoint.PreviousSecret)
		},
		Timeout:  3 * time.Second,
		Schedule: retry.Schedule{time.Minute, time.Hour},
	}
	sink, err := webhook.New(webhook.Config{Formats: []webhook.Format{bare}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(sink.Defaults("bare"))
	// Output: 3s [1m0s 1h0m0s]
}
