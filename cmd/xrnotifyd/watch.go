package main

import (
	"context"
	"errors"
	"slices"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/daemon"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// ledgerCommands read ledgers, with no database.
type ledgerCommands struct {
	Watch     watchCommand     `cmd:"" help:"Print live events, one JSON line each."`
	Statement statementCommand `cmd:"" help:"Write an account's statement as CSV, from saved ledgers or a server."`
}

type watchCommand struct {
	config.Servers `embed:""`
	selection      `embed:""`
}

func (c *watchCommand) Run(ctx context.Context, streams *terminal.Streams, given givenFlags) error {
	settings, err := config.Load(config.Settings{Servers: c.Servers}, given)
	if err != nil {
		return err
	}
	p, err := c.printer(streams)
	if err != nil {
		return err
	}
	source, err := daemon.LiveSource(settings, daemon.Logger(settings.Settings, streams.Err))
	if err != nil {
		return err
	}
	if err := c.follow(ctx, source, p); ctx.Err() == nil {
		return err
	}
	return nil
}

// follow reads as the pipeline would for a subscription to the selection.
func (c *watchCommand) follow(ctx context.Context, source pipeline.Source, p *printer) error {
	follower, ok := source.(pipeline.AccountSource)
	if !ok || !follower.FollowsAccounts() {
		return source.Read(ctx, pipeline.Checkpoint{}, printingFeed{p})
	}
	var accounts []string
	for _, text := range c.Accounts {
		account, _ := ledger.ParseAddress(text) // the printer has checked it
		accounts = append(accounts, account.Address)
	}
	slices.Sort(accounts)
	switch accounts = slices.Compact(accounts); {
	case len(accounts) == 0:
		return &config.Error{Place: "--follow", Err: errors.New("accounts needs at least one --account")}
	case len(accounts) > pipeline.MaxFollowedAccounts:
		p.streams.Warn(pipeline.Warning{Field: "--follow", Message: "there are too many accounts to follow, so every ledger is read"})
		return source.Read(ctx, pipeline.Checkpoint{}, printingFeed{p})
	}
	types, _ := pipeline.SelectTypes(c.Types, daemon.Classifiers()...) // and these
	var said []string
	for _, eventType := range types {
		if missed := follower.MayMiss(eventType, pipeline.AnyRole); missed != "" && !slices.Contains(said, missed) {
			said = append(said, missed)
			p.streams.Warn(pipeline.Warning{Field: "--follow", Message: "accounts may miss " + missed})
		}
	}
	return follower.ReadAccounts(ctx, accounts, pipeline.Checkpoint{}, printingFeed{p})
}

// printingFeed stands in for the pipeline.
type printingFeed struct{ *printer }

func (f printingFeed) Emit(ctx context.Context, batches ...pipeline.Batch) error {
	for _, b := range batches {
		if err := f.print(ctx, "the server", b); err != nil {
			return err
		}
	}
	return nil
}

// Report has nothing to add to what the source logs.
func (printingFeed) Report(pipeline.SourceStatus) {}
