package pipeline

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"time"
)

// Event is one thing that happened: found in a ledger by a [Classifier], or
// published by the host. Its JSON form is the envelope; the fields without a
// JSON name steer routing and search, and are not sent.
type Event struct {
	// ID is the idempotency key. A classifier derives it from the record
	// alone, so that every reading of the record gives the same one.
	ID   string `json:"event_id"`
	Type string `json:"event_type"`
	// LedgerIndex and Network are zero in a host's own events.
	LedgerIndex uint64 `json:"ledger_index,omitempty"`
	// Time is kept to the millisecond.
	Time    time.Time `json:"timestamp"`
	Network string    `json:"network,omitempty"`
	// Payload is a compact JSON object.
	Payload json.RawMessage `json:"payload"`

	// Accounts lists every account that the event involves.
	Accounts []string `json:"-"`
	// Sender and Receiver are the accounts that match those roles, if any.
	Sender   string `json:"-"`
	Receiver string `json:"-"`
	// DestinationTag is what a tagged account filter is compared with.
	DestinationTag *uint32 `json:"-"`
	// RecordID is the ID of the [Record] that the event was found in: for a
	// ledger event, the transaction hash. The pipeline sets it.
	RecordID string `json:"-"`
	// EntityType and EntityID name the thing that a host's own event is about.
	EntityType string `json:"-"`
	EntityID   string `json:"-"`
	// Tenant is who published a host's own event, and empty for an event that
	// came from the source. The pipeline sets it.
	Tenant string `json:"-"`
}

// clone returns an event that shares no memory that can be changed.
func (e Event) clone() Event {
	e.Payload, e.Accounts = slices.Clone(e.Payload), slices.Clone(e.Accounts)
	if e.DestinationTag != nil {
		e.DestinationTag = new(*e.DestinationTag)
	}
	return e
}

// Decode unmarshals the payload into v, a pointer to the payload's Go type.
func (e Event) Decode(v any) error {
	if err := json.Unmarshal(e.Payload, v); err != nil {
		return fmt.Errorf("decode the payload of %s: %w", e.ID, err)
	}
	return nil
}

// AppendEnvelope appends the event's envelope to dst as compact JSON, with the
// payload byte for byte. An empty subscriptionID leaves webhook_id out.
func (e Event) AppendEnvelope(dst []byte, subscriptionID string) []byte {
	dst = appendString(append(dst, `{"event_id":`...), e.ID)
	dst = appendString(append(dst, `,"event_type":`...), e.Type)
	if e.LedgerIndex != 0 {
		dst = strconv.AppendUint(append(dst, `,"ledger_index":`...), e.LedgerIndex, 10)
	}
	dst = e.Time.UTC().AppendFormat(append(dst, `,"timestamp":"`...), time.RFC3339Nano)
	dst = append(dst, '"')
	if e.Network != "" {
		dst = appendString(append(dst, `,"network":`...), e.Network)
	}
	if subscriptionID != "" {
		dst = appendString(append(dst, `,"webhook_id":`...), subscriptionID)
	}
	dst = append(append(dst, `,"payload":`...), e.Payload...)
	return append(dst, '}')
}

// appendString appends s as a JSON string. Ids and type names are nearly
// always plain ASCII, which needs no encoder.
func appendString(dst []byte, s string) []byte {
	for i := range len(s) {
		if c := s[i]; c < ' ' || c > '~' || c == '"' || c == '\\' {
			quoted, _ := json.Marshal(s) // a string always encodes
			return append(dst, quoted...)
		}
	}
	return append(append(append(dst, '"'), s...), '"')
}
