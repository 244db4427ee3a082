package remote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
)

const deliveriesPath = "/v1/deliveries"

type deliveriesCommand struct {
	Connection

	List  deliveriesList  `cmd:"" default:"withargs" help:"List deliveries, newest first."`
	Get   deliveriesGet   `cmd:"" aliases:"show" help:"Show a delivery with its attempts."`
	Retry deliveriesRetry `cmd:"" help:"Retry one delivery, or with --failed all that failed."`
	Stats deliveriesStats `cmd:"" help:"Count deliveries by outcome."`
}

// Period is the flags that bound a time.
type Period struct {
	Since string `json:"since,omitzero" placeholder:"TIME" help:"Only after this RFC 3339 time or date."`
	Until string `json:"until,omitzero" placeholder:"TIME" help:"Only before this RFC 3339 time or date."`
}

// ForWebhook is the flag that narrows a command to one webhook.
type ForWebhook struct {
	Webhook string `json:"webhook_id,omitzero" aliases:"webhook-id" placeholder:"ID" help:"Only this webhook's."`
}

// Clues is the flags that find one payment's events or deliveries.
type Clues struct {
	Account        string `placeholder:"ADDRESS" help:"Only those that involve this account."`
	TxHash         string `placeholder:"HASH" help:"Only this transaction's."`
	DestinationTag string `aliases:"tag" placeholder:"TAG" help:"Only those with this destination tag."`
}

func (c Clues) with(q query) query {
	q["account"], q["tx_hash"], q["destination_tag"] = c.Account, c.TxHash, c.DestinationTag
	return q
}

type deliveriesList struct {
	ForWebhook
	Clues
	Status string `help:"pending, retrying, delivered or failed."`
	Type   string `aliases:"event-type" help:"An event type or a wildcard."`
	Event  string `aliases:"event-id" placeholder:"ID" help:"Only this event's."`
	Period
	Paging
}

func (d deliveriesList) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	q := query{"webhook_id": d.Webhook, "status": d.Status, "event_type": d.Type, "event_id": d.Event, "since": d.Since, "until": d.Until}
	return c.list(ctx, out, listing{deliveriesPath, d.with(q), d.Paging, []string{"id", "webhook_id", "webhook_name", "event_type", "status", "attempts", "created_at", "last_error"}})
}

type deliveriesGet struct{ Subject }

func (d deliveriesGet) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	answer, err := c.call(ctx, get(at(deliveriesPath, d.ID)))
	if err != nil {
		return err
	}
	if c.JSON {
		return printJSON(out, answer)
	}
	var detail struct {
		History []json.RawMessage `json:"attempt_history"`
	}
	rows, err := fieldRows(answer, "")
	if err := errors.Join(err, json.Unmarshal(answer, &detail)); err != nil {
		return fmt.Errorf("read the answer: %w", err)
	}
	rows = slices.DeleteFunc(rows, func(row []string) bool { return row[0] == "attempt_history" })
	if err := out.Table(nil, append(rows, nil)); err != nil {
		return err
	}
	return printTable(out, detail.History, "attempt", "status", "response_status", "response_time_ms", "attempted_at", "error")
}

type deliveriesRetry struct {
	ID              string `arg:"" optional:"" json:"-" help:"The delivery's id."`
	Failed          bool   `json:"-" aliases:"all" help:"Retry all that failed."`
	IncludeRetrying bool   `json:"include_retrying,omitzero" help:"Also those that are waiting for their next attempt."`
	ForWebhook
	Period
}

func (d deliveriesRetry) Validate() error {
	if many := d.Failed || d.IncludeRetrying || d.Webhook != "" || d.Period != (Period{}); many == (d.ID != "") {
		return errors.New("give either a delivery's id, or --failed with any of --include-retrying, --webhook, --since and --until")
	}
	return nil
}

func (d deliveriesRetry) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	if d.ID == "" {
		return c.show(ctx, out, post(deliveriesPath+"/retry", d))
	}
	return c.show(ctx, out, post(at(deliveriesPath, d.ID)+"/retry", nil))
}

type deliveriesStats struct {
	ForWebhook
	Period string `help:"1h, 24h, 7d or 30d (default: 24h)."`
}

func (d deliveriesStats) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	return c.show(ctx, out, get(query{"webhook_id": d.Webhook, "period": d.Period}.on(deliveriesPath+"/stats")))
}
