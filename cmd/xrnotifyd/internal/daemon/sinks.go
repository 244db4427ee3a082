package daemon

import (
	"errors"
	"fmt"
	"log/slog"
	"regexp"
	"slices"
	"strings"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/plugins/host"
	"github.com/xrnotifyd/xrnotify/sinks/broker/amqp"
	"github.com/xrnotifyd/xrnotify/sinks/jsonl"
	"github.com/xrnotifyd/xrnotify/sinks/webhook"
)

var sinkName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)

// buildSinks makes every sink, and starts none.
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
	switch strings.ToLower(strings.TrimSpace(s.Type)) {
	case "jsonl":
		if s.Path == "" || s.URL+s.Exchange+s.RoutingKey+s.Queue != "" {
			return nil, errors.New("a jsonl sink takes a path, and nothing else")
		}
		return jsonl.File(s.Path), nil
	case "amqp":
		if s.Path != "" {
			return nil, errors.New("an amqp sink takes no path")
		}
		return amqp.New(amqp.Config{URL: s.URL, Exchange: s.Exchange, RoutingKey: s.RoutingKey, Queue: s.Queue, Logger: log})
	}
	return nil, errors.New("the type must be jsonl or amqp")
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
