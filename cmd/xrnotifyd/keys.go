package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

type keysCommand struct {
	databaseFlags `embed:""`

	List   keysList   `cmd:"" default:"1" help:"List every tenant's keys."`
	Create keysCreate `cmd:"" help:"Make a key, and print it this once."`
	Revoke keysRevoke `cmd:"" aliases:"delete" help:"Revoke a key."`
}

// keyJSON has the API's field names.
type keyJSON struct {
	ID        string           `json:"id"`
	Key       string           `json:"key,omitempty"`
	Name      string           `json:"name"`
	Tenant    string           `json:"tenant"`
	Scopes    []pipeline.Scope `json:"scopes"`
	CreatedAt time.Time        `json:"created_at"`
	ExpiresAt *time.Time       `json:"expires_at"`
}

func describeKey(k pipeline.Key, secret string) keyJSON {
	described := keyJSON{ID: k.ID, Key: secret, Name: k.Name, Tenant: k.Tenant, Scopes: k.Scopes, CreatedAt: k.CreatedAt}
	if !k.ExpiresAt.IsZero() {
		described.ExpiresAt = &k.ExpiresAt
	}
	return described
}

func allKeys(ctx context.Context, c *pipeline.Client) (keys []pipeline.Key, _ error) {
	for paging := (pipeline.Paging{Limit: 100}); ; {
		page, err := c.Keys(ctx, paging)
		if keys, paging.Cursor = append(keys, page.Items...), page.Next; err != nil || page.Next == "" {
			return keys, err
		}
	}
}

type keysList struct{}

func (keysList) Run(ctx context.Context, streams *terminal.Streams, parent *keysCommand, given givenFlags) error {
	return parent.operate(streams, given, false, func(c *pipeline.Client) error {
		keys, err := allKeys(ctx, c)
		if err != nil {
			return err
		}
		described, rows := []keyJSON{}, [][]string{}
		for _, k := range keys {
			described = append(described, describeKey(k, ""))
			rows = append(rows, []string{k.ID, k.Prefix + "…", k.Name, k.Tenant, strings.Trim(fmt.Sprint(k.Scopes), "[]"), timeOrDash(k.ExpiresAt)})
		}
		if parent.JSON {
			return printJSON(streams, struct {
				Data []keyJSON `json:"data"`
			}{described})
		}
		return streams.Table([]string{"ID", "KEY", "NAME", "TENANT", "SCOPES", "EXPIRES"}, rows)
	})
}

type keysCreate struct {
	Name      string           `default:"operator" help:"What the key is for."`
	Scopes    []pipeline.Scope `default:"admin" aliases:"scope" help:"Scopes, with commas between them."`
	Tenant    string           `default:"default" help:"Whose key it is. An admin of the default tenant is the operator."`
	ExpiresIn config.Duration  `placeholder:"DURATION" help:"How long the key lasts, such as 90d (default: for good)."`
}

func (k keysCreate) Run(ctx context.Context, streams *terminal.Streams, parent *keysCommand, given givenFlags) error {
	key := pipeline.Key{Name: k.Name, Scopes: k.Scopes, Tenant: k.Tenant}
	if k.ExpiresIn > 0 {
		key.ExpiresAt = time.Now().Add(time.Duration(k.ExpiresIn))
	} else if slices.Contains(given, "expires-in") {
		streams.Warn(pipeline.Warning{Field: "--expires-in", Message: "is 0, so the key never expires"})
	}
	return parent.operate(streams, given, true, func(c *pipeline.Client) error {
		key, secret, err := c.CreateKey(ctx, key)
		if err != nil {
			return err
		}
		if parent.JSON {
			return printJSON(streams, describeKey(key, secret))
		}
		fmt.Fprintf(streams.Err, "Made %s. Keep the key: it is not shown again.\n", key.ID)
		_, err = fmt.Fprintln(streams.Out, secret)
		return err
	})
}

type keysRevoke struct {
	ID string `arg:"" help:"The key's id."`
}

func (k keysRevoke) Run(ctx context.Context, streams *terminal.Streams, parent *keysCommand, given givenFlags) error {
	return parent.operate(streams, given, false, func(c *pipeline.Client) error {
		if err := c.RevokeKey(ctx, k.ID); err != nil {
			return err
		}
		_, err := fmt.Fprintf(streams.Err, "Revoked %s.\n", k.ID)
		return err
	})
}
