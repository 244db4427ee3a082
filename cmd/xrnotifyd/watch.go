package main

import (
	"context"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/daemon"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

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
	if err := source.Read(ctx, pipeline.Checkpoint{}, printingFeed{p}); ctx.Err() == nil {
		return err
	}
	return nil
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
