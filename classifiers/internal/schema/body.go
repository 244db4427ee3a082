package schema

import (
	"encoding/json"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// Body returns the schema of a webhook body that carries one of the types. A
// type without a schema may have any payload.
func Body(types []pipeline.EventType) []byte {
	eventType := &node{Type: kinds{"string"}}
	body := &node{
		Dialect:     "https://json-schema.org/draft/2020-12/schema",
		Title:       "XRNotify ledger event",
		Description: "The body of a webhook that reports an event on the XRP Ledger.",
		Type:        kinds{"object"},
		Required:    []string{"event_id", "event_type", "ledger_index", "timestamp", "network", "webhook_id", "payload"},
		Properties: map[string]*node{
			"event_id":     {Type: kinds{"string"}, Pattern: `^xrpl:\d+:[A-F0-9]+:[a-z._]+(?::\d+)?$`},
			"event_type":   eventType,
			"ledger_index": {Type: kinds{"integer"}, Minimum: new(uint32(1))},
			"timestamp":    {Type: kinds{"string"}, Format: "date-time", Pattern: `^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$`},
			"network":      {Type: kinds{"string"}, Enum: []string{"mainnet", "testnet", "devnet"}},
			"webhook_id":   {Type: kinds{"string"}, Pattern: "^wh_"},
			"payload":      {Type: kinds{"object"}},
		},
		Additional:  new(false),
		Definitions: map[string]json.RawMessage{},
	}
	for _, t := range types {
		eventType.Enum = append(eventType.Enum, t.Name)
		if !json.Valid(t.Schema) {
			continue
		}
		name, _ := json.Marshal(t.Name) // a string always encodes
		body.Definitions[t.Name] = t.Schema
		body.AllOf = append(body.AllOf, &node{
			If:   &node{Properties: map[string]*node{"event_type": {Const: name}}},
			Then: &node{Properties: map[string]*node{"payload": {Ref: "#/$defs/" + t.Name}}},
		})
	}
	data, _ := json.MarshalIndent(body, "", "  ") // its raw parts are valid JSON
	return append(data, '\n')
}
