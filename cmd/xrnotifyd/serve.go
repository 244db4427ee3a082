package main

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/daemon"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

// daemonCommands run the daemon, or look after its settings.
type daemonCommands struct {
	Serve serveCommand `cmd:"" help:"Run the daemon."`
	Check checkCommand `cmd:"" help:"Check the settings of serve, with no database or server. Exits 2 on an error."`
	Rekey rekeyCommand `cmd:"" help:"Change the key that encrypts the stored secrets, all or nothing."`
}

type serveCommand struct {
	config.Settings `embed:""`

	Reset []string `enum:"config,xrpl-url,validator-list,validator-list-key,ledger-file,tls-cert,tls-key,metrics-listen,egress-proxy,catalog,plugin" placeholder:"FLAG" help:"Clear settings that a variable or the file has, by their flags' names, such as egress-proxy."`
}

func (s *serveCommand) load(given givenFlags) (*config.Config, error) {
	if slices.Contains(s.Reset, "config") {
		s.Config = ""
	}
	c, err := config.Load(s.Settings, given)
	if err != nil {
		return nil, err
	}
	for _, flag := range s.Reset {
		if slices.Contains(given, flag) {
			return nil, &config.Error{Place: "--" + flag, Err: errors.New("is both given and reset")}
		}
		c.Clear(flag)
	}
	return c, nil
}

func (s *serveCommand) Run(ctx context.Context, streams *terminal.Streams, given givenFlags, warnings []pipeline.Warning) error {
	c, err := s.load(given)
	if err != nil {
		return err
	}
	c.Warnings = append(warnings, c.Warnings...)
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
