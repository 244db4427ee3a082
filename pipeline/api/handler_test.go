package api_test

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
)

func TestUnknownRoutesAndMethodsGetTheEnvelope(t *testing.T) {
	anyone := newSite(t, sqliteStore(t), api.Config{}).with(t, "")
	anyone.do("GET /v2/webhooks").refused(404, "not_found")
	anyone.do("GET /webhooks/inbound").refused(404, "not_found")
	rig.Equal(t, "Allow", anyone.do("PUT /v1/webhooks").refused(405, "method_not_allowed").header.Get("Allow"), "GET, POST")
	anyone.do("GET /healthz?cache=1").is(200, "status=ok")
}

func TestBothFacesShareAKeysRateLimit(t *testing.T) {
	s := newSite(t, sqliteStore(t), api.Config{Limiter: api.NewLimiter(1)})
	c := s.keyOf(t, "limited", pipeline.ScopeWebhooksRead)
	c.do("GET /healthz").is(200)
	first := c.do("GET /v1/webhooks").is(200)
	rig.Equal(t, "limit and remaining", first.header.Get("X-RateLimit-Limit")+" "+first.header.Get("X-RateLimit-Remaining"), "1 0")
	// The key lacks this scope too, and the limit comes first.
	refused := c.do("GET /webhooks/deliveries").refused(429, "rate_limit_exceeded")
	refused.is(429, "error.retry_after="+refused.header.Get("Retry-After"))
	c.do("GET /readyz").is(200)
	s.keyOf(t, "limited", pipeline.ScopeWebhooksRead).do("GET /v1/webhooks").is(200)
}

func TestFaultsAreLoggedAndNotShown(t *testing.T) {
	log := &rig.Log{}
	s := newSite(t, sqliteStore(t), api.Config{Logger: slog.New(slog.NewTextHandler(log, nil))})
	s.Stop()
	failed := s.with(t, operatorKey).do("GET /v1/webhooks").refused(500, "internal_error").hides("closed")
	if text := log.String(); !strings.Contains(text, failed.get("error.request_id")) || !strings.Contains(text, "closed") || strings.Contains(text, operatorKey) {
		t.Errorf("the log is %q", text)
	}
	s.with(t, "").do("GET /readyz").refused(503, "not_ready").is(503, "error.message=the pipeline is not running; the operator's key shows more")
	s.with(t, operatorKey).do("GET /readyz").is(503, "error.message=the pipeline is not running")
	s.with(t, "").do("GET /healthz").is(200)
}

func TestAHostMountsItUnderItsOwnPrefixAndAuthentication(t *testing.T) {
	s := newSite(t, sqliteStore(t), api.Config{})
	mux := http.NewServeMux()
	mux.Handle("/hooks/", http.StripPrefix("/hooks", api.New(s.Pipeline, api.Config{
		RateLimit: 100, Logger: slog.New(slog.DiscardHandler),
		Authenticate: func(r *http.Request) (pipeline.Principal, error) {
			switch user := r.Header.Get("X-User"); user {
			case "":
				return pipeline.Principal{}, fmt.Errorf("no private session: %w", pipeline.ErrUnauthorized)
			case "outage":
				return pipeline.Principal{}, errors.New("the private directory is down")
			case "bug":
				panic("a private bug")
			default:
				return pipeline.Principal{ID: user, Tenant: user, Scopes: []pipeline.Scope{pipeline.ScopeEventsRead, pipeline.ScopeEventsWrite}}, nil
			}
		},
	})))
	host := httptest.NewServer(mux)
	defer host.Close()
	as := func(user, method, path string, headers ...string) reply {
		req := rig.Must(http.NewRequest(method, host.URL+"/hooks"+path, strings.NewReader(`{"event_type":"wallet.created","event_id":"a//b","payload":{}}`)))(t)
		for pairs := append(headers, "X-User", user); len(pairs) > 0; pairs = pairs[2:] {
			req.Header.Set(pairs[0], pairs[1])
		}
		return send(t, req).hides("private")
	}
	as("ann", "POST", "/v1/events", "Sec-Fetch-Site", "cross-site").refused(403, "forbidden")
	rig.Equal(t, "the limit", as("ann", "POST", "/v1/events").is(202).header.Get("X-RateLimit-Limit"), "100")
	s.keyOf(t, "ann", pipeline.ScopeEventsRead).await("/v1/events", "data.#", "1")
	as("ann", "GET", "/v1/events/a%2F%2Fb").is(200, "event_id=a//b")
	as("ben", "GET", "/v1/events/a%2F%2Fb").refused(404, "not_found")
	as("ann", "GET", "/v1/webhooks").refused(403, "forbidden")
	as("", "GET", "/v1/events", "X-XRNotify-Key", operatorKey).refused(401, "unauthorized")
	as("outage", "GET", "/v1/events").refused(500, "internal_error")
	as("bug", "GET", "/v1/events").refused(500, "internal_error")
	as("", "GET", "/openapi.json").is(200, "servers.0.url=./", "paths./metrics=absent")
}
