package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/daemon"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/statement"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/ledgerfile"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

type statementCommand struct {
	Files          []string `arg:"" optional:"" name:"file" help:"Files, folders or .gz, oldest first; standard input for -, or with neither files nor a range."`
	Account        string   `required:"" placeholder:"ADDRESS" help:"Whose statement it is."`
	JSON           bool     `name:"json" help:"Write a JSON object for each entry in place of CSV."`
	config.Servers `embed:""`
	ToLedger       uint64 `name:"to-ledger" placeholder:"INDEX" help:"The last ledger. With --from-ledger and no files, the range is read from a server."`
}

func (c *statementCommand) Run(ctx context.Context, streams *terminal.Streams, given givenFlags) error {
	account, err := ledger.ParseAddress(c.Account)
	if err == nil && account.Tag != nil {
		err = fmt.Errorf("has a tag, but balances belong to the whole account: give %s", account.Address)
	}
	if err != nil {
		return &config.Error{Place: "--account", Err: err}
	}
	fromServer, err := c.fromServer(given)
	if err != nil {
		return err
	}
	format, failed := statement.CSV, false
	if c.JSON {
		format = statement.JSON
	}
	complain := func(err error) {
		failed = true
		report(streams, err)
	}
	warn := func(warning string) { report(streams, errors.New("warning: "+warning)) }
	s := statement.New(account.Address, format(streams.Out), complain, warn)
	if fromServer {
		err = c.readServer(ctx, streams, given, account.Address, s)
	} else {
		err = c.readFiles(ctx, streams, given, s, complain, warn)
	}
	if err == nil {
		err = s.Add(ctx, nil) // a statement with no entries still has its header
	}
	switch {
	case err == nil && failed:
		return errReported
	case err == nil && s.Empty():
		streams.Warn(pipeline.Warning{Field: "--account", Message: "no balance of " + account.Address + " changed in these ledgers"})
	}
	return err
}

// fromServer goes by the command line alone: the variables of a daemon in the
// same shell neither send a statement to a server nor cut it short.
func (c *statementCommand) fromServer(given givenFlags) (bool, error) {
	refuse := func(flag, why string) (bool, error) {
		return false, &config.Error{Place: "--" + flag, Err: errors.New(why)}
	}
	if !slices.Contains(given, "from-ledger") {
		c.FromLedger = 0
	}
	if slices.Contains(given, "to-ledger") && c.ToLedger < max(c.FromLedger, 1) {
		return refuse("to-ledger", "must be at least 1, and not before --from-ledger")
	}
	// Any flag but these is about servers. A file has hashes, but no signatures.
	forServer := slices.IndexFunc(given, func(flag string) bool {
		return !slices.Contains([]string{"account", "json", "network", "from-ledger", "to-ledger"}, flag) && (flag != "verify" || c.Verify == "quorum")
	})
	switch {
	case len(c.Files) > 0 && forServer >= 0:
		return refuse(given[forServer], "is for reading a server, and files are named: leave out one or the other")
	case len(c.Files) > 0, forServer < 0 && c.FromLedger == 0 && c.ToLedger == 0:
		return false, nil
	case c.FromLedger == 0:
		return refuse("from-ledger", "is needed to read a server, and must be at least 1")
	case c.ToLedger == 0:
		return refuse("to-ledger", "is needed to read a server")
	}
	return true, nil
}

func (c *statementCommand) readServer(ctx context.Context, streams *terminal.Streams, given givenFlags, account string, s *statement.Statement) error {
	settings, err := config.Load(config.Settings{Servers: c.Servers}, given)
	if err != nil {
		return err
	}
	live, err := daemon.LiveSource(settings, daemon.Logger(settings.Settings, streams.Err))
	if err != nil {
		return err
	}
	if slices.Contains(given, "follow") && c.Follow != "accounts" {
		streams.Warn(pipeline.Warning{Field: "--follow", Message: "has no effect: a statement reads only its account's ledgers"})
	}
	history := pipeline.History{First: c.FromLedger, Last: c.ToLedger, Accounts: []string{account}}
	err = live.ReadHistory(ctx, history, func(b pipeline.Batch) error { return s.Add(ctx, b.Records) })
	if err != nil {
		return fmt.Errorf("the statement is incomplete: %w", err)
	}
	return nil
}

func (c *statementCommand) readFiles(ctx context.Context, streams *terminal.Streams, given givenFlags, s *statement.Statement, complain func(error), warn func(string)) error {
	signal.Reset(os.Interrupt, syscall.SIGTERM) // there is nothing to finish, and a read may block
	if len(c.Files) == 0 {
		c.Files = []string{"-"}
	}
	outside := func(r pipeline.Record) bool {
		return r.LedgerIndex < c.FromLedger || c.ToLedger != 0 && r.LedgerIndex > c.ToLedger
	}
	scanner := ledgerfile.Scanner{Network: string(c.Network), Warn: warn, BinaryOnly: slices.Contains(given, "verify") && c.Verify == "hashes"}
	for _, name := range c.Files {
		batches := scanner.ScanPath(name)
		if name == "-" {
			batches = scanner.Scan(streams.In, "standard input")
		}
		for batch, err := range batches {
			if err != nil {
				complain(err)
			} else if err := s.Add(ctx, slices.DeleteFunc(batch.Records, outside)); err != nil {
				return err
			}
		}
	}
	return nil
}
