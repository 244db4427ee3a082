package remote

import (
	"context"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
)

type quarantineCommand struct {
	Connection

	List  quarantineList  `cmd:"" default:"withargs" help:"List them; with --json, the transactions too."`
	Retry quarantineRetry `cmd:"" help:"Classify them again, as after an upgrade."`
}

type quarantineList struct{ Paging }

func (q quarantineList) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	return c.list(ctx, out, listing{"/v1/quarantine", query{}, q.Paging, []string{"ledger_index", "tx_hash", "cause"}})
}

type quarantineRetry struct{}

func (quarantineRetry) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	return c.show(ctx, out, post("/v1/quarantine/retry", nil))
}
