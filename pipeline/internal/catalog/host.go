package catalog

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

const (
	maxEventAccounts = 1000
	// ledgerIDPrefix is reserved even where no classifier uses it: a receiver
	// that saw a forged id would drop the real deposit as a duplicate.
	ledgerIDPrefix = "xrpl:"
)

// HostEvent has the fields of pipeline.HostEvent.
type HostEvent struct {
	ID                   string
	Type                 string
	Payload              any
	Accounts             []string
	EntityType, EntityID string
}

// Check makes an event, without its time and tenant, of a host's own.
func (c *Catalog) Check(h HostEvent) (e model.Facts, err error) {
	e = model.Facts{ID: cmp.Or(h.ID, model.RandomID("evt_")), Type: model.Plain(h.Type), EntityType: h.EntityType, EntityID: h.EntityID}
	entry := c.byName[e.Type]
	switch {
	case e.Type == "":
		return e, model.Invalid("event_type", "is required")
	case entry == nil:
		return e, c.unknown("event_type", h.Type)
	case !entry.Published:
		return e, &model.Error{Kind: model.ErrInvalid, Code: "unsupported_event_type", Field: "event_type",
			Message: fmt.Sprintf("%s comes only from the ledger or the pipeline itself, and cannot be published", e.Type)}
	case !model.IsToken(e.ID, model.MaxEventID):
		return e, model.Invalid("event_id", "must be 1 to %d visible ASCII characters, without spaces", model.MaxEventID)
	case strings.HasPrefix(strings.ToLower(e.ID), ledgerIDPrefix):
		return e, model.Invalid("event_id", "ids that start with %s belong to ledger events", ledgerIDPrefix)
	case !model.IsLine(e.EntityType, model.MaxName):
		return e, model.Invalid("entity_type", "must be one line of at most %d bytes", model.MaxName)
	case !model.IsLine(e.EntityID, model.MaxEventID):
		return e, model.Invalid("entity_id", "must be one line of at most %d bytes", model.MaxEventID)
	case len(h.Accounts) > maxEventAccounts:
		return e, model.Invalid("accounts", "can have at most %d entries", maxEventAccounts)
	}
	if e.Payload, err = entry.encodePayload(h.Payload); err != nil {
		return e, err
	}
	for i, text := range h.Accounts {
		// The host's accounts need not be a ledger's, so only the form is checked.
		account, err := c.ParseAccount(text)
		if account.Address == "" {
			return e, model.Invalid(fmt.Sprintf("accounts[%d]", i), "%v", err)
		}
		e.Accounts = append(e.Accounts, account.Address)
	}
	fields := topLevel(e.Payload)
	entry.deriveEntity(&e, fields)
	sender, receiver := cmp.Or(fields.text("sender"), fields.text("account")), cmp.Or(fields.text("receiver"), fields.text("destination"))
	if sender != receiver && slices.Contains(e.Accounts, sender) {
		e.Sender = sender
	}
	if sender != receiver && slices.Contains(e.Accounts, receiver) {
		e.Receiver = receiver
	}
	return e, nil
}

// Sample returns a test event for a subscription, whose id is made unique by n.
// With no type, it is the subscription's first.
func (c *Catalog) Sample(s *model.Subscription, eventType string, n int64, network string, now time.Time) (model.Facts, error) {
	name := model.Plain(eventType)
	if name == "" {
		known := slices.DeleteFunc(c.Wildcards.Expand(s.Settings.Types), func(name string) bool { return c.byName[name] == nil })
		name = append(known, TestType)[0]
	}
	e := model.Facts{ID: "evt_test", Type: name}
	if entry := c.byName[name]; entry != nil {
		if e.Payload = entry.Sample; entry.classifier != nil && entry.classifier.Sample != nil {
			e = entry.classifier.Sample(name)
		}
		entry.deriveEntity(&e, topLevel(e.Payload))
	} else if name != TestType {
		return e, c.unknown("event_type", eventType)
	}
	e.ID, e.Time = fmt.Sprintf("%s:%d", e.ID, n), now.Truncate(time.Second)
	if e.LedgerIndex == 0 {
		e.Tenant = s.Tenant
	}
	if e.Network != "" && network != "" {
		e.Network = network
	}
	if name == TestType {
		e.EntityType, e.EntityID = "webhook", s.ID
	}

	var payload bytes.Buffer
	if len(topLevel(e.Payload)) == 0 || json.Compact(&payload, e.Payload) != nil {
		e.Payload = []byte(`{"test":true}`)
	} else if e.Payload = payload.Bytes(); string(topLevel(e.Payload)["test"]) != "true" {
		e.Payload = append(e.Payload[:len(e.Payload)-1], `,"test":true}`...)
	}
	return e, nil
}
