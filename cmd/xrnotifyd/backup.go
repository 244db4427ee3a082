package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/daemon"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
)

// copyCommands copy a database.
type copyCommands struct {
	Backup backupCommand `cmd:"" help:"Copy an SQLite database, even while the daemon runs."`
	Move   moveCommand   `cmd:"" help:"Copy a stopped database to another, between SQLite and PostgreSQL."`
}

type backupCommand struct {
	config.Database `embed:""`
	To              string `arg:"" name:"file" help:"Where to write the copy. It must not exist."`
}

func (b *backupCommand) Run(ctx context.Context, streams *terminal.Streams, given givenFlags) error {
	c, err := config.LoadDatabase(b.Database, given)
	if err != nil {
		return err
	}
	streams.Warn(c.Warnings...)
	if daemon.IsPostgres(c.DB) {
		return errors.New("backup copies SQLite files; back up PostgreSQL with pg_dump, which is safe while nodes run")
	}
	if err := sqlite.File(c.DB).Backup(ctx, b.To); err != nil {
		return err
	}
	_, err = fmt.Fprintf(streams.Out, "Copied %s to %s.\n", terminal.Safe(c.DB), terminal.Safe(b.To))
	return err
}
