// Command xrnotifyd turns XRP Ledger activity into signed, retried webhooks. It
// is the reference daemon of the pipeline package, and its command line.
//
// It exits 0 on success, 1 on a failure, and 2 for a fault in its flags or
// config file.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/cmdline"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/demo"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/remote"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

type commands struct {
	Demo           demoCommand    `cmd:"" help:"See the whole product at work, on simulated ledgers, with no network or set-up."`
	Sandbox        sandboxCommand `cmd:"" help:"Rehearse deposits to your own receiver, on a quiet simulated ledger."`
	daemonCommands `embed:""`

	fileCommands   `embed:""`
	ledgerCommands `embed:""`

	Listen listenCommand `cmd:"" help:"Receive webhooks locally, verify them and print them."`
	Secret secretCommand `cmd:"" help:"Print a new signing secret, which Standard Webhooks libraries take too."`

	remote.Commands `embed:""`

	Keys         keysCommand   `cmd:"" help:"Manage API keys in the database, even with every key lost."`
	Cursor       cursorCommand `cmd:"" help:"Show or move the checkpoint."`
	copyCommands `embed:""`
	Version      versionCommand `cmd:"" help:"Print the version."`
}

// givenFlags is the names of the flags on the command line.
type givenFlags []string

// errReported fails a command that has said why already.
var errReported = errors.New("already reported")

const (
	exitFailure = 1
	exitUsage   = 2
)

func main() {
	os.Exit(run(os.Args[1:], &terminal.Streams{In: os.Stdin, Out: os.Stdout, Err: os.Stderr}))
}

func newParser(streams *terminal.Streams) *kong.Kong {
	return kong.Must(&commands{}, kong.Name("xrnotifyd"), kong.Description("XRP Ledger activity as signed, retried webhooks."),
		kong.Writers(streams.Out, streams.Err), kong.ConfigureHelp(kong.HelpOptions{Compact: true, NoExpandSubcommands: true}))
}

func run(args []string, streams *terminal.Streams) int {
	switch {
	case len(args) == 0:
		args = []string{"--help"}
	case args[0] == "help":
		args = append(slices.Clone(args[1:]), "--help")
	case args[0] == "--version":
		args = []string{"version"}
	}
	parsed, warnings, err := cmdline.Parse(newParser(streams), remote.CommandFirst(args), config.Variables...)
	if err != nil {
		report(streams, fmt.Errorf("%w (see --help)", err))
		return exitUsage
	}
	if parsed.Selected().Name != "serve" { // which has a log for them
		streams.Warn(warnings...)
	}
	var given givenFlags
	for _, step := range parsed.Path {
		if step.Flag != nil {
			given = append(given, step.Flag.Name)
		}
	}
	ctx := context.Background()
	if parsed.Selected().Name != "classify" { // it has nothing to finish, and may be blocked in a read
		var stop context.CancelFunc
		ctx, stop = signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
		defer stop()
		context.AfterFunc(ctx, stop) // a second signal ends the process at once
	}
	parsed.BindTo(ctx, (*context.Context)(nil))

	err = parsed.Run(streams, given, warnings)
	if err == nil {
		return 0
	}
	if !errors.Is(err, errReported) {
		report(streams, err)
	}
	if _, ok := errors.AsType[*config.Error](err); ok {
		return exitUsage
	}
	return exitFailure
}

func report(streams *terminal.Streams, err error) {
	for line := range strings.Lines(err.Error()) {
		fmt.Fprintln(streams.Err, "xrnotifyd:", terminal.Safe(strings.TrimSuffix(line, "\n")))
	}
}

type demoCommand struct {
	Listen   config.Address  `default:"127.0.0.1:0" help:"Address of the API and the dashboard (port 0 is any free one)."`
	Duration config.Duration `placeholder:"D" help:"Stop after this long, such as 10s (default: at Ctrl-C)."`
}

func (d *demoCommand) Run(ctx context.Context, streams *terminal.Streams, given givenFlags) error {
	if d.Duration == 0 && slices.Contains(given, "duration") {
		streams.Warn(pipeline.Warning{Field: "--duration", Message: "is 0, so the demo runs until Ctrl-C"})
	}
	return demo.Run(ctx, streams, d.Listen, d.Duration, version())
}

type versionCommand struct{}

func (versionCommand) Run(streams *terminal.Streams) error {
	_, err := fmt.Fprintf(streams.Out, "xrnotifyd %s, built with %s\n", version(), runtime.Version())
	return err
}

func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return strings.Trim(info.Main.Version, "()")
	}
	return "devel"
}
