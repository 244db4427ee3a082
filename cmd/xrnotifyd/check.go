package main

import (
	"context"
	"fmt"
	"log/slog"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/daemon"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

type checkCommand serveCommand

func (s *checkCommand) Run(ctx context.Context, streams *terminal.Streams, given givenFlags, shown []pipeline.Warning) error {
	c, err := (*serveCommand)(s).load(given)
	if err != nil {
		return err
	}
	warnings := len(shown)
	log := slog.New(daemon.Messages(func(text string) {
		warnings++
		streams.Warn(pipeline.Warning{Message: text})
	}))
	if err := (daemon.Daemon{Config: c, Log: log}).Check(ctx); err != nil {
		return &config.Error{Err: err}
	}
	_, err = fmt.Fprintf(streams.Out, "The settings are valid. Webhooks: %d. Warnings: %d.\n", len(c.Webhooks), warnings)
	return err
}
