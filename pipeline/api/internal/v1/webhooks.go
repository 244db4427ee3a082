package v1

import (
	"context"
	"net/http"
	"reflect"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/doubt"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/rest"
)

func webhookRoutes() []rest.Route {
	read, write := rest.Scope(pipeline.ScopeWebhooksRead), rest.Scope(pipeline.ScopeWebhooksWrite)
	conflict, unusable := []int{http.StatusConflict}, []int{http.StatusConflict, http.StatusUnprocessableEntity}
	return []rest.Route{
		rest.Define(rest.Route{Pattern: "POST /v1/webhooks", ID: "createWebhook", Summary: "Create a webhook", Access: write,
			Statuses: []int{http.StatusCreated}, Refusals: unusable}, createWebhook),
		rest.Define(rest.Route{Pattern: "GET /v1/webhooks", ID: "listWebhooks", Summary: "List webhooks", Access: read}, listWebhooks),
		rest.Define(rest.Route{Pattern: "GET /v1/webhooks/{id}", ID: "getWebhook", Summary: "Read a webhook", Access: read}, getWebhook),
		rest.Define(rest.Route{Pattern: "PATCH /v1/webhooks/{id}", ID: "updateWebhook", Summary: "Change a webhook", Access: write, Refusals: unusable}, updateWebhook),
		rest.Define(rest.Route{Pattern: "DELETE /v1/webhooks/{id}", ID: "deleteWebhook", Summary: "Delete a webhook, and fail what was waiting", Access: write,
			Statuses: []int{http.StatusNoContent}, Refusals: conflict}, deleteWebhook),
		rest.Define(rest.Route{Pattern: "POST /v1/webhooks/{id}/accounts", ID: "addAccounts", Summary: "Add to a webhook's accounts", Access: write, Refusals: conflict}, addAccounts),
		rest.Define(rest.Route{Pattern: "DELETE /v1/webhooks/{id}/accounts", ID: "removeAccounts", Summary: "Remove some of a webhook's accounts", Access: write, Refusals: conflict}, removeAccounts),
		rest.Define(rest.Route{Pattern: "POST /v1/webhooks/{id}/rotate-secret", ID: "rotateSecret", Summary: "Replace the signing secret", Access: write, Refusals: unusable}, rotateSecret),
		rest.Define(rest.Route{Pattern: "POST /v1/webhooks/{id}/waive-gaps", ID: "waiveGaps", Summary: "Accept that events up to a ledger may be missing", Access: write}, waiveGaps),
		rest.Define(rest.Route{Pattern: "POST /v1/webhooks/{id}/test", ID: "testWebhook", Summary: "Send a sample event once, now", Access: write, Refusals: unusable}, testWebhook),
	}
}

type newWebhook struct {
	EventTypes []string `json:"event_types" nullable:"false" doc:"Names, families such as nft.*, or *."`
	Settings
}

type createdWebhook struct {
	Webhook
	Secret *string `json:"secret" doc:"Shown this once. Null for a sink that does not sign."`
}

func createWebhook(ctx context.Context, c *pipeline.Client, in struct{ Body newWebhook }) (createdWebhook, error) {
	s := pipeline.Subscription{Match: pipeline.Match{Types: in.Body.EventTypes}}
	if err := in.Body.apply(ctx, &s); err != nil {
		return createdWebhook{}, err
	}
	s, err := c.CreateSubscription(ctx, s)
	return createdWebhook{showWebhook(s), rest.OrNull(s.Endpoint.Secret)}, err
}

func listWebhooks(ctx context.Context, c *pipeline.Client, in rest.Paging) (rest.List[Webhook], error) {
	page, err := c.Subscriptions(ctx, pipeline.SubscriptionQuery{Paging: pipeline.Paging(in)})
	return rest.ListOf(page, showWebhook), err
}

func getWebhook(ctx context.Context, c *pipeline.Client, in byID) (Webhook, error) {
	s, err := c.Subscription(ctx, in.ID)
	return showWebhook(s), err
}

// about is the input of a route that sends a body to one webhook.
type about[T any] struct {
	ID   string `path:"id"`
	Body T
}

type webhookChange struct {
	EventTypes rest.Optional[[]string] `json:"event_types,omitzero" nullable:"false"`
	Settings
}

func updateWebhook(ctx context.Context, c *pipeline.Client, in about[webhookChange]) (Webhook, error) {
	if reflect.ValueOf(in.Body).IsZero() {
		doubt.Warn(ctx, "body", "has no settings, so nothing was changed")
	}
	s, err := c.UpdateSubscription(ctx, in.ID, func(s *pipeline.Subscription) error {
		if in.Body.Secret.Given && in.Body.Secret.Value == "" {
			return rest.Invalid("secret", "cannot be empty; rotate-secret makes a new one")
		}
		in.Body.EventTypes.Apply(&s.Match.Types)
		return in.Body.apply(ctx, s)
	})
	return showWebhook(s), err
}

func deleteWebhook(ctx context.Context, c *pipeline.Client, in byID) (rest.None, error) {
	return rest.None{}, c.DeleteSubscription(ctx, in.ID)
}

type accountList struct {
	Accounts []string `json:"accounts" nullable:"false"`
}

func addAccounts(ctx context.Context, c *pipeline.Client, in about[accountList]) (Webhook, error) {
	s, err := c.AddAccounts(ctx, in.ID, in.Body.Accounts...)
	return showWebhook(s), err
}

func removeAccounts(ctx context.Context, c *pipeline.Client, in about[accountList]) (Webhook, error) {
	s, err := c.RemoveAccounts(ctx, in.ID, in.Body.Accounts...)
	return showWebhook(s), err
}

type rotation struct {
	Overlap rest.Duration `json:"overlap,omitzero" blank:"the old secret has stopped signing" doc:"How long the old secret signs too, such as 24h."`
}

type newSecret struct {
	Secret string `json:"secret"`
}

func rotateSecret(ctx context.Context, c *pipeline.Client, in about[rotation]) (newSecret, error) {
	secret, err := c.RotateSecret(ctx, in.ID, time.Duration(in.Body.Overlap))
	return newSecret{secret}, err
}

type waiver struct {
	ThroughLedger int64 `json:"through_ledger" minimum:"1" doc:"No gap up to this ledger holds back delivered_through_ledger any more, but for a delivery that is waiting."`
}

func waiveGaps(ctx context.Context, c *pipeline.Client, in about[waiver]) (Webhook, error) {
	s, err := c.WaiveGaps(ctx, in.ID, uint64(in.Body.ThroughLedger))
	return showWebhook(s), err
}

type testRequest struct {
	EventType string `json:"event_type,omitzero" blank:"the sample is of the webhook's first type" doc:"The default is the webhook's first."`
}

type testResult struct {
	DeliveryID string                  `json:"delivery_id"`
	Status     pipeline.DeliveryStatus `json:"status" enum:"delivered,failed"`
	Response
	Error *string `json:"error"`
}

func testWebhook(ctx context.Context, c *pipeline.Client, in about[testRequest]) (testResult, error) {
	d, err := c.TestSubscription(ctx, in.ID, in.Body.EventType)
	result := testResult{DeliveryID: d.ID, Status: d.Status, Error: rest.OrNull(d.LastError)}
	if len(d.History) > 0 {
		result.Response = showResponse(d.History[0])
	}
	return result, err
}
