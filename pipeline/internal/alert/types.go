package alert

import (
	"encoding/json"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// The types.
const (
	DeliveryFailed  = "xrnotify.delivery_failed"
	WebhookDisabled = "xrnotify.webhook_disabled"
	SourceStuck     = "xrnotify.source_stuck"
	SourceRecovered = "xrnotify.source_recovered"
	Quarantined     = "xrnotify.quarantined"
)

// ForOperator reports whether a type is sent to the default tenant alone.
func ForOperator(alertType string) bool {
	return alertType != DeliveryFailed && alertType != WebhookDisabled
}

// Detail is of one thing that happened. A type has only some of the fields.
type Detail struct {
	WebhookID   string `json:"webhook_id,omitempty"`
	WebhookName string `json:"webhook_name,omitempty"`
	DeliveryID  string `json:"delivery_id,omitempty"`
	EventID     string `json:"event_id,omitempty"`
	Server      string `json:"server,omitempty"`
	LedgerIndex uint64 `json:"ledger_index,omitempty"`
	RecordID    string `json:"tx_hash,omitempty"`
	Error       string `json:"error,omitempty"`
}

// payload stands for a group, with the detail of its last.
type payload struct {
	Count   int64     `json:"count"`
	FirstAt time.Time `json:"first_at"`
	LastAt  time.Time `json:"last_at"`
	Detail
	WebhookIDs []string `json:"webhook_ids,omitempty"`
}

const maxWebhooks = 100

const schema = `{"type":"object","required":["count","first_at","last_at"],"properties":{
"count":{"type":"integer","description":"How many times it happened. The other fields are of the last."},
"first_at":{"type":"string","format":"date-time"},"last_at":{"type":"string","format":"date-time"},
"webhook_id":{"type":"string"},"webhook_name":{"type":"string"},"delivery_id":{"type":"string"},"event_id":{"type":"string"},
"server":{"type":"string"},"ledger_index":{"type":"integer"},"tx_hash":{"type":"string"},"error":{"type":"string"},
"webhook_ids":{"type":"array","items":{"type":"string"},"maxItems":100}}}`

// Types returns the alerts' entries for the catalog.
func Types() (types []model.EventType) {
	at, webhook := time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC), "wh_000000000000000000000000"
	for _, t := range []struct {
		name, description string
		sample            Detail
	}{
		{DeliveryFailed, "A delivery has failed for good.", Detail{WebhookID: webhook, DeliveryID: "dlv_0", EventID: "evt_0", Error: "HTTP 500"}},
		{WebhookDisabled, "A webhook was switched off because its deliveries keep failing.", Detail{WebhookID: webhook, Error: "100 deliveries in a row have failed"}},
		{SourceStuck, "The source cannot read the next ledger. For the operator.", Detail{LedgerIndex: 1, Server: "wss://xrpl.example", Error: "no server has ledger 2"}},
		{SourceRecovered, "The source reads again. For the operator.", Detail{LedgerIndex: 1, Server: "wss://xrpl.example"}},
		{Quarantined, "A transaction could not be classified. For the operator.", Detail{LedgerIndex: 1, RecordID: strings.Repeat("0", 64), Error: "its metadata fits no rule"}},
	} {
		sample, _ := json.Marshal(payload{Count: 1, FirstAt: at, LastAt: at, Detail: t.sample}) // it always encodes
		types = append(types, model.EventType{Name: t.name, Description: t.description, Schema: []byte(schema), Sample: sample, NamedOnly: true, OnDemand: true})
	}
	return types
}
