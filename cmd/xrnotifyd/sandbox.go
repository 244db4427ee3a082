package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	mathrand "math/rand/v2"
	"os"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/remote"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/sandbox"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

type sandboxCommand struct {
	Start sandboxStart      `cmd:"" default:"withargs" help:"Run the sandbox, on --listen ADDR. This is the default."`
	Pay   remote.PayCommand `cmd:"" help:"Make a payment on a running sandbox's ledger."`
}

type sandboxStart struct {
	Listen config.Address `default:"127.0.0.1:8080" help:"Address of the API and the dashboard."`
}

const sandboxBanner = `XRNotify sandbox. The ledger is simulated, its events say devnet, and nothing is kept.

  Dashboard  %s

In another terminal:

  export XRNOTIFY_SERVER=%s XRNOTIFY_KEY=%s
  xrnotifyd sandbox pay --to %s --tag 42 --amount 12.5

Press Ctrl-C to stop.

`

func (s *sandboxStart) Run(ctx context.Context, streams *terminal.Streams) error {
	given := strings.TrimSpace(os.Getenv("XRNOTIFY_ADMIN_KEY"))
	key := cmp.Or(given, "xrn_live_sandbox"+rand.Text())
	return sandbox.Sandbox{
		Listen: s.Listen, AdminKey: key, Version: version(), LogLevel: slog.LevelWarn, Retries: retry.Default(),
		// A receiver remembers event ids, so each run has hashes of its own, and goes on
		// from a later ledger than the last.
		Ledgers: xrpltest.GeneratorConfig{
			Seed: mathrand.Uint64(), FirstIndex: uint64(max(time.Now().Unix()-1_700_000_000, 1)), Interval: time.Second, Transactions: xrpltest.ScriptedOnly,
		},
		Started: func(_ context.Context, _ *pipeline.Pipeline, url string) error {
			dashboard, shown := url+"/signin?key="+key, key
			if given != "" { // it may be a real daemon's too
				dashboard, shown = url+"/ (sign in with XRNOTIFY_ADMIN_KEY)", "$XRNOTIFY_ADMIN_KEY"
			}
			_, err := fmt.Fprintf(streams.Out, sandboxBanner, dashboard, url, shown, xrpltest.Address("sandbox wallet"))
			return err
		},
	}.Run(ctx, streams)
}
