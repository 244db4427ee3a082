// Package demo runs a busy sandbox with two receivers, all on loopback.
package demo

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"time"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/sandbox"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// Run runs until ctx ends or the duration, if any, has passed. It leaves no file.
func Run(ctx context.Context, streams *terminal.Streams, listen config.Address, duration config.Duration, version string) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	if duration > 0 {
		defer time.AfterFunc(time.Duration(duration), stop).Stop()
	}
	receivers := newReceivers()
	defer receivers.Close()
	key, validators := "xrn_live_demo"+rand.Text(), xrpltest.NewValidators("demo", 5)
	return sandbox.Sandbox{
		Listen: listen, AdminKey: key, Version: version, LogLevel: slog.LevelError,
		Retries: retry.Schedule{time.Second, 3 * time.Second}, Validators: validators,
		Ledgers: xrpltest.GeneratorConfig{Seed: 1, Interval: 2 * time.Second, Transactions: 4},
		Started: func(ctx context.Context, p *pipeline.Pipeline, url string) error {
			fmt.Fprintf(streams.Out, banner, url, key, validators.PublisherKey())
			return receivers.subscribe(ctx, p.Operator())
		},
	}.Run(ctx, streams)
}

const banner = `XRNotify demo. The ledgers are simulated, and nothing leaves this machine.
A quorum of five test validators signs each ledger, so its events have proofs.
Two receivers verify each signature: one is healthy, and one is flaky.

  Dashboard  %[1]s/signin?key=%[2]s
  API        curl -H 'X-XRNotify-Key: %[2]s' %[1]s/v1/deliveries
  A proof    xrnotifyd verify FILE --network devnet --validator-list-key %[3]s

Press Ctrl-C to stop.

`
