package jsonl_test

import (
	"context"
	"log"
	"os"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sinks/jsonl"
)

func ExampleNew() {
	sink := jsonl.New(os.Stdout)
	defer sink.Close()
	event := pipeline.Event{ID: "evt_1", Type: "order.paid", Time: time.Unix(1705320000, 0), Payload: []byte(`{"order":7}`)}
	if _, err := sink.Deliver(context.Background(), pipeline.Delivery{SubscriptionID: "wh_1", Event: event}); err != nil {
		log.Fatal(err)
	}
	// Output:
	// {"event_id":"evt_1","event_type":"order.paid","timestamp":"2024-01-15T12:00:00Z","webhook_id":"wh_1","payload":{"order":7}}
}
