// Command logplugin is the smallest sink plugin: it takes no settings, and logs
// each event. Its lines appear in the log of its host.
//
//	go build ./examples/logplugin
//	xrnotifyd serve --plugin log=./logplugin
package main

import (
	"context"
	"log/slog"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/plugins"
)

func main() { plugins.Serve(pipeline.SinkFunc(deliver)) }

func deliver(ctx context.Context, d pipeline.Delivery) (pipeline.Receipt, error) {
	slog.InfoContext(ctx, "event", "event_id", d.Event.ID, "event_type", d.Event.Type, "attempt", d.Attempt)
	return pipeline.Receipt{}, nil
}
