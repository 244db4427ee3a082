package rest

import (
	"net/http"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/ratelimit"
)

const keyHeader = "X-XRNotify-Key"

// admit checks the key, the rate limit and the scope, in that order. A public
// route admits everyone at no cost, a stranger as the zero principal.
func (h *handler) admit(answer http.Header, r *http.Request, access Access) (pipeline.Principal, error) {
	who, err := h.identify(r)
	if access == Public {
		if err != nil {
			return pipeline.Principal{}, nil
		}
		ratelimit.Spend(h.Limiter, answer, who, 0)
		return who, nil
	}
	if err != nil {
		return who, err
	}
	if over := ratelimit.Spend(h.Limiter, answer, who, 1); over != nil {
		return who, &Problem{Status: http.StatusTooManyRequests, Code: "rate_limit_exceeded", RetryAfter: over.RetryAfter, Message: over.Message}
	}
	return who, access.check(who)
}

func (h *handler) identify(r *http.Request) (pipeline.Principal, error) {
	key := presentedKey(r)
	if h.Authenticate == nil {
		return h.pipeline.Authenticate(r.Context(), key)
	}
	who, err := h.Authenticate(r)
	// Bodies are read whatever their Content-Type, so another site's form could
	// post one, and the browser would add the host's cookie. It adds no key.
	if err == nil && key == "" && http.NewCrossOriginProtection().Check(r) != nil {
		err = forbidden("a cross-origin request from a browser needs a bearer token")
	}
	return who, err
}

func presentedKey(r *http.Request) string {
	if key := r.Header.Get(keyHeader); key != "" {
		return key
	}
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(token)
	}
	return ""
}
