package plugins_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/plugins"
)

// This is the whole main function of a plugin.
func ExampleServe() {
	plugins.Serve(pipeline.SinkFunc(func(_ context.Context, d pipeline.Delivery) (pipeline.Receipt, error) {
		slog.Info("event", "id", d.Event.ID)
		return pipeline.Receipt{}, nil
	}))
}

type pager struct {
	Team string `json:"team"`
}

func (p *pager) Configure(settings json.RawMessage) error {
	if err := json.Unmarshal(settings, p); err != nil {
		return err
	}
	if p.Team == "" {
		return errors.New("team is required")
	}
	return nil
}

// A sink is an ordinary value, so its own tests need no host.
func ExampleConfigurable() {
	var sink plugins.Configurable = new(pager)
	fmt.Println(sink.Configure(json.RawMessage(`{}`)))
	fmt.Println(sink.Configure(json.RawMessage(`{"team":"treasury"}`)))
	// Output:
	// team is required
	// <nil>
}
