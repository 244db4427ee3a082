// Package api serves a pipeline's operations as a REST API.
//
// [New] returns an [http.Handler] with the /v1 routes, /healthz, /readyz and
// /openapi.json. To serve it under a prefix, wrap it in [http.StripPrefix]. It
// checks API keys, or asks the host who is calling: see [Config].
//
// Every route is a method of [pipeline.Client], which a host can call directly.
package api

import (
	"log/slog"
	"net/http"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/ratelimit"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/rest"
	v1 "github.com/xrnotifyd/xrnotify/pipeline/api/internal/v1"
)

// Config sets up a handler. The zero value checks API keys and has no rate limit.
type Config struct {
	// Authenticate replaces API keys with the host's own authentication. To
	// refuse a caller, return an error that wraps [pipeline.ErrUnauthorized]
	// (401) or [pipeline.ErrForbidden] (403); any other is logged and is a 500.
	// Since it may trust cookies, a browser's cross-origin writes are refused.
	Authenticate func(*http.Request) (pipeline.Principal, error)
	// RateLimit is how many requests a principal may make in a minute. Zero is
	// no limit.
	RateLimit int
	// Limiter replaces RateLimit. Handlers that are given the same one count a
	// principal's requests together.
	Limiter *Limiter
	// Version is shown by /v1/status.
	Version string
	// Logger gets internal errors, with their request ids. Nil means [slog.Default].
	Logger *slog.Logger
	// Metrics, if set, is served at /metrics to the operator.
	Metrics http.Handler
}

// Limiter counts each principal's requests, within one process.
type Limiter = ratelimit.Limiter

// NewLimiter allows each principal perMinute requests a minute, all at once or
// spread out. Zero is no limit.
func NewLimiter(perMinute int) *Limiter { return ratelimit.New(perMinute) }

// New returns the API of a pipeline. It starts nothing, and needs no closing.
func New(p *pipeline.Pipeline, config Config) http.Handler {
	return rest.NewHandler(p, rest.Config(config), v1.Face(p, config.Version, config.Metrics))
}
