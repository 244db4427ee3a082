package daemon

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/plugins/host"
)

// Check makes every check of [Daemon.Run] that needs no database, server or
// plugin's process, and logs the same warnings. It writes no file.
func (d Daemon) Check(ctx context.Context) error {
	a, err := d.assemble()
	if err != nil {
		return err
	}
	if a.traces.on {
		newTracerProvider(ctx, d.Log, d.Version)
	}
	ctx, warnings := pipeline.CollectWarnings(ctx)
	err = pipeline.Check(ctx, a.options...)
	c := d.Config
	c.Warnings = nil // assemble has logged those
	for _, w := range warnings() {
		if strings.HasPrefix(w.Field, "webhooks[") {
			c.Warn(w.Field, "%s", w.Message)
		} else {
			c.Warnings = append(c.Warnings, w)
		}
	}
	for _, w := range c.Warnings {
		d.Log.Warn(w.String())
	}
	if err != nil {
		return a.place(err)
	}
	return a.checkFiles()
}

// checkFiles looks at what a start reads or writes only once it has the database.
func (a *assembly) checkFiles() error {
	c := a.config
	var faults []error
	note := func(place string, err error) {
		if err != nil {
			faults = append(faults, c.At(place, err))
		}
	}
	if !IsPostgres(c.DB) {
		note("db", canBeFile(c.DB))
	} else if _, err := pgxpool.ParseConfig(c.DB); err != nil { // whose text can quote the password
		note("db", errors.New("is not a valid PostgreSQL URL"))
	}
	for i, s := range c.Sinks {
		place := fmt.Sprintf("sinks[%d]", i)
		if broker, ok := a.sinks[s.Name].(*brokerSink); ok {
			note(place, s.LoadTLS(broker.tls))
			if s.CredentialsFile != "" {
				_, err := os.ReadFile(s.CredentialsFile)
				note(place+".credentials_file", err)
			}
		} else {
			note(place, canBeFile(s.Path))
		}
	}
	plugins, _ := allPlugins(c) // buildSinks has had the same result
	for _, p := range plugins {
		place := "plugin"
		if i := slices.IndexFunc(c.Plugins, func(filed config.Plugin) bool { return filed.Name == p.Name }); i >= 0 {
			place = fmt.Sprintf("plugins[%d]", i)
		}
		note(place, a.sinks[p.Name].(*host.Sink).Check())
	}
	if c.MetricsListen == c.Listen && !strings.HasSuffix(string(c.Listen), ":0") {
		note("metrics-listen", errors.New("is the same address as --listen"))
	}
	return errors.Join(faults...)
}

func canBeFile(path string) error {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return fmt.Errorf("%s is a folder", path)
	}
	_, err := os.Stat(filepath.Dir(path))
	return err
}
