package remote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

// Settings is a webhook's flags, and the body that they make. One that is not
// given stays nil, and is not sent.
type Settings struct {
	Name          *string  `json:"name,omitzero" help:"A name, unique within the tenant, to show beside its id."`
	URL           *string  `json:"url,omitzero" empty:"send elsewhere with --sink" help:"Where to post."`
	Sink          *string  `json:"sink,omitzero" placeholder:"NAME" help:"A sink of the daemon, instead of a URL."`
	Types         []string `json:"event_types,omitzero" aliases:"type,event-types" placeholder:"TYPE" help:"Event types, families such as nft.*, or *."`
	Accounts      []string `json:"account_filters,omitzero" name:"account" aliases:"accounts" placeholder:"ADDRESS" help:"Only these accounts' events; repeatable."`
	AccountsFile  string   `json:"-" placeholder:"FILE" help:"A list of addresses, or a table saved as CSV; - is standard input."`
	Role          *string  `json:"account_role,omitzero" aliases:"account-role" help:"The part that the account plays: any, sender or receiver."`
	Filter        *string  `json:"filter,omitzero" placeholder:"CEL" help:"An expression over the envelope."`
	Description   *string  `json:"description,omitzero" placeholder:"TEXT" help:"What it is for."`
	Format        *string  `json:"format,omitzero" help:"xrnotify, contract, custody or xumm."`
	Secret        *string  `json:"secret,omitzero" help:"A signing secret of your own."`
	Headers       []string `json:"-" name:"header" sep:"none" placeholder:"NAME:VALUE" help:"A header to send; repeatable. Replaces all."`
	Active        *bool    `json:"is_active,omitzero" negatable:"" help:"Whether it gets deliveries."`
	Ordered       *bool    `json:"ordered,omitzero" negatable:"" help:"One at a time, in event order."`
	MaxInFlight   *int     `json:"max_in_flight,omitzero" placeholder:"N" help:"Attempts at once."`
	RateLimit     *float64 `json:"rate_limit,omitzero" placeholder:"N" help:"Attempts a second."`
	Timeout       *string  `json:"timeout,omitzero" placeholder:"DURATION" help:"How long an attempt may take."`
	RetrySchedule []string `json:"retry_schedule,omitzero" placeholder:"WAIT" empty:"write none for no retries" help:"Waits between attempts, such as 1m,5m; none for no retries."`
}

// resettable has the API's name for each flag that --reset takes.
var resettable = map[string]string{
	"name": "name", "sink": "sink", "account": "account_filters", "role": "account_role", "filter": "filter", "description": "description", "format": "format",
	"header": "headers", "max-in-flight": "max_in_flight", "rate-limit": "rate_limit", "timeout": "timeout", "retry-schedule": "retry_schedule",
}

func (s Settings) body(ctx context.Context, streams *terminal.Streams, reset []string) (fields map[string]json.RawMessage, err error) {
	if s.Accounts, err = withAccountsFile(ctx, streams, s.Accounts, s.AccountsFile); err != nil {
		return nil, err
	}
	if slices.Equal(s.RetrySchedule, []string{"none"}) {
		s.RetrySchedule = []string{}
	}
	headers := map[string]string{}
	for _, header := range s.Headers {
		cut := strings.IndexAny(header, ":=")
		if cut < 0 {
			return nil, errors.New("--header must be NAME:VALUE")
		}
		name := strings.TrimSpace(header[:cut])
		if _, again := headers[name]; again {
			streams.Warn(pipeline.Warning{Field: "--header", Message: name + " is given more than once, and only the last counts"})
		}
		headers[name] = strings.TrimSpace(header[cut+1:])
	}
	encoded, err := encode(struct {
		Settings
		Headers map[string]string `json:"headers,omitempty"`
	}{s, headers})
	if err == nil {
		err = json.Unmarshal(encoded, &fields)
	}
	if err != nil {
		return nil, err
	}
	for _, flag := range reset {
		if fields[resettable[flag]] != nil {
			return nil, fmt.Errorf("--%s is both given and reset", flag)
		}
		fields[resettable[flag]] = nil
	}
	return fields, nil
}

type webhooksCreate struct{ Settings }

func (w webhooksCreate) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	body, err := w.body(ctx, out, nil)
	if err != nil {
		return err
	}
	return c.show(ctx, out, post(webhooksPath, body))
}

type webhooksUpdate struct {
	Subject
	Settings
	Reset []string `enum:"name,sink,account,role,filter,description,format,header,max-in-flight,rate-limit,timeout,retry-schedule" placeholder:"FLAG" help:"Return settings to their defaults, by their flags' names, such as timeout,filter."`
}

func (w webhooksUpdate) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	body, err := w.body(ctx, out, w.Reset)
	if err != nil {
		return err
	}
	return c.show(ctx, out, request{http.MethodPatch, at(webhooksPath, w.ID), body})
}
