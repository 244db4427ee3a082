package webhook

import (
	"bytes"
	"cmp"
	"encoding/json"
	"net/http"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/signing"
)

var custodyFormat = Format{
	Name:     "custody",
	Body:     custodyBody,
	Sign:     custodySign,
	Timeout:  5 * time.Second,
	Schedule: retry.Schedule{10 * time.Second, 30 * time.Second, time.Minute, 5 * time.Minute, 15 * time.Minute},
}

type custodyEnvelope struct {
	EventType  string          `json:"eventType"`
	EntityType string          `json:"entityType"`
	EntityID   string          `json:"entityId"`
	Timestamp  string          `json:"timestamp"`
	Data       json.RawMessage `json:"data"`
}

func custodyBody(d pipeline.Delivery) ([]byte, error) {
	e := d.Event
	// An event that names no entity is its own.
	entity := "event"
	if e.LedgerIndex != 0 {
		entity = "transaction"
	}
	var body bytes.Buffer
	encoder := json.NewEncoder(&body)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(custodyEnvelope{
		EventType:  e.Type,
		EntityType: cmp.Or(e.EntityType, entity),
		EntityID:   cmp.Or(e.EntityID, e.ID),
		Timestamp:  milliseconds(e.Time),
		Data:       e.Payload,
	})
	return bytes.TrimSuffix(body.Bytes(), []byte("\n")), err
}

func custodySign(h http.Header, d pipeline.Delivery, body []byte) error {
	return signing.Sign(signing.Custody, h, signing.Message{Body: body}, d.Endpoint.Secret)
}
