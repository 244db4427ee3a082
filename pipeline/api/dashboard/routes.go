package dashboard

import (
	"net/http"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// route is a page or an action for someone who is signed in. The client checks
// scopes again; naming one here also keeps a form from those who cannot send it.
type route struct {
	pattern string
	scope   pipeline.Scope
	serve   func(*visit) error
}

// Webhooks are under /endpoints because /webhooks is the custody-style API's.
var routes = []route{
	{"GET /{$}", "", (*visit).overview},
	{"GET /search", "", (*visit).search}, // it finds what the scopes allow
	{"GET /endpoints", pipeline.ScopeWebhooksRead, (*visit).webhooks},
	{"GET /endpoints/new", pipeline.ScopeWebhooksWrite, (*visit).newWebhook},
	{"POST /endpoints/new", pipeline.ScopeWebhooksWrite, (*visit).createWebhook},
	{"GET /endpoints/{id}", pipeline.ScopeWebhooksRead, (*visit).webhook},
	{"GET /endpoints/{id}/edit", pipeline.ScopeWebhooksWrite, (*visit).editWebhook},
	{"POST /endpoints/{id}/edit", pipeline.ScopeWebhooksWrite, (*visit).updateWebhook},
	{"POST /endpoints/{id}/pause", pipeline.ScopeWebhooksWrite, (*visit).pauseWebhook},
	{"POST /endpoints/{id}/resume", pipeline.ScopeWebhooksWrite, (*visit).resumeWebhook},
	{"POST /endpoints/{id}/test", pipeline.ScopeWebhooksWrite, (*visit).testWebhook},
	{"POST /endpoints/{id}/rotate", pipeline.ScopeWebhooksWrite, (*visit).rotateSecret},
	{"POST /endpoints/{id}/waive", pipeline.ScopeWebhooksWrite, (*visit).waiveGaps},
	{"POST /endpoints/{id}/delete", pipeline.ScopeWebhooksWrite, (*visit).deleteWebhook},
	{"GET /endpoints/{id}/replay", pipeline.ScopeDeliveriesWrite, (*visit).newReplay},
	{"POST /endpoints/{id}/replay", pipeline.ScopeDeliveriesWrite, (*visit).startReplay},
	{"GET /replays/{id}", "", (*visit).replay}, // either of two scopes will do
	{"POST /replays/{id}/cancel", pipeline.ScopeDeliveriesWrite, (*visit).cancelReplay},
	{"GET /deliveries", pipeline.ScopeDeliveriesRead, (*visit).deliveries},
	{"POST /deliveries/retry", pipeline.ScopeDeliveriesWrite, (*visit).retryFailed},
	{"GET /deliveries/{id}", pipeline.ScopeDeliveriesRead, (*visit).delivery},
	{"POST /deliveries/{id}/retry", pipeline.ScopeDeliveriesWrite, (*visit).retryDelivery},
	{"GET /events", pipeline.ScopeEventsRead, (*visit).events},
	{"GET /events/{id}", pipeline.ScopeEventsRead, (*visit).event},
	{"GET /events/{id}/proof", pipeline.ScopeEventsRead, (*visit).proof},
	{"GET /keys", pipeline.ScopeKeysRead, (*visit).keys},
	{"GET /keys/new", pipeline.ScopeKeysWrite, (*visit).newKey},
	{"POST /keys/new", pipeline.ScopeKeysWrite, (*visit).createKey},
	{"POST /keys/{id}/revoke", pipeline.ScopeKeysWrite, (*visit).revokeKey},
	{"GET /quarantine", pipeline.ScopeAdmin, (*visit).quarantine},
	{"POST /quarantine/retry", pipeline.ScopeAdmin, (*visit).retryQuarantine},
}

func (d *dashboard) mount() {
	handle := func(pattern string, serve func(*visit) error) {
		d.mux.HandleFunc(strings.Replace(pattern, "/", d.Prefix+"/", 1), func(w http.ResponseWriter, r *http.Request) {
			v := &visit{d: d, w: w, r: r}
			v.ctx, v.collected = pipeline.CollectWarnings(r.Context())
			if err := serve(v); err != nil {
				v.refuse(err)
			}
		})
	}
	for _, r := range routes {
		handle(r.pattern, r.admit)
	}
	if d.Authenticate == nil {
		handle("GET /signin", (*visit).signInPage)
		handle("POST /signin", (*visit).signIn)
		handle("POST /signout", (*visit).signOut)
	}
	handle("GET /assets/{name}", (*visit).asset)
	handle("/", func(v *visit) error {
		_ = v.authenticate() // only so that those who are signed in keep their menu
		return errNoPage
	})
}

func (r route) admit(v *visit) error {
	if err := v.authenticate(); err != nil {
		return err
	}
	if err := v.spend(v.who); err != nil {
		return err
	}
	if v.r.Method == http.MethodPost {
		if err := v.acceptForm(); err != nil {
			return err
		}
	}
	if r.scope != "" && !v.who.Can(r.scope) {
		return refusal(pipeline.ErrForbidden, "this needs the scope "+string(r.scope))
	}
	if err := v.checkInput(); err != nil {
		return err
	}
	return r.serve(v)
}
