package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/daemon"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/store/move"
)

type moveCommand struct {
	config.Database `embed:""`
	To              string `required:"" placeholder:"DB" help:"A new SQLite file, or the postgres:// URL of an empty database."`
}

func (m *moveCommand) Run(ctx context.Context, streams *terminal.Streams, given givenFlags) error {
	c, err := config.LoadDatabase(m.Database, given)
	if err != nil {
		return err
	}
	streams.Warn(c.Warnings...)
	from, err := daemon.Store(c)
	if err != nil {
		return err
	}
	switch {
	case m.To == c.DB || sameFile(m.To, c.DB):
		return &config.Error{Place: "--to", Err: errors.New("is the database that is to be moved")}
	case !daemon.IsPostgres(m.To) && (strings.Contains(m.To, "://") || strings.HasPrefix(m.To, "postgres:") || strings.Contains(m.To, "dbname=")):
		return &config.Error{Place: "--to", Err: errors.New("must be a file's path or a postgres:// URL")}
	}
	c.DB = m.To
	to, err := daemon.Store(c)
	if err != nil {
		return err
	}

	tables, err := move.Copy(ctx, from, to, printProgress(streams))
	if err != nil && ctx.Err() != nil {
		return errors.New("interrupted; the source is unchanged, and the move can be run again")
	} else if err != nil {
		return err
	}
	var rows [][]string
	var total int64
	for _, t := range tables {
		rows, total = append(rows, []string{t.Name, strconv.FormatInt(t.Rows, 10)}), total+t.Rows
		if t.Mended > 0 {
			streams.Warn(pipeline.Warning{Field: t.Name, Message: fmt.Sprintf("had %d texts with a NUL or a byte that is not UTF-8, which the copy has as U+FFFD", t.Mended)})
		}
	}
	if err := streams.Table([]string{"TABLE", "ROWS"}, rows); err != nil {
		return err
	}
	_, err = fmt.Fprintf(streams.Out, "\nMoved %d rows, and compared them: the two databases match.\n"+
		"Start the daemon on the new one. Do not start it on the old one again, or deliveries will be sent twice.\n", total)
	return err
}

func sameFile(a, b string) bool {
	first, errA := os.Stat(a)
	second, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(first, second)
}

// printProgress writes a line for each twentieth of the rows.
func printProgress(streams *terminal.Streams) func(move.Progress) {
	var last string
	return func(p move.Progress) {
		doing, done := "copying", p.Copied
		if p.Compared > 0 {
			doing, done = "comparing", p.Compared
		}
		if line := fmt.Sprintf("%-9s %3d%% of %d rows", doing, done*20/max(p.Total, 1)*5, p.Total); line != last {
			fmt.Fprintln(streams.Err, line)
			last = line
		}
	}
}
