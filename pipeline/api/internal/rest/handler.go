package rest

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"runtime/debug"
	"strings"
	"sync"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/ratelimit"
)

const requestIDHeader = "X-Request-Id"

// Config has the fields of api.Config, which converts to it.
type Config struct {
	Authenticate func(*http.Request) (pipeline.Principal, error)
	RateLimit    int
	Limiter      *ratelimit.Limiter
	Version      string
	Logger       *slog.Logger
	Metrics      http.Handler
}

type handler struct {
	Config
	pipeline *pipeline.Pipeline
	mux      *http.ServeMux
}

// NewHandler serves a face. Its document is made when it is first asked for.
func NewHandler(p *pipeline.Pipeline, config Config, face Face) http.Handler {
	config.Logger = cmp.Or(config.Logger, slog.Default())
	config.Limiter = cmp.Or(config.Limiter, ratelimit.New(config.RateLimit))
	h := &handler{Config: config, pipeline: p, mux: http.NewServeMux()}

	document := sync.OnceValues(func() ([]byte, error) { return json.Marshal(describe(face)) })
	face.Routes = append(face.Routes, Define(
		Route{Pattern: "GET " + face.DocumentPath, ID: "getOpenAPI", Summary: "This document", Access: Public},
		func(context.Context, *pipeline.Client, None) (json.RawMessage, error) { return document() }))
	for _, route := range face.Routes {
		h.mux.Handle(route.Pattern, h.guard(route))
	}
	h.mux.Handle("/", h.guard(Route{Access: Public, serve: h.noRoute}))
	return h
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set(requestIDHeader, "req_"+strings.ToLower(rand.Text()))
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	ratelimit.Announce(h.Limiter, w.Header())
	// The mux writes its match into the request, which is the host's.
	h.mux.ServeHTTP(w, r.WithContext(r.Context()))
}

func (h *handler) guard(route Route) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		defer func() {
			if cause := recover(); cause == any(http.ErrAbortHandler) {
				panic(cause)
			} else if cause != nil {
				h.fail(w, r, fmt.Errorf("panic: %v\n%s", cause, debug.Stack()))
			}
		}()
		who, err := h.admit(w.Header(), r, route.Access)
		if err == nil {
			err = route.serve(w, r, h.pipeline.Client(who))
		}
		if err != nil {
			h.fail(w, r, err)
		}
	}
}

// noRoute tells a wrong method from a wrong path.
func (h *handler) noRoute(w http.ResponseWriter, r *http.Request, _ *pipeline.Client) error {
	var allowed []string
	for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete} {
		if _, pattern := h.mux.Handler(&http.Request{Method: method, URL: r.URL}); strings.HasPrefix(pattern, method) {
			allowed = append(allowed, method)
		}
	}
	if len(allowed) == 0 {
		return Refuse(http.StatusNotFound, "not_found", fmt.Sprintf("there is no route %.200q", r.URL.Path))
	}
	w.Header().Set("Allow", strings.Join(allowed, ", "))
	return Refuse(http.StatusMethodNotAllowed, "method_not_allowed", "this route takes "+strings.Join(allowed, ", "))
}
