package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/daemon"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/route"
	"github.com/xrnotifyd/xrnotify/sources/ledgerfile"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// fileCommands work on saved files, with no network or database.
type fileCommands struct {
	Classify classifyCommand `cmd:"" help:"Print the events of saved ledgers or transactions, one JSON line each."`
	Verify   verifyCommand   `cmd:"" help:"Check, with no network, a proof that the network validated a transaction."`
}

// selection is the flags that choose which events are printed.
type selection struct {
	Types    []string `placeholder:"TYPE" default:"*" help:"Event types or wildcards, such as payment.*,balance.changed."`
	Accounts []string `name:"account" placeholder:"ADDRESS" help:"Only events that involve this account; repeatable."`
}

// printer classifies records and prints the selected events, a JSON line each.
type printer struct {
	classifiers []pipeline.Classifier
	router      pipeline.Router
	streams     *terminal.Streams
	out         *bufio.Writer
	line        []byte
	// failed says that something has been reported on standard error.
	failed bool
}

func (s selection) printer(streams *terminal.Streams) (*printer, error) {
	classifiers := daemon.Classifiers()
	types, err := pipeline.SelectTypes(s.Types, classifiers...)
	if err != nil {
		return nil, &config.Error{Err: fmt.Errorf("--%w", err)}
	}
	rule := route.Rule{SubscriptionID: "selection", Types: types}
	for _, text := range s.Accounts {
		account, err := ledger.ParseAddress(text)
		if err != nil {
			return nil, &config.Error{Place: "--account", Err: err}
		}
		rule.Accounts = append(rule.Accounts, account)
	}
	p := &printer{router: pipeline.NewRouter(), streams: streams, out: bufio.NewWriterSize(streams.Out, 64<<10)}
	p.router.Put(rule)
	p.classifiers = slices.DeleteFunc(classifiers, func(c pipeline.Classifier) bool {
		return !slices.ContainsFunc(c.Types(), func(t pipeline.EventType) bool { return slices.Contains(types, t.Name) })
	})
	return p, nil
}

// print writes out a batch's events before it returns. from names the input.
func (p *printer) print(ctx context.Context, from string, b pipeline.Batch) error {
	for _, record := range b.Records {
		for _, c := range p.classifiers {
			events, err := c.Classify(ctx, record)
			if err != nil {
				p.complain(fmt.Errorf("%s: cannot classify transaction %s of ledger %d: %w", from, record.ID, record.LedgerIndex, err))
			}
			for _, e := range events {
				if len(p.router.Route(e)) > 0 {
					p.line = append(terminal.SafeJSON(e.AppendEnvelope(p.line[:0], "")), '\n')
					_, _ = p.out.Write(p.line) // Flush returns the error
				}
			}
		}
	}
	return p.out.Flush()
}

func (p *printer) complain(err error) {
	p.failed = true
	report(p.streams, err)
}

type classifyCommand struct {
	Files     []string       `arg:"" optional:"" name:"file" help:"Files, folders or .gz; standard input if there is none, or for -."`
	Network   config.Network `env:"XRNOTIFY_NETWORK" default:"mainnet" help:"What to put in the events' network field."`
	selection `embed:""`
}

func (c *classifyCommand) Run(ctx context.Context, streams *terminal.Streams) error {
	p, err := c.printer(streams)
	if err != nil {
		return err
	}
	if len(c.Files) == 0 {
		c.Files = []string{"-"}
	}
	// The next ledger is decoded and hashed while the last one is classified. The
	// reader may be blocked in a read, so only the end of the process awaits it.
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	found := make(chan finding, 1)
	go c.scan(ctx, streams.In, found)
	for f := range found {
		switch {
		case f.warning != "":
			report(streams, errors.New("warning: "+f.warning))
		case f.err != nil:
			p.complain(f.err)
		}
		if err := p.print(ctx, f.from, f.batch); err != nil {
			return err
		}
	}
	if p.failed {
		return errReported
	}
	return ctx.Err()
}

// finding is a batch, an error or a warning, from the input that it names.
type finding struct {
	from    string
	batch   pipeline.Batch
	err     error
	warning string
}

func (c *classifyCommand) scan(ctx context.Context, in io.Reader, found chan<- finding) {
	defer close(found)
	send := func(f finding) bool {
		select {
		case found <- f:
			return true
		case <-ctx.Done():
			return false
		}
	}
	scanner := ledgerfile.Scanner{Network: string(c.Network), Warn: func(warning string) { send(finding{warning: warning}) }}
	for _, name := range c.Files {
		batches := scanner.ScanPath(name)
		if name == "-" {
			name = "standard input"
			batches = scanner.Scan(in, name)
		}
		for batch, err := range batches {
			if !send(finding{from: name, batch: batch, err: err}) {
				return
			}
		}
	}
}
