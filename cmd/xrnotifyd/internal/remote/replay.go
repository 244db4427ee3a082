package remote

import (
	"context"
	"errors"
	"net/http"
	"reflect"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

const replayPath = "/v1/replay"

type replayCommand struct {
	Connection

	List   replayList   `cmd:"" default:"withargs" help:"List replays."`
	Start  replayStart  `cmd:"" aliases:"create" help:"Start a replay, and follow it to its end."`
	Get    replayGet    `cmd:"" aliases:"show,status" help:"Show a replay."`
	Cancel replayCancel `cmd:"" help:"Cancel a replay."`
}

type replayList struct {
	ForWebhook
	Paging
}

func (r replayList) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	columns := []string{"job_id", "webhook_id", "webhook_name", "status", "ledger_done", "ledger_max", "processed_events", "failed_events", "total_events", "created_at"}
	return c.list(ctx, out, listing{replayPath, query{"webhook_id": r.Webhook}, r.Paging, columns})
}

// ReplayFilters is the flags that select events, and the filters that they make.
type ReplayFilters struct {
	Types     []string `json:"event_types,omitzero" aliases:"type,event-types" placeholder:"TYPE" help:"Only these types."`
	Accounts  []string `json:"accounts,omitzero" name:"account" placeholder:"ADDRESS" help:"Only these accounts' events; repeatable."`
	LedgerMin *uint64  `json:"ledger_min,omitzero" placeholder:"INDEX" help:"Read ledgers from the XRPL server again, from this one."`
	LedgerMax *uint64  `json:"ledger_max,omitzero" placeholder:"INDEX" help:"Up to this ledger (default: the checkpoint)."`
	Period
}

type replayStart struct {
	Webhook       string   `required:"" json:"webhook_id" aliases:"webhook-id" placeholder:"ID" help:"The webhook to send to."`
	Events        []string `json:"event_ids,omitzero" name:"event" aliases:"event-id" sep:"none" placeholder:"ID" help:"An event to send; repeatable."`
	ReplayFilters `json:"-"`
	Follow        string `json:"follow,omitzero" placeholder:"WAY" help:"For a range: ledgers reads every one, accounts only those in which the accounts appear (default: the daemon's)."`
	Verify        string `json:"verify,omitzero" placeholder:"CHECK" help:"For a range: hashes or quorum (default: the daemon's)."`
	All           bool   `json:"-" help:"Send every event in the log that the webhook matches."`
	Wait          bool   `json:"-" default:"true" negatable:"" help:"Follow the replay with a progress bar (the default)."`
}

func (r replayStart) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	body := struct {
		replayStart
		Filters *ReplayFilters `json:"filters,omitzero"`
	}{replayStart: r}
	filtered := !reflect.ValueOf(r.ReplayFilters).IsZero()
	if r.All && filtered {
		out.Warn(pipeline.Warning{Field: "--all", Message: "has no effect, since a filter chooses the events"})
	}
	if r.All || filtered {
		body.Filters = &r.ReplayFilters
	} else if len(r.Events) == 0 {
		return errors.New("say what to replay: --event, a filter such as --since or --ledger-min, or --all")
	}
	return c.showReplay(ctx, out, post(replayPath, body), r.Wait)
}

type replayGet struct {
	Subject
	Wait bool `help:"Follow the replay with a progress bar."`
}

func (r replayGet) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	return c.showReplay(ctx, out, get(at(replayPath, r.ID)), r.Wait)
}

type replayCancel struct{ Subject }

func (r replayCancel) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	return c.show(ctx, out, request{http.MethodDelete, at(replayPath, r.ID), nil})
}
