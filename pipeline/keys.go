package pipeline

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

const keyPrefix = "xrn_live_"

// Key is an API key. Only a hash of its secret is stored.
type Key struct {
	Name   string
	Scopes []Scope
	// Tenant is the creator's own if empty. Only the operator may name another.
	Tenant string
	// ExpiresAt is zero for never.
	ExpiresAt time.Time

	// The pipeline sets the rest.

	ID string
	// Prefix is the start of the secret, by which its holder can recognise it.
	Prefix    string
	CreatedAt time.Time
}

func publicKey(k sqlstore.Key) Key {
	key := Key{ID: k.ID, Prefix: k.Prefix, Name: k.Name, Tenant: k.Tenant, ExpiresAt: k.ExpiresAt, CreatedAt: k.CreatedAt}
	for _, s := range k.Scopes {
		key.Scopes = append(key.Scopes, Scope(s))
	}
	return key
}

// Authenticate returns whose key a secret is, or an [ErrUnauthorized]. It asks
// the database every time, so a revoked key stops working at once on all nodes.
func (p *Pipeline) Authenticate(ctx context.Context, secret string) (Principal, error) {
	refuse := func(code, message string) (Principal, error) {
		return Principal{}, &Error{Kind: ErrUnauthorized, Code: code, Message: message}
	}
	if secret == "" {
		return refuse("unauthorized", "an API key is required")
	}
	hash, operatorHash := sha256.Sum256([]byte(secret)), sha256.Sum256([]byte(p.operatorKey))
	if subtle.ConstantTimeCompare(hash[:], operatorHash[:]) == 1 {
		return operator(), nil
	}
	row, err := sqlstore.Get(ctx, p.db, func(tx *sqlstore.Tx) (sqlstore.Key, error) { return tx.KeyByHash(hash[:]) })
	switch {
	case errors.Is(err, sqlstore.ErrNoRow):
		return refuse("invalid_api_key", "the API key is not valid")
	case err != nil:
		return Principal{}, err
	case !row.RevokedAt.IsZero():
		return refuse("api_key_revoked", "the API key has been revoked")
	case !row.ExpiresAt.IsZero() && !p.db.Now().Before(row.ExpiresAt):
		return refuse("api_key_expired", "the API key has expired")
	}
	return Principal{ID: row.ID, Tenant: row.Tenant, Scopes: publicKey(row).Scopes}, nil
}

// CreateKey needs [ScopeKeysWrite] and every scope that it grants. A key that
// expires makes keys that expire no later. It returns the secret, this once.
func (c *Client) CreateKey(ctx context.Context, k Key) (_ Key, secret string, _ error) {
	if err := c.need(ScopeKeysWrite); err != nil {
		return Key{}, "", err
	}
	row, err := c.checkKey(k)
	if err != nil {
		return Key{}, "", err
	}
	secret = randomID(randomID(keyPrefix))
	hash := sha256.Sum256([]byte(secret))
	row.ID, row.Prefix = randomID("key_"), secret[:len(keyPrefix)+4]
	err = c.p.db.Write(ctx, func(tx *sqlstore.Tx) error {
		maker, err := tx.KeyByID(c.who.ID)
		if err != nil && !errors.Is(err, sqlstore.ErrNoRow) {
			return err
		}
		if row.ExpiresAt = cmp.Or(row.ExpiresAt, maker.ExpiresAt); !maker.ExpiresAt.IsZero() && row.ExpiresAt.After(maker.ExpiresAt) {
			return forbidden("a key cannot outlast the key that makes it, which expires at %s", maker.ExpiresAt.Format(time.RFC3339))
		}
		return tx.InsertKey(row, hash[:])
	})
	if err != nil {
		return Key{}, "", err
	}
	return publicKey(row), secret, nil
}

func (c *Client) checkKey(k Key) (sqlstore.Key, error) {
	row := sqlstore.Key{
		Name: strings.TrimSpace(k.Name), Tenant: cmp.Or(strings.TrimSpace(k.Tenant), c.who.Tenant),
		CreatedAt: c.p.db.Now().UTC().Truncate(time.Millisecond),
	}
	if !k.ExpiresAt.IsZero() {
		row.ExpiresAt = k.ExpiresAt.UTC().Truncate(time.Millisecond)
	}
	switch {
	case row.Tenant != c.who.Tenant && !c.who.IsOperator():
		return row, forbidden("only the operator can make a key for another tenant")
	case !isLine(row.Tenant, maxName):
		return row, invalid("tenant", "must be one line of at most %d bytes", maxName)
	case row.Name == "" || !isLine(row.Name, maxName):
		return row, invalid("name", "must be one line of 1 to %d bytes", maxName)
	case len(k.Scopes) == 0:
		return row, invalid("scopes", "name at least one of %v", Scopes())
	case !row.ExpiresAt.IsZero() && !row.ExpiresAt.After(row.CreatedAt):
		return row, invalid("expires_at", "is in the past")
	}
	for i, typed := range k.Scopes {
		s := Scope(strings.ToLower(strings.TrimSpace(string(typed))))
		if !slices.Contains(Scopes(), s) {
			return row, invalid(fmt.Sprintf("scopes[%d]", i), "%.80q is not one of %v", typed, Scopes())
		}
		if !c.who.Can(s) {
			return row, forbidden("a key cannot grant the scope %s, which it does not have", s)
		}
		if !slices.Contains(row.Scopes, string(s)) {
			row.Scopes = append(row.Scopes, string(s))
		}
	}
	return row, nil
}

// Keys needs [ScopeKeysRead]. It lists the tenant's keys that are not revoked,
// and for the operator those of every tenant.
func (c *Client) Keys(ctx context.Context, paging Paging) (page Page[Key], _ error) {
	if err := c.need(ScopeKeysRead); err != nil {
		return page, err
	}
	pg, err := paging.open("keys")
	if err != nil {
		return page, err
	}
	tenant := c.who.Tenant
	if c.who.IsOperator() {
		tenant = ""
	}
	rows, err := sqlstore.Get(ctx, c.p.db, func(tx *sqlstore.Tx) ([]sqlstore.Key, error) { return tx.Keys(tenant, pg.before.Seq, pg.fetch()) })
	return pageOf(pg, rows, func(k sqlstore.Key) (Key, sqlstore.Position) { return publicKey(k), sqlstore.Position{Seq: k.Seq} }), err
}

// RevokeKey needs [ScopeKeysWrite], and [ScopeAdmin] to revoke an admin's key.
// The operator can revoke any tenant's.
func (c *Client) RevokeKey(ctx context.Context, id string) error {
	if err := c.need(ScopeKeysWrite); err != nil {
		return err
	}
	return c.p.db.Write(ctx, func(tx *sqlstore.Tx) error {
		row, err := tx.KeyByID(id)
		if err == nil && (!row.RevokedAt.IsZero() || (row.Tenant != c.who.Tenant && !c.who.IsOperator())) {
			err = sqlstore.ErrNoRow
		}
		if err != nil {
			return orNotFound(err, "not_found", "key", id)
		}
		if slices.Contains(row.Scopes, string(ScopeAdmin)) && !c.who.Can(ScopeAdmin) {
			return forbidden("revoking an admin's key needs the scope %s", ScopeAdmin)
		}
		return tx.RevokeKey(id)
	})
}
