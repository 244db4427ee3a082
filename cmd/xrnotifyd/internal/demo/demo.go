// Package demo runs the real daemon between a simulated XRPL server and two
// receivers, all on loopback.
package demo

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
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
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

const (
	ledgerEvery = 2 * time.Second
	// keptLedgers is an hour's worth, for replays of a range.
	keptLedgers = 1800
)

// Run runs until ctx ends or the duration, if any, has passed. It leaves no file.
func Run(ctx context.Context, streams *terminal.Streams, listen config.Address, duration config.Duration, version string) (err error) {
	var wg sync.WaitGroup
	defer wg.Wait()
	// A closed terminal or pipe must not leave the database behind either.
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGHUP, syscall.SIGPIPE)
	defer stop()
	if duration > 0 {
		defer time.AfterFunc(time.Duration(duration), stop).Stop()
	}
	dir, err := os.MkdirTemp("", "xrnotify-demo-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()

	generator := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Seed: 1, Start: time.Now().Truncate(time.Second), Interval: ledgerEvery, Transactions: 5})
	first := generator.Next()
	server, err := xrpltest.NewServer(xrpltest.ServerConfig{})
	if err != nil {
		return err
	}
	defer server.Close()
	receivers := newReceivers()
	defer receivers.Close()

	c := &config.Config{AdminKey: "xrn_live_demo" + rand.Text(), Settings: config.Settings{
		Database: config.Database{DB: filepath.Join(dir, "demo.db")}, Listen: listen, AllowPrivateTargets: true,
		Servers:   config.Servers{Network: "mainnet", XRPLURLs: []string{server.URL()}, FromLedger: first.Index()},
		Retention: config.Duration(24 * time.Hour), UnmatchedRetention: config.Duration(time.Hour), LogLevel: slog.LevelError,
		RetrySchedule: config.Schedule{config.Duration(time.Second), config.Duration(3 * time.Second)},
	}}
	return daemon.Daemon{Config: c, Log: daemon.Logger(c.Settings, streams.Err), Version: version, SignInLinks: true,
		Started: func(p *pipeline.Pipeline, url string) error {
			fmt.Fprintf(streams.Out, banner, url, c.AdminKey)
			names, err := receivers.subscribe(ctx, p.Operator())
			if err != nil {
				return err
			}
			p.Observe(pipeline.Hooks{AttemptMade: printAttempts(streams, names)})
			server.Add(first)
			wg.Go(func() { closeLedgers(ctx, generator, server) })
			return nil
		},
	}.Run(ctx)
}

const banner = `XRNotify demo. The ledgers are simulated, and nothing leaves this machine.
Two receivers verify each signature: one is healthy, and one is flaky.

  Dashboard  %[1]s/signin?key=%[2]s
  API        curl -H 'X-XRNotify-Key: %[2]s' %[1]s/v1/deliveries

Press Ctrl-C to stop.

`

func closeLedgers(ctx context.Context, generator *xrpltest.Generator, server *xrpltest.Server) {
	ticker := time.NewTicker(ledgerEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			l := generator.Next()
			server.Add(l)
			server.Forget(l.Index() - keptLedgers)
		}
	}
}

func printAttempts(streams *terminal.Streams, names map[string]string) func(pipeline.AttemptReport) {
	var printing sync.Mutex
	return func(r pipeline.AttemptReport) {
		name, ours := names[r.SubscriptionID]
		if !ours {
			name = r.SubscriptionID
		}
		printing.Lock()
		defer printing.Unlock()
		fmt.Fprintf(streams.Out, "%s  %-9s  %-24s  ledger %d  to %-7s  attempt %d  %s\n", r.Attempt.StartedAt.Local().Format(time.TimeOnly),
			r.Status, r.Event.Type, r.Event.LedgerIndex, name, r.Attempt.Number, outcome(r.Attempt))
	}
}

func outcome(a pipeline.Attempt) string {
	if a.Receipt.Status != 0 {
		return fmt.Sprint("HTTP ", a.Receipt.Status)
	}
	return terminal.Safe(a.Error)
}
