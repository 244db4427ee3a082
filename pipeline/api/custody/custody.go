// Package custody serves the routes that a custody platform's clients expect,
// under /webhooks/. They are a second face on the data and keys of package api:
// each tenant has one webhook, named "custody", in the custody format.
package custody

import (
	"net/http"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/outbound"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/rest"
)

// New returns the routes, to be mounted at "/webhooks/". Give it and [api.New]
// the same [api.Config].Limiter for one rate limit across both. It does not use
// the config's Version or Metrics.
func New(p *pipeline.Pipeline, config api.Config) http.Handler {
	return rest.NewHandler(p, rest.Config(config), outbound.Face(p))
}
