package v1

import (
	"context"
	"encoding/json"
	"net/http"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/doubt"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/rest"
)

func eventRoutes(p *pipeline.Pipeline) []rest.Route {
	read, unknownType := rest.Scope(pipeline.ScopeEventsRead), []int{http.StatusUnprocessableEntity}
	return []rest.Route{
		rest.Define(rest.Route{Pattern: "GET /v1/events", ID: "listEvents", Summary: "List events", Access: read, Refusals: unknownType}, listEvents),
		rest.Define(rest.Route{Pattern: "GET /v1/events/{event_id...}", ID: "getEvent", Summary: "Read an event", Access: read}, getEvent),
		rest.Define(rest.Route{Pattern: "GET /v1/events/{event_id}/proof", ID: "getProof", Summary: "The XPOP that proves an event's transaction", Access: read,
			Refusals: []int{http.StatusConflict}}, getProof),
		rest.Define(rest.Route{Pattern: "POST /v1/events", ID: "publishEvent", Summary: "Publish an event; a repeated id is a 200 and sends nothing",
			Access: rest.Scope(pipeline.ScopeEventsWrite), Statuses: []int{http.StatusAccepted, http.StatusOK}, Refusals: unknownType}, publishEvent),
		rest.Define(rest.Route{Pattern: "GET /v1/event-types", ID: "listEventTypes", Summary: "The whole catalog, with samples and schemas", Access: rest.AnyKey},
			func(context.Context, *pipeline.Client, rest.None) (rest.List[eventType], error) {
				return rest.List[eventType]{Data: rest.Each(p.Catalog(), showEventType)}, nil
			}),
	}
}

type event struct {
	EventID     string          `json:"event_id"`
	EventType   string          `json:"event_type"`
	LedgerIndex uint64          `json:"ledger_index,omitempty" doc:"Absent in a published event."`
	Timestamp   time.Time       `json:"timestamp"`
	Network     string          `json:"network,omitempty" doc:"Absent in a published event."`
	Payload     json.RawMessage `json:"payload" doc:"An object, whose schema is in the catalog."`
}

func showEvent(e pipeline.Event) event {
	return event{e.ID, e.Type, e.LedgerIndex, e.Time.UTC(), e.Network, e.Payload}
}

type eventQuery struct {
	EventType string `query:"event_type" doc:"A name or a wildcard."`
	Clues
	Since     rest.Moment `query:"since" doc:"With a timestamp after this time or date."`
	Until     rest.Moment `query:"until" doc:"With a timestamp before this time or date."`
	LedgerMin int64       `query:"ledger_min" minimum:"0"`
	LedgerMax int64       `query:"ledger_max" minimum:"1"`
	rest.Paging
}

func listEvents(ctx context.Context, c *pipeline.Client, in eventQuery) (rest.List[event], error) {
	doubt.Period(ctx, time.Time(in.Since), time.Time(in.Until))
	if in.LedgerMax != 0 && in.LedgerMax < in.LedgerMin {
		doubt.Warn(ctx, "ledger_max", "is below ledger_min, so nothing matches")
	}
	page, err := c.Events(ctx, pipeline.EventQuery{
		EventType: in.EventType, Account: in.Account, RecordID: in.TxHash, DestinationTag: in.tag(), Since: time.Time(in.Since), Until: time.Time(in.Until),
		LedgerMin: uint64(in.LedgerMin), LedgerMax: uint64(in.LedgerMax), Paging: pipeline.Paging(in.Paging),
	})
	doubt.Hash(ctx, in.TxHash, len(page.Items))
	return rest.ListOf(page, showEvent), err
}

type byEventID struct {
	ID string `path:"event_id"`
}

func getEvent(ctx context.Context, c *pipeline.Client, in byEventID) (event, error) {
	e, err := c.Event(ctx, in.ID)
	return showEvent(e), err
}

func getProof(ctx context.Context, c *pipeline.Client, in byEventID) (any, error) {
	proof, err := c.Proof(ctx, in.ID)
	if err == nil {
		return json.RawMessage(proof), nil
	}
	// A published event's id may end in "/proof", and then this is its address.
	if e, missing := c.Event(ctx, in.ID+"/proof"); missing == nil {
		return showEvent(e), nil
	}
	return nil, err
}

type newEvent struct {
	EventType  string          `json:"event_type"`
	Payload    json.RawMessage `json:"payload" doc:"An object of up to 1 MiB, sent as written less its white space."`
	EventID    string          `json:"event_id,omitzero" blank:"an id was made, and repeating this request sends the event again" doc:"The idempotency key. If absent, one is made."`
	Accounts   []string        `json:"accounts,omitzero" nullable:"true" doc:"What account filters match."`
	EntityType string          `json:"entity_type,omitzero" blank:"-"`
	EntityID   string          `json:"entity_id,omitzero" blank:"-"`
}

type publishedEvent struct {
	EventID   string `json:"event_id"`
	duplicate bool
}

func (p publishedEvent) HTTPStatus() int {
	if p.duplicate {
		return http.StatusOK
	}
	return http.StatusAccepted
}

func publishEvent(ctx context.Context, c *pipeline.Client, in struct{ Body newEvent }) (publishedEvent, error) {
	e := in.Body
	p, err := c.Publish(ctx, pipeline.HostEvent{ID: e.EventID, Type: e.EventType, Payload: e.Payload, Accounts: e.Accounts, EntityType: e.EntityType, EntityID: e.EntityID})
	return publishedEvent{p.EventID, p.Duplicate}, err
}

type eventType struct {
	Name        string          `json:"name"`
	Description string          `json:"description"`
	Publishable bool            `json:"publishable" doc:"One of the host's own types, which POST /v1/events takes."`
	Alert       bool            `json:"alert" doc:"One of the pipeline's own, which tell of trouble."`
	NamedOnly   bool            `json:"named_only" doc:"No wildcard matches it."`
	Sample      json.RawMessage `json:"sample" doc:"An example payload, or null."`
	Schema      json.RawMessage `json:"schema" doc:"The payload's JSON Schema, or null."`
}

func showEventType(t pipeline.CatalogEntry) eventType {
	// Appending to nil makes an empty message null; as it is, it would not encode.
	return eventType{t.Name, t.Description, t.Published, t.Alert, t.NamedOnly, append([]byte(nil), t.Sample...), append([]byte(nil), t.Schema...)}
}
