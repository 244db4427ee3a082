// Package sandbox runs the real daemon on a simulated XRPL server and a temporary
// database, with a route that makes payments there.
package sandbox

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"os/signal"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/daemon"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// Nothing simulated may pass for mainnet.
const network, networkID = "devnet", 2

// Sandbox is one such daemon. It prints a line for each attempt.
type Sandbox struct {
	Listen   config.Address
	AdminKey string
	Version  string
	LogLevel slog.Level
	Retries  retry.Schedule
	// Ledgers shapes the chain, which starts now. Its Interval must be set.
	Ledgers xrpltest.GeneratorConfig
	// Validators, if set, sign the ledgers, and the daemon verifies by their quorum.
	Validators *xrpltest.Validators
	// Started is called before the first ledger.
	Started func(ctx context.Context, p *pipeline.Pipeline, url string) error
}

// Run runs until ctx ends. It leaves no file.
func (s Sandbox) Run(ctx context.Context, streams *terminal.Streams) (err error) {
	var wg sync.WaitGroup
	defer wg.Wait()
	// A closed terminal or pipe must not leave the database behind either.
	// Any client that hangs up raises SIGPIPE too, so it is a failed print that stops it.
	signal.Ignore(syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGHUP)
	defer stop()
	dir, err := os.MkdirTemp("", "xrnotify-sandbox-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	server, err := xrpltest.NewServer(xrpltest.ServerConfig{NetworkID: networkID, Validators: s.Validators})
	if err != nil {
		return err
	}
	defer server.Close()
	chain := newChain(s.Ledgers, server)
	// A hook may not call the pipeline, as printing a webhook's name does.
	attempts := make(chan pipeline.AttemptReport, 1024)
	defer close(attempts)

	c := &config.Config{AdminKey: s.AdminKey, Settings: config.Settings{
		Database: config.Database{DB: filepath.Join(dir, "sandbox.db")}, Listen: s.Listen, AllowPrivateTargets: true,
		Servers:   config.Servers{Network: network, XRPLURLs: []string{server.URL()}, FromLedger: chain.last.Index()},
		Retention: config.Duration(24 * time.Hour), UnmatchedRetention: config.Duration(time.Hour), LogLevel: s.LogLevel,
	}}
	if s.Validators != nil {
		c.Verify, c.ValidatorLists, c.ValidatorListKeys = "quorum", []string{server.ListURL()}, []string{s.Validators.PublisherKey()}
	}
	for _, wait := range s.Retries {
		c.RetrySchedule = append(c.RetrySchedule, config.Duration(wait))
	}
	return daemon.Daemon{Config: c, Log: daemon.Logger(c.Settings, streams.Err), Version: s.Version, SignInLinks: true,
		Mount: func(site *http.ServeMux, p *pipeline.Pipeline) { site.Handle("POST "+PayPath, payments{p, chain}) },
		Started: func(p *pipeline.Pipeline, url string) error {
			err := s.Started(ctx, p, url)
			if err == nil {
				p.Observe(pipeline.Hooks{AttemptMade: func(r pipeline.AttemptReport) { attempts <- r }})
				wg.Go(func() { printAttempts(context.WithoutCancel(ctx), streams, p.Operator(), attempts, stop) })
				wg.Go(func() { chain.run(ctx) })
			}
			return err
		},
	}.Run(ctx)
}

func printAttempts(ctx context.Context, streams *terminal.Streams, c *pipeline.Client, attempts <-chan pipeline.AttemptReport, stop func()) {
	names := map[string]string{}
	for r := range attempts {
		// This fails for another tenant's webhook, and once the daemon has stopped.
		if s, err := c.Subscription(ctx, r.SubscriptionID); err == nil {
			names[s.ID] = terminal.Safe(s.Name)
		}
		name := cmp.Or(names[r.SubscriptionID], r.SubscriptionID)
		_, err := fmt.Fprintf(streams.Out, "%s  %-9s  %-24s  ledger %d  to %-7s  attempt %d  %s\n", r.Attempt.StartedAt.Local().Format(time.TimeOnly),
			r.Status, r.Event.Type, r.Event.LedgerIndex, name, r.Attempt.Number, outcome(r.Attempt))
		if err != nil {
			stop()
		}
	}
}

func outcome(a pipeline.Attempt) string {
	if a.Receipt.Status != 0 {
		return fmt.Sprint("HTTP ", a.Receipt.Status)
	}
	return terminal.Safe(a.Error)
}
