package remote

import (
	"context"
	"net/http"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
)

const keysPath = "/v1/api-keys"

type keysCommand struct {
	Connection

	List   keysList   `cmd:"" default:"withargs" help:"List keys."`
	Create keysCreate `cmd:"" help:"Make a key, and print it this once."`
	Revoke keysRevoke `cmd:"" aliases:"delete" help:"Revoke a key."`
}

type keysList struct{ Paging }

func (k keysList) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	return c.list(ctx, out, listing{keysPath, query{}, k.Paging, []string{"id", "prefix", "name", "tenant", "scopes", "expires_at"}})
}

type keysCreate struct {
	Name      string   `required:"" json:"name" help:"What the key is for."`
	Scopes    []string `required:"" json:"scopes" aliases:"scope" placeholder:"SCOPE" help:"What it may do, such as webhooks:read."`
	Tenant    string   `json:"tenant,omitzero" help:"Whose key it is; for the operator only."`
	ExpiresAt string   `json:"expires_at,omitzero" placeholder:"TIME" help:"An RFC 3339 time or a date."`
}

func (k keysCreate) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	return c.show(ctx, out, post(keysPath, k))
}

type keysRevoke struct{ Subject }

func (k keysRevoke) Run(ctx context.Context, out *terminal.Streams, c *Connection) error {
	return c.remove(ctx, out, request{http.MethodDelete, at(keysPath, k.ID), nil}, "Revoked "+k.ID+".")
}
