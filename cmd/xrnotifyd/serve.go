package main

import (
	"context"
	"fmt"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/daemon"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

type serveCommand struct {
	config.Settings `embed:""`
}

func (s *serveCommand) Run(ctx context.Context, streams *terminal.Streams, given givenFlags) error {
	c, err := config.Load(s.Settings, given)
	if err != nil {
		return err
	}
	return daemon.Daemon{
		Config: c, Log: daemon.Logger(c.Settings, streams.Err), Version: version(),
		Started: func(p *pipeline.Pipeline, _ string) error {
			if c.AdminKey != "" {
				return nil
			}
			return ensureOperatorKey(ctx, streams, p.Operator())
		},
	}.Run(ctx)
}

// ensureOperatorKey makes a key if the operator has none. It goes to standard
// output, since the log must hold no secret.
func ensureOperatorKey(ctx context.Context, streams *terminal.Streams, c *pipeline.Client) error {
	keys, err := allKeys(ctx, c)
	if err != nil {
		return err
	}
	for _, k := range keys {
		if (pipeline.Principal{Tenant: k.Tenant, Scopes: k.Scopes}).IsOperator() {
			return nil
		}
	}
	_, secret, err := c.CreateKey(ctx, pipeline.Key{Name: "operator", Scopes: []pipeline.Scope{pipeline.ScopeAdmin}})
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(streams.Out, "The operator's key, shown this once:\n\n    %s\n\nIf it is lost, \"xrnotifyd keys create\" makes another.\n", secret)
	return err
}
