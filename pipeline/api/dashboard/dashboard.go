// Package dashboard is the operator's web interface: whether events flow, and
// the webhooks, deliveries, events and keys of a tenant.
//
// It is rendered on the server, embedded in the binary, and loads nothing from
// elsewhere. Every page and button is a call of [pipeline.Client], so scopes and
// tenants apply exactly as they do in the REST API.
package dashboard

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"net/url"
	"path"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/ratelimit"
)

// Config sets up a dashboard. The zero value serves at the root, and has people
// sign in with an API key.
type Config struct {
	// Prefix is the path under which the host mounts the handler, such as
	// "/admin/notify". Requests may arrive with it or, as through
	// [http.StripPrefix], without.
	Prefix string
	// Authenticate replaces signing in with a key. It is called for each request
	// but those for the style sheet, script and icon, and any error refuses the
	// request. Only the message of a [*pipeline.Error] is shown. A host with a
	// sign-in page of its own redirects to it in a middleware.
	Authenticate func(*http.Request) (pipeline.Principal, error)
	// SignInLinks lets GET {Prefix}/signin?key=KEY sign in. It is for demos: a
	// key in a URL ends up in browser histories and in the logs of proxies.
	SignInLinks bool
	// Limiter, from api.NewLimiter, counts each principal's pages and actions, and
	// each network address's attempts to sign in. Give the API the same one for
	// one limit across both. Nil is no limit.
	Limiter *ratelimit.Limiter
	// ReadAccounts reads what was typed or pasted into a box of accounts, and may
	// use [pipeline.Warn]. Its error is shown. Nil splits at commas and spaces.
	ReadAccounts func(ctx context.Context, text string) ([]string, error)
	// Logger gets the faults that visitors are not shown. Nil means [slog.Default].
	Logger *slog.Logger
	// Version is shown at the foot of each page.
	Version string
}

type dashboard struct {
	Config
	pipeline  *pipeline.Pipeline
	mux       *http.ServeMux
	origins   *http.CrossOriginProtection
	templates templates
}

// New returns the dashboard of a pipeline. It uses no path that the REST API or
// the custody-style routes do, so they can share a prefix.
func New(p *pipeline.Pipeline, config Config) http.Handler {
	prefix := url.URL{Path: strings.TrimSuffix(path.Clean("/"+config.Prefix), "/")}
	config.Prefix, config.Logger = prefix.EscapedPath(), cmp.Or(config.Logger, slog.Default())
	config.Limiter = cmp.Or(config.Limiter, ratelimit.New(0))
	d := &dashboard{Config: config, pipeline: p, mux: http.NewServeMux(), origins: http.NewCrossOriginProtection()}
	d.mount()
	return d
}

const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

func (d *dashboard) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	h.Set("Content-Security-Policy", contentPolicy)
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("X-Frame-Options", "DENY")
	// With no-referrer, browsers would send "Origin: null" with our own forms.
	h.Set("Referrer-Policy", "same-origin")
	h.Set("Cache-Control", "no-store")
	if !strings.HasPrefix(r.URL.EscapedPath()+"/", d.path()) {
		// Putting it back keeps the mux's redirects and our links under the prefix.
		r = r.Clone(r.Context())
		r.URL.RawPath = d.Prefix + r.URL.EscapedPath()
		r.URL.Path, _ = url.PathUnescape(r.URL.RawPath) // both parts were escaped by net/url
	}
	d.mux.ServeHTTP(w, r)
}

// path returns the address of a page, with each segment escaped.
func (d *dashboard) path(segments ...string) string {
	escaped := make([]string, len(segments))
	for i, s := range segments {
		escaped[i] = url.PathEscape(s)
	}
	return d.Prefix + "/" + strings.Join(escaped, "/")
}
