package v1

import (
	"context"
	"net/http"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/rest"
)

func keyRoutes() []rest.Route {
	read, write := rest.Scope(pipeline.ScopeKeysRead), rest.Scope(pipeline.ScopeKeysWrite)
	return []rest.Route{
		rest.Define(rest.Route{Pattern: "POST /v1/api-keys", ID: "createKey", Summary: "Create a key", Access: write, Statuses: []int{http.StatusCreated}}, createKey),
		rest.Define(rest.Route{Pattern: "GET /v1/api-keys", ID: "listKeys", Summary: "List keys", Access: read}, listKeys),
		rest.Define(rest.Route{Pattern: "DELETE /v1/api-keys/{id}", ID: "revokeKey", Summary: "Revoke a key", Access: write, Statuses: []int{http.StatusNoContent}}, revokeKey),
	}
}

// APIKey is a key without its secret.
type APIKey struct {
	ID        string           `json:"id"`
	Name      string           `json:"name"`
	Prefix    string           `json:"prefix" doc:"The start of the key."`
	Scopes    []pipeline.Scope `json:"scopes" nullable:"false"`
	Tenant    string           `json:"tenant"`
	ExpiresAt *time.Time       `json:"expires_at"`
	CreatedAt time.Time        `json:"created_at"`
}

func showKey(k pipeline.Key) APIKey {
	return APIKey{k.ID, k.Name, k.Prefix, k.Scopes, k.Tenant, rest.UTCOrNull(k.ExpiresAt), k.CreatedAt.UTC()}
}

type newKey struct {
	Name      string           `json:"name"`
	Scopes    []pipeline.Scope `json:"scopes" nullable:"false" doc:"No more than the caller has."`
	ExpiresAt rest.Moment      `json:"expires_at,omitzero" nullable:"true" doc:"A time or date, no later than the caller's own expiry."`
	Tenant    string           `json:"tenant,omitzero" blank:"the key is for the caller's own tenant" doc:"For the operator only. Naming a tenant creates it."`
}

type createdKey struct {
	APIKey
	Key string `json:"key" doc:"Shown this once."`
}

func createKey(ctx context.Context, c *pipeline.Client, in struct{ Body newKey }) (createdKey, error) {
	k, secret, err := c.CreateKey(ctx, pipeline.Key{Name: in.Body.Name, Scopes: in.Body.Scopes, Tenant: in.Body.Tenant, ExpiresAt: time.Time(in.Body.ExpiresAt)})
	return createdKey{showKey(k), secret}, err
}

func listKeys(ctx context.Context, c *pipeline.Client, in rest.Paging) (rest.List[APIKey], error) {
	page, err := c.Keys(ctx, pipeline.Paging(in))
	return rest.ListOf(page, showKey), err
}

func revokeKey(ctx context.Context, c *pipeline.Client, in byID) (rest.None, error) {
	return rest.None{}, c.RevokeKey(ctx, in.ID)
}
