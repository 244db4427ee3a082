package webhook

import (
	"net/http"
	"strconv"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/signing"
	"github.com/xrnotifyd/xrnotify/sinks/webhook/internal/jsjson"
)

var contractFormat = Format{
	Name:     "contract",
	Body:     contractBody,
	Sign:     contractSign,
	Timeout:  10 * time.Second,
	Schedule: retry.Schedule{time.Minute, 5 * time.Minute, 30 * time.Minute, 2 * time.Hour, 8 * time.Hour},
}

func contractBody(d pipeline.Delivery) ([]byte, error) {
	data, err := jsjson.Parse(d.Event.Payload)
	if err != nil {
		return nil, err
	}
	body := jsjson.Object()
	body.Set("event", jsjson.String(d.Event.Type))
	// Receivers drop duplicates by webhookId and timestamp. The event's own
	// time is shared by a whole ledger, so they would keep one event of each.
	body.Set("timestamp", jsjson.String(milliseconds(d.RoutedAt)))
	body.Set("webhookId", jsjson.String(d.SubscriptionID))
	body.Set("data", data)
	return body.Append(nil), nil
}

func contractSign(h http.Header, d pipeline.Delivery, body []byte) error {
	h.Set("X-Webhook-Event", d.Event.Type)
	h.Set("X-Webhook-Attempt", strconv.Itoa(d.ScheduleAttempt))
	return signing.Sign(signing.Contract, h, signing.Message{Body: body}, d.Endpoint.Secret)
}
