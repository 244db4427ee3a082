package pipeline

import (
	"slices"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/engine"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/manage"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// DefaultTenant is the operator's tenant, and that of declared subscriptions
// and published events unless they name another.
const DefaultTenant = "default"

// Scope is a permission.
type Scope string

// The scopes. None implies another, except that ScopeAdmin implies all.
const (
	ScopeWebhooksRead    Scope = "webhooks:read"
	ScopeWebhooksWrite   Scope = "webhooks:write"
	ScopeDeliveriesRead  Scope = "deliveries:read"
	ScopeDeliveriesWrite Scope = "deliveries:write"
	ScopeEventsRead      Scope = "events:read"
	ScopeEventsWrite     Scope = "events:write"
	ScopeKeysRead        Scope = "api_keys:read"
	ScopeKeysWrite       Scope = "api_keys:write"
	ScopeAdmin           Scope = "admin"
)

// Scopes lists every scope.
func Scopes() []Scope {
	return []Scope{
		ScopeWebhooksRead, ScopeWebhooksWrite, ScopeDeliveriesRead, ScopeDeliveriesWrite,
		ScopeEventsRead, ScopeEventsWrite, ScopeKeysRead, ScopeKeysWrite, ScopeAdmin,
	}
}

// Principal is who a [Client] acts for. It comes from [Pipeline.Authenticate],
// or from the host's own authentication.
type Principal struct {
	// ID tells callers apart, for rate limits. For a key it is the key's id.
	ID string
	// Tenant is required. A tenant exists as soon as it is named.
	Tenant string
	Scopes []Scope
}

// Can reports whether the principal has a scope.
func (p Principal) Can(s Scope) bool {
	return slices.Contains(p.Scopes, s) || slices.Contains(p.Scopes, ScopeAdmin)
}

// IsOperator reports whether the principal is an admin of [DefaultTenant]. Only
// the operator may do what concerns all tenants.
func (p Principal) IsOperator() bool { return p.Tenant == DefaultTenant && p.Can(ScopeAdmin) }

// Client is the pipeline's operations, for one principal. Each names the scope
// that it needs, and refuses with an [*Error]: first for the scope, then for
// another tenant's object, which is simply not found.
type Client struct {
	e   *engine.Engine
	who Principal
}

// Client returns the operations for a principal. It is cheap.
func (p *Pipeline) Client(who Principal) *Client { return &Client{e: p.e, who: who} }

// Operator returns the operations for the operator.
func (p *Pipeline) Operator() *Client {
	return p.Client(Principal{ID: manage.OperatorID, Tenant: DefaultTenant, Scopes: []Scope{ScopeAdmin}})
}

// Principal returns who the client acts for.
func (c *Client) Principal() Principal { return c.who }

func (c *Client) need(scopes ...Scope) error {
	if c.who.Tenant == "" || !model.IsLine(c.who.Tenant, model.MaxName) {
		return model.Forbidden("the caller has no tenant, or one that is not a line of at most %d bytes", model.MaxName)
	}
	for _, s := range scopes {
		if !c.who.Can(s) {
			return model.Forbidden("this needs the scope %s", s)
		}
	}
	return nil
}

func (c *Client) needOperator() error {
	if !c.who.IsOperator() {
		return model.Forbidden("this is for the operator only: an admin of the tenant %q", DefaultTenant)
	}
	return nil
}

func (c *Client) caller() manage.Caller {
	return manage.Caller{ID: c.who.ID, Tenant: c.who.Tenant, Admin: c.who.Can(ScopeAdmin), Operator: c.who.IsOperator()}
}

// do carries out an operation if the client may, and shows its result.
func do[Row, T any](denied error, show func(Row) T, operation func() (Row, error)) (shown T, _ error) {
	if denied != nil {
		return shown, denied
	}
	row, err := operation()
	if err != nil {
		return shown, err
	}
	return show(row), nil
}

func same[T any](v T) T { return v }
