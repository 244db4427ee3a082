package daemon

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"regexp"
	"slices"
	"strings"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/plugins/host"
	"github.com/xrnotifyd/xrnotify/sinks/broker/amqp"
	"github.com/xrnotifyd/xrnotify/sinks/broker/kafka"
	"github.com/xrnotifyd/xrnotify/sinks/broker/nats"
	"github.com/xrnotifyd/xrnotify/sinks/jsonl"
	"github.com/xrnotifyd/xrnotify/sinks/webhook"
)

var sinkName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)

// buildSinks makes every sink. It opens no connection or file, and starts no process.
func buildSinks(c *config.Config, log *slog.Logger) (pipeline.Sinks, error) {
	hooks, err := webhook.New(webhook.Config{AllowPrivateTargets: c.AllowPrivateTargets, EgressProxy: c.EgressProxy})
	if err != nil {
		return nil, c.At("egress-proxy", err)
	}
	sinks := pipeline.Sinks{pipeline.DefaultSink: hooks}
	add := func(place, name string, sink pipeline.Sink, err error) error {
		switch {
		case !sinkName.MatchString(name):
			err = errors.New("needs a name of letters, digits, dots, dashes and underscores")
		case sinks[name] != nil:
			err = fmt.Errorf("there is already a sink named %s", name)
		case err == nil:
			sinks[name] = sink
			return nil
		}
		return c.At(place, err)
	}
	for i, s := range c.Sinks {
		sink, err := builtIn(s, log)
		if err := add(fmt.Sprintf("sinks[%d]", i), s.Name, sink, err); err != nil {
			return nil, err
		}
	}
	plugins, err := allPlugins(c)
	if err != nil {
		return nil, err
	}
	for i, p := range plugins {
		place := "plugin"
		if i < len(c.Plugins) {
			place = fmt.Sprintf("plugins[%d]", i)
		}
		sink, err := host.New(host.Config{Name: p.Name, Path: p.Path, Args: p.Args, Env: p.Env, SHA256: p.SHA256, Settings: p.Settings, Logger: log})
		if err := add(place, p.Name, sink, err); err != nil {
			return nil, err
		}
	}
	return sinks, nil
}

func builtIn(s config.Sink, log *slog.Logger) (pipeline.Sink, error) {
	kind, err := s.Check()
	if err != nil {
		return nil, err
	}
	log = log.With("sink", s.Name)
	b := &brokerSink{settings: s}
	if s.WantsTLS() {
		b.tls = new(tls.Config)
	}
	switch kind {
	case "jsonl":
		if s.Path == "" {
			return nil, errors.New("a jsonl sink needs a path")
		}
		return jsonl.File(s.Path), nil
	case "amqp":
		b.startable, err = amqp.New(amqp.Config{URL: s.URL, Exchange: s.Exchange, RoutingKey: s.RoutingKey, Queue: s.Queue, TLS: b.tls, Logger: log})
	case "nats":
		b.startable, err = nats.New(nats.Config{
			URL: s.URL, Subject: s.Subject, Stream: s.Stream,
			Username: s.Username, Password: s.Password, Token: s.Token, CredentialsFile: s.CredentialsFile, TLS: b.tls, Logger: log,
		})
	case "kafka":
		// One variable often holds all the brokers, with commas between them.
		brokers := strings.Fields(strings.ReplaceAll(strings.Join(s.Brokers, " "), ",", " "))
		b.startable, err = kafka.New(kafka.Config{
			Brokers: brokers, Topic: s.Topic, Username: s.Username, Password: s.Password, Mechanism: s.Mechanism, TLS: b.tls, Logger: log,
		})
	}
	return b, err
}

type startable interface {
	pipeline.Sink
	io.Closer
	Start(context.Context) error
}

// brokerSink reads its certificates only when it starts.
type brokerSink struct {
	startable
	settings config.Sink
	tls      *tls.Config
}

func (b *brokerSink) Start(ctx context.Context) error {
	if err := b.settings.LoadTLS(b.tls); err != nil {
		return err
	}
	return b.startable.Start(ctx)
}

// allPlugins returns the file's plugins, then those of --plugin. A flag that
// names one of the file's gives it its path.
func allPlugins(c *config.Config) ([]config.Plugin, error) {
	plugins := slices.Clone(c.Plugins)
	for _, flag := range c.PluginPaths {
		name, path, _ := strings.Cut(flag, "=")
		if path == "" {
			return nil, c.At("plugin", fmt.Errorf("%q must be NAME=PATH", flag))
		}
		if i := slices.IndexFunc(c.Plugins, func(p config.Plugin) bool { return p.Name == name }); i >= 0 {
			plugins[i].Path = path
		} else {
			plugins = append(plugins, config.Plugin{Name: name, Path: path})
		}
	}
	return plugins, nil
}
