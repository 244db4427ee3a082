package dashboard

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
)

func TestEveryRouteChecksSessionFormScopeAndTenant(t *testing.T) {
	s := newSite(t, Config{})
	hook, delivery := s.failure()
	replay := rig.Must(s.StartReplay(t.Context(), pipeline.ReplayRequest{SubscriptionID: hook, EventIDs: []string{"absent"}}))(t)
	keyID, _ := s.key("", pipeline.ScopeEventsRead)
	ids := map[string]string{"endpoints": hook, "deliveries": delivery, "replays": replay.ID, "events": "e%2F1", "keys": keyID}
	_, neighbourKey := s.key("neighbour", pipeline.ScopeAdmin)
	operator, neighbour := s.signIn(operatorKey), s.signIn(neighbourKey)

	for _, r := range routes {
		method, pattern, _ := strings.Cut(strings.TrimSuffix(r.pattern, "{$}"), " ")
		path := strings.Replace(pattern, "{id}", ids[strings.Split(pattern, "/")[1]], 1)
		try := func(v *visitor) answer {
			if method == http.MethodPost {
				return v.post(path, nil)
			}
			return v.get(path)
		}
		rig.Equal(t, r.pattern+" without a session", try(s.stranger()).url.Path, "/signin")
		if r.scope != "" {
			_, key := s.key("", slices.DeleteFunc(pipeline.Scopes(), func(s pipeline.Scope) bool { return s == r.scope || s == pipeline.ScopeAdmin })...)
			try(s.signIn(key)).is(http.StatusForbidden, "needs the scope "+string(r.scope))
		}
		switch {
		case path != pattern:
			try(neighbour).is(http.StatusNotFound)
		case strings.HasPrefix(path, "/quarantine"):
			try(neighbour).is(http.StatusForbidden, "operator only")
		default:
			try(neighbour).lacks(hook, delivery, keyID, "alice")
		}
		if method == http.MethodGet {
			try(operator).is(http.StatusOK)
			continue
		}
		for _, token := range []string{"", neighbour.token} {
			operator.post(path, url.Values{"csrf": {token}}).is(http.StatusForbidden, "has expired")
		}
		operator.header.Set("Sec-Fetch-Site", "same-site")
		try(operator).is(http.StatusForbidden, "another site")
		clear(operator.header)
	}
	rig.Equal(t, "attempts after all those refusals", s.await(pipeline.StatusFailed, 1)[0].Attempts, 1)
}

func TestAKeyIsOfferedOnlyWhatItCanUse(t *testing.T) {
	s := newSite(t, Config{})
	hook, delivery := s.failure()
	_, key := s.key("", pipeline.ScopeWebhooksRead, pipeline.ScopeDeliveriesRead, pipeline.ScopeKeysRead)
	reader := s.signIn(key)
	for _, path := range []string{"/", "/endpoints", "/endpoints/" + hook, "/deliveries?status=failed", "/deliveries/" + delivery, "/keys"} {
		reader.get(path).is(http.StatusOK).lacks(`/new"`, `/edit"`, `/retry"`, `/replay"`, `/test"`, `/pause"`, `/delete"`, `/revoke"`, `href="/events`, `href="/quarantine`)
	}
	for _, scope := range pipeline.Scopes() {
		_, key := s.key("", scope)
		overview := s.signIn(key).get("/").is(http.StatusOK, "Ledger lag")
		rig.Equal(t, string(scope)+" sees deliveries", strings.Contains(overview.body, delivery), scope == pipeline.ScopeDeliveriesRead || scope == pipeline.ScopeAdmin)
	}
	_, key = s.key("", pipeline.ScopeWebhooksWrite)
	writer := s.signIn(key)
	writer.post("/endpoints/"+hook+"/test", nil).is(http.StatusOK, "Attempt 1 failed")
	rig.Equal(t, "where a pause ends", writer.post("/endpoints/"+hook+"/pause", nil).is(http.StatusOK, "Paused.").url.Path, "/")
}

func TestDeclaredWebhooksAreReadOnly(t *testing.T) {
	s := newSite(t, Config{}, pipeline.Handle("books", pipeline.Match{Types: []string{"*"}}, ignore))
	path := "/endpoints/" + rig.Must(s.Subscriptions(t.Context(), pipeline.SubscriptionQuery{}))(t).Items[0].ID
	v := s.signIn(operatorKey)
	v.get("/endpoints").is(http.StatusOK, "books", "read-only")
	v.get(path).is(http.StatusOK, "read-only").lacks(`/edit"`, `/pause"`, `/delete"`, `/test"`)
	v.get(path+"/edit").is(http.StatusConflict, "read-only")
	v.post(path+"/delete", nil).is(http.StatusConflict, "read-only")
}

func TestTheOperatorsSinksAreNotATenants(t *testing.T) {
	s := newSite(t, Config{}, pipeline.WithSink("archive", &pipelinetest.Recorder{}))
	_, key := s.key("acme", pipeline.ScopeAdmin)
	tenant, toSink := s.signIn(key), url.Values{"sink": {"archive"}, "event_types": {"*"}}
	tenant.get("/endpoints/new").lacks(`name="sink"`)
	tenant.post("/endpoints/new", toSink).is(http.StatusForbidden, "the operator's")
	own := rig.Must(s.Tenant("acme").CreateSubscription(t.Context(), pipeline.Subscription{Match: pipeline.Match{Types: []string{"*"}}, Endpoint: pipeline.Endpoint{URL: s.receiver}}))(t)
	tenant.post("/endpoints/"+own.ID+"/edit", toSink).is(http.StatusForbidden, "the operator's")
	s.signIn(operatorKey).post("/endpoints/new", toSink).is(http.StatusOK, "Webhook created")
}
