package remote

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/textfile"
)

const eventsPath = "/v1/events"

type eventsCommand struct {
	Connection

	List    eventsList    `cmd:"" default:"withargs" help:"List events, newest first."`
	Get     eventsGet     `cmd:"" aliases:"show" help:"Show an event."`
	Proof   eventsProof   `cmd:"" help:"Print the XPOP that proves an event's transaction, for xrnotifyd verify."`
	Publish eventsPublish `cmd:"" help:"Publish an event of your own."`
	Types   eventsTypes   `cmd:"" help:"List the event types; with --json, their samples and schemas too."`
}

type eventsList struct {
	Type string `aliases:"event-type" help:"An event type or a wildcard."`
	Clues
	LedgerMin string `placeholder:"INDEX" help:"From this ledger."`
	LedgerMax string `placeholder:"INDEX" help:"Up to this ledger."`
	Period
	Paging
}

func (e eventsList) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	q := e.with(query{"event_type": e.Type, "ledger_min": e.LedgerMin, "ledger_max": e.LedgerMax, "since": e.Since, "until": e.Until})
	return c.list(ctx, out, listing{eventsPath, q, e.Paging, []string{"timestamp", "ledger_index", "event_type", "event_id"}})
}

type eventsGet struct{ Subject }

func (e eventsGet) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	return c.show(ctx, out, get(at(eventsPath, e.ID)))
}

type eventsProof struct{ Subject }

func (e eventsProof) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	proof, err := c.call(ctx, get(at(eventsPath, e.ID)+"/proof"))
	if err != nil {
		return err
	}
	return printJSON(out, proof)
}

type eventsPublish struct {
	Type       string   `arg:"" json:"event_type" help:"A type of the daemon's catalogs."`
	Payload    string   `arg:"" json:"-" help:"A JSON object, @FILE, or - for standard input."`
	ID         string   `json:"event_id,omitzero" aliases:"event-id" help:"The idempotency key: the same one again sends nothing."`
	Accounts   []string `json:"accounts,omitzero" name:"account" help:"What account filters match; repeatable."`
	EntityType string   `json:"entity_type,omitzero" placeholder:"TYPE" help:"The kind of thing that it is about."`
	EntityID   string   `json:"entity_id,omitzero" placeholder:"ID" help:"The thing that it is about."`
}

func (e eventsPublish) Run(ctx context.Context, out *terminal.Streams, c *Connection) (err error) {
	payload := []byte(e.Payload)
	if path, isFile := strings.CutPrefix(e.Payload, "@"); isFile || path == "-" {
		if payload, err = readFile(out, path); err != nil {
			return err
		}
		payload = textfile.Decode(payload)
	}
	if err := json.Unmarshal(payload, new(json.RawMessage)); err != nil {
		return fmt.Errorf("the payload is not JSON (for a file, write @FILE): %w", err)
	}
	return c.show(ctx, out, post(eventsPath, struct {
		eventsPublish
		Payload json.RawMessage `json:"payload"`
	}{e, payload}))
}

type eventsTypes struct{}

func (eventsTypes) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	return c.list(ctx, out, listing{"/v1/event-types", query{}, Paging{}, []string{"name", "publishable", "description"}})
}
