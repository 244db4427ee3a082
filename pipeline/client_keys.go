package pipeline

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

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

func keyOf(k model.Key) Key {
	scopes := each(k.Scopes, func(s string) Scope { return Scope(s) })
	return Key{ID: k.ID, Prefix: k.Prefix, Name: k.Name, Scopes: scopes, Tenant: k.Tenant, ExpiresAt: k.ExpiresAt, CreatedAt: k.CreatedAt}
}

func principalOf(k model.Key, err error) (Principal, error) {
	return Principal{ID: k.ID, Tenant: k.Tenant, Scopes: keyOf(k).Scopes}, err
}

// Authenticate returns whose key a secret is, or an [ErrUnauthorized]. It asks
// the database every time, so a revoked key stops working at once on all nodes.
func (p *Pipeline) Authenticate(ctx context.Context, secret string) (Principal, error) {
	return principalOf(p.e.Manage.Authenticate(ctx, secret))
}

// StartSession returns a token that stands for a key, for a browser to keep in its
// place. It works on every node, until it has lasted that long or the key ends.
func (p *Pipeline) StartSession(ctx context.Context, secret string, lasts time.Duration) (token string, _ error) {
	return p.e.Manage.SignIn(ctx, secret, lasts)
}

// AuthenticateSession is [Pipeline.Authenticate] for such a token.
func (p *Pipeline) AuthenticateSession(ctx context.Context, token string) (Principal, error) {
	return principalOf(p.e.Manage.Resume(ctx, token))
}

// EndSession makes a token worthless.
func (p *Pipeline) EndSession(ctx context.Context, token string) error {
	return p.e.Manage.SignOut(ctx, token)
}

// CreateKey needs [ScopeKeysWrite] and every scope that it grants. A key that
// expires makes keys that expire no later. It returns the secret, this once.
func (c *Client) CreateKey(ctx context.Context, k Key) (_ Key, secret string, _ error) {
	if err := c.need(ScopeKeysWrite); err != nil {
		return Key{}, "", err
	}
	row := model.Key{Name: k.Name, Tenant: k.Tenant, ExpiresAt: k.ExpiresAt}
	for i, typed := range k.Scopes {
		switch s := model.Plain(typed); {
		case !slices.Contains(Scopes(), s):
			return Key{}, "", model.Invalid(fmt.Sprintf("scopes[%d]", i), "%.80q is not one of %v", typed, Scopes())
		case !c.who.Can(s):
			return Key{}, "", model.Forbidden("a key cannot grant the scope %s, which it does not have", s)
		case !slices.Contains(row.Scopes, string(s)):
			row.Scopes = append(row.Scopes, string(s))
		}
	}
	if len(row.Scopes) == 0 {
		return Key{}, "", model.Invalid("scopes", "name at least one of %v", Scopes())
	}
	row, secret, err := c.e.Manage.CreateKey(ctx, c.caller(), row)
	if err != nil {
		return Key{}, "", err
	}
	return keyOf(row), secret, nil
}

// Keys needs [ScopeKeysRead]. It lists the tenant's keys that are not revoked,
// and for the operator those of every tenant.
func (c *Client) Keys(ctx context.Context, paging Paging) (Page[Key], error) {
	return list(c.need(ScopeKeysRead), "keys", paging, keyOf, func(k model.Key) position { return bySeq(k.Seq) },
		func(before position, limit int) ([]model.Key, error) {
			return c.e.Manage.Keys(ctx, c.caller(), before.Seq, limit)
		})
}

// RevokeKey needs [ScopeKeysWrite], and [ScopeAdmin] to revoke an admin's key.
// The operator can revoke any tenant's.
func (c *Client) RevokeKey(ctx context.Context, id string) error {
	if err := c.need(ScopeKeysWrite); err != nil {
		return err
	}
	return c.e.Manage.RevokeKey(ctx, c.caller(), id)
}
