package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/daemon"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

// databaseFlags is for the commands that work on the database itself. They need
// no key, and may run beside the daemon.
type databaseFlags struct {
	config.Database `embed:""`
	JSON            bool `help:"Print JSON."`
}

// operate calls fn as the operator. Only with create may the database be new:
// otherwise a mistyped path would pass for an empty installation.
func (f *databaseFlags) operate(streams *terminal.Streams, given givenFlags, create bool, fn func(*pipeline.Client) error) error {
	p, err := openDatabase(streams, f.Database, given, create)
	if err != nil {
		return err
	}
	return errors.Join(fn(p.Operator()), p.Close())
}

func openDatabase(streams *terminal.Streams, flags config.Database, given givenFlags, create bool, options ...pipeline.Option) (*pipeline.Pipeline, error) {
	c, err := config.LoadDatabase(flags, given)
	if err != nil {
		return nil, err
	}
	streams.Warn(c.Warnings...)
	store, err := daemon.Store(c)
	if err != nil {
		return nil, err
	}
	if _, err := os.Stat(c.DB); err != nil && !create && !daemon.IsPostgres(c.DB) {
		return nil, fmt.Errorf("there is no database here; name it with --db: %w", err)
	}
	return pipeline.New(append(options, pipeline.WithStore(store))...)
}

func printJSON(streams *terminal.Streams, v any) error {
	encoded, err := json.MarshalIndent(v, "", "  ")
	if err == nil {
		_, err = fmt.Fprintf(streams.Out, "%s\n", terminal.SafeJSON(encoded))
	}
	return err
}

func orDash(s string) string {
	if s == "" {
		return "-"
	}
	return s
}

func timeOrDash(t time.Time) string {
	if t.IsZero() {
		return "-"
	}
	return t.UTC().Format(time.RFC3339)
}
