package main

import (
	"context"
	"fmt"
	"time"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

type cursorCommand struct {
	databaseFlags `embed:""`

	Show cursorShow `cmd:"" default:"1" help:"Show the last ledger that has been read."`
	Set  cursorSet  `cmd:"" help:"Make a ledger the last one read. Moving forward skips ledgers for good."`
}

type cursorShow struct{}

func (cursorShow) Run(ctx context.Context, streams *terminal.Streams, parent *cursorCommand, given givenFlags) error {
	return parent.operate(streams, given, false, func(c *pipeline.Client) error { return parent.show(ctx, streams, c) })
}

func (parent *cursorCommand) show(ctx context.Context, streams *terminal.Streams, c *pipeline.Client) error {
	status, err := c.Status(ctx)
	switch {
	case err != nil:
		return err
	case parent.JSON:
		return printJSON(streams, struct {
			Network     string    `json:"network,omitempty"`
			LedgerIndex uint64    `json:"ledger_index"`
			LedgerHash  string    `json:"ledger_hash,omitempty"`
			ClosedAt    time.Time `json:"closed_at,omitzero"`
		}{status.Network, status.Checkpoint.LedgerIndex, status.Checkpoint.Hash, status.ClosedAt})
	case status.Checkpoint.LedgerIndex == 0:
		_, err = fmt.Fprintln(streams.Out, "There is no checkpoint: no ledger has been read from a server yet.")
		return err
	}
	return streams.Table([]string{"NETWORK", "LAST LEDGER", "CLOSED", "HASH"},
		[][]string{{orDash(status.Network), fmt.Sprint(status.Checkpoint.LedgerIndex), timeOrDash(status.ClosedAt), orDash(status.Checkpoint.Hash)}})
}

type cursorSet struct {
	Ledger uint64 `arg:"" help:"The last ledger to count as read."`
}

func (s cursorSet) Run(ctx context.Context, streams *terminal.Streams, parent *cursorCommand, given givenFlags) error {
	return parent.operate(streams, given, false, func(c *pipeline.Client) error {
		before, err := c.Status(ctx)
		if err != nil {
			return err
		}
		if err := c.MoveCheckpoint(ctx, s.Ledger); err != nil {
			return err
		}
		if was := before.Checkpoint.LedgerIndex; was != 0 && was < s.Ledger {
			fmt.Fprintf(streams.Err, "Ledgers %d to %d are skipped, and their events will not be sent. A replay of that range can recover them.\n", was+1, s.Ledger)
		} else if was > s.Ledger {
			fmt.Fprintf(streams.Err, "Ledgers %d to %d are read again before any new one. Those older than the retention send their events again.\n", s.Ledger+1, was)
		}
		return parent.show(ctx, streams, c)
	})
}
