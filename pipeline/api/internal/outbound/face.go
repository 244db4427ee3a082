// Package outbound is the custody-style routes, and the shapes that they take and give.
package outbound

import (
	"context"
	"net/http"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/rest"
)

// Face returns the routes.
func Face(p *pipeline.Pipeline) rest.Face {
	f := face{p}
	configure, history := rest.Scope(pipeline.ScopeWebhooksWrite), rest.Scope(pipeline.ScopeDeliveriesRead)
	return rest.Face{Title: "XRNotify custody-style API", DocumentPath: "/webhooks/openapi.json", Routes: []rest.Route{
		rest.Define(rest.Route{Pattern: "PUT /webhooks/outbound", ID: "setOutbound", Summary: "Set up or change the webhook", Access: configure,
			Refusals: []int{http.StatusConflict, http.StatusUnprocessableEntity}}, f.put),
		rest.Define(rest.Route{Pattern: "GET /webhooks/outbound", ID: "getOutbound", Summary: "Read the webhook", Access: rest.Scope(pipeline.ScopeWebhooksRead)}, f.get),
		rest.Define(rest.Route{Pattern: "POST /webhooks/outbound/test", ID: "testOutbound", Summary: "Send a signed webhook.test", Access: configure,
			Refusals: []int{http.StatusNotFound, http.StatusConflict}}, f.test),
		rest.Define(rest.Route{Pattern: "GET /webhooks/deliveries", ID: "listOutboundDeliveries", Summary: "List the webhook's deliveries", Access: history,
			Refusals: []int{http.StatusUnprocessableEntity}}, f.listDeliveries),
		rest.Define(rest.Route{Pattern: "GET /webhooks/deliveries/{id}", ID: "getOutboundDelivery", Summary: "Read a delivery with its attempts", Access: history}, f.getDelivery),
		rest.Define(rest.Route{Pattern: "POST /webhooks/deliveries/{id}/retry", ID: "retryOutboundDelivery", Summary: "Queue a failed or dead delivery again",
			Access: rest.Scope(pipeline.ScopeDeliveriesWrite), Refusals: []int{http.StatusConflict}}, f.retry),
		rest.Define(rest.Route{Pattern: "GET /webhooks/events/catalog", ID: "getOutboundCatalog", Summary: "List event types", Access: rest.AnyKey}, f.catalog),
	}}
}

type face struct{ pipeline *pipeline.Pipeline }

// reader can look up the caller's webhook and its deliveries, which a route has
// to do even for a key that may only write.
func (f face) reader(c *pipeline.Client) *pipeline.Client {
	who := c.Principal()
	who.Scopes = []pipeline.Scope{pipeline.ScopeWebhooksRead, pipeline.ScopeDeliveriesRead}
	return f.pipeline.Client(who)
}

type catalogEntry struct {
	EventType   string `json:"eventType"`
	Description string `json:"description"`
	IsDefault   bool   `json:"isDefault" doc:"Sent to a webhook that lists no types."`
}

func (f face) catalog(context.Context, *pipeline.Client, rest.None) (rest.List[catalogEntry], error) {
	return rest.List[catalogEntry]{Data: rest.Each(f.pipeline.Catalog(), func(t pipeline.CatalogEntry) catalogEntry {
		return catalogEntry{t.Name, t.Description, t.Published && !t.NamedOnly}
	})}, nil
}
