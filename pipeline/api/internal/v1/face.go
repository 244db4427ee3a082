// Package v1 is the routes of the REST API, and the shapes that they take and give.
package v1

import (
	"net/http"
	"slices"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/rest"
)

// Face returns the routes. Without a metrics handler there is no /metrics.
func Face(p *pipeline.Pipeline, version string, metrics http.Handler) rest.Face {
	routes := slices.Concat(webhookRoutes(), deliveryRoutes(), eventRoutes(p), replayRoutes(), keyRoutes(), quarantineRoutes(), statusRoutes(p, version))
	if metrics != nil {
		routes = append(routes, rest.Delegate(rest.Route{Pattern: "GET /metrics", ID: "getMetrics", Summary: "Prometheus metrics", Access: rest.Operator}, metrics))
	}
	return rest.Face{Title: "XRNotify API", DocumentPath: "/openapi.json", Routes: routes}
}

// Clues are the parameters that find one payment's events or deliveries.
type Clues struct {
	Account        string `query:"account" doc:"An address that the event involves."`
	TxHash         string `query:"tx_hash"`
	DestinationTag *int64 `query:"destination_tag" minimum:"0" maximum:"4294967295" nullable:"false"`
}

func (c Clues) tag() *uint32 {
	if c.DestinationTag == nil {
		return nil
	}
	return new(uint32(*c.DestinationTag))
}

type byID struct {
	ID string `path:"id"`
}
