package remote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
)

const webhooksPath = "/v1/webhooks"

type webhooksCommand struct {
	Connection

	List           webhooksList   `cmd:"" default:"withargs" help:"List webhooks."`
	Create         webhooksCreate `cmd:"" help:"Create a webhook, and print its secret this once."`
	Get            webhooksGet    `cmd:"" aliases:"show" help:"Show a webhook."`
	Update         webhooksUpdate `cmd:"" help:"Change the settings that are given."`
	Delete         webhooksDelete `cmd:"" help:"Delete a webhook, and fail what was waiting."`
	AddAccounts    accountsAdd    `cmd:"" help:"Add to a webhook's accounts."`
	RemoveAccounts accountsRemove `cmd:"" help:"Remove some of a webhook's accounts."`
	RotateSecret   webhooksRotate `cmd:"" aliases:"rotate" help:"Replace the signing secret."`
	WaiveGaps      webhooksWaive  `cmd:"" help:"Accept that events up to a ledger may be missing, so that delivered_through_ledger moves on."`
	Test           webhooksTest   `cmd:"" help:"Send a sample event once, now. Exits 1 if it is not delivered."`
}

// Subject is the argument of a command about one thing. It is no part of a body.
type Subject struct {
	ID string `arg:"" json:"-" help:"Its id."`
}

type webhooksList struct{ Paging }

func (w webhooksList) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	return c.list(ctx, out, listing{webhooksPath, query{}, w.Paging, []string{
		"id", "name", "url", "sink", "event_types", "is_active", "backlog",
		"delivered_through_ledger as delivered_through", "delivered_through_blocked_by.reason as blocked_by", "description",
	}})
}

type webhooksGet struct{ Subject }

func (w webhooksGet) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	return c.show(ctx, out, get(at(webhooksPath, w.ID)))
}

type webhooksDelete struct{ Subject }

func (w webhooksDelete) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	return c.remove(ctx, out, request{http.MethodDelete, at(webhooksPath, w.ID), nil}, "Deleted "+w.ID+".")
}

type accountsAdd struct {
	Subject
	Accounts     []string `arg:"" optional:"" json:"accounts" help:"Classic addresses or X-addresses."`
	AccountsFile string   `json:"-" placeholder:"FILE" help:"A list of addresses, or a table saved as CSV; - is standard input."`
}

func (a accountsAdd) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	return a.send(ctx, out, c, http.MethodPost)
}

func (a accountsAdd) send(ctx context.Context, out *terminal.Streams, c *Connection, method string) (err error) {
	if a.Accounts, err = withAccountsFile(ctx, out, a.Accounts, a.AccountsFile); err != nil {
		return err
	}
	return c.show(ctx, out, request{method, at(webhooksPath, a.ID) + "/accounts", a})
}

type accountsRemove accountsAdd

func (a accountsRemove) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	return accountsAdd(a).send(ctx, out, c, http.MethodDelete)
}

type webhooksRotate struct {
	Subject
	Overlap string `json:"overlap,omitzero" placeholder:"DURATION" help:"How long the old secret signs too, such as 24h."`
}

func (w webhooksRotate) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	return c.show(ctx, out, post(at(webhooksPath, w.ID)+"/rotate-secret", w))
}

type webhooksWaive struct {
	Subject
	ThroughLedger uint64 `required:"" json:"through_ledger" placeholder:"INDEX" help:"The last ledger whose gaps are waived. This cannot be undone."`
}

func (w webhooksWaive) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	return c.show(ctx, out, post(at(webhooksPath, w.ID)+"/waive-gaps", w))
}

type webhooksTest struct {
	Subject
	EventType string `json:"event_type,omitzero" aliases:"type" placeholder:"TYPE" help:"The sample's type (default: the webhook's first)."`
}

func (w webhooksTest) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	answer, err := c.call(ctx, post(at(webhooksPath, w.ID)+"/test", w))
	if err != nil {
		return err
	}
	var result struct{ Status, Error string }
	if err := errors.Join(json.Unmarshal(answer, &result), c.print(out, answer)); err != nil || result.Status == "delivered" {
		return err
	}
	return fmt.Errorf("the sample was not delivered: %s", terminal.Safe(result.Error))
}
