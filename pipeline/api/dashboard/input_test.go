package dashboard

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/ratelimit"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
)

func TestEveryRouteRefusesWhatIsNotText(t *testing.T) {
	s := newSite(t, Config{})
	id, _ := s.failure()
	v := s.signIn(operatorKey)
	for _, r := range routes {
		method, path, _ := strings.Cut(strings.NewReplacer("{id}", id, "{$}", "").Replace(r.pattern), " ")
		for _, bad := range []string{strings.Repeat("\xff", 2000), "a\x00b"} {
			if input := (url.Values{"filter": {bad}}); method == http.MethodPost {
				v.post(path, input).is(http.StatusBadRequest, "must be UTF-8 text without NUL")
			} else {
				v.get(path+"?"+input.Encode()).is(http.StatusBadRequest, "must be UTF-8 text without NUL")
			}
		}
	}
	v.get("/deliveries?status=%zz").is(http.StatusBadRequest, "malformed")
	v.get("/events/%00").is(http.StatusNotFound)
}

func TestWarningsAreShownOnceAlsoAfterARedirect(t *testing.T) {
	s := newSite(t, Config{})
	v := s.signIn(operatorKey)
	v.post("/endpoints/new", url.Values{"url": {s.receiver}, "event_types": {"coin.*"}, "account_filters": {"bob"}, "timeout": {"0s"}}).
		is(http.StatusOK, "whsec_", "timeout: is 0")
	made := rig.Must(s.Subscriptions(t.Context(), pipeline.SubscriptionQuery{}))(t).Items[0]
	path, edit := "/endpoints/"+made.ID, formOf(made).Values
	v.post(path+"/edit", edit).is(http.StatusOK, "Saved.").lacks("Warning")
	edit.Set("account_filters", "")
	for i := range 200 {
		edit.Set(fmt.Sprint(markup, i), "x")
	}
	v.post(path+"/edit", edit).is(http.StatusOK, "Saved.", "gets every account's events", "was ignored", "more warnings")
	for _, page := range []string{path + "?period=1h", path + "/replay?event_ids=a", "/endpoints?troubled", "/deliveries?status=&since=&event_id=", "/events?account=&tx_hash="} {
		v.get(page).is(http.StatusOK).lacks("Warning")
	}
	v.get("/deliveries?stauts=failed&event_id=a&event_id=b&since=2025-01-15&until=2025-01-15").
		is(http.StatusOK, "stauts: was ignored", "event_id: is given more than once", "until: is not after since")
	v.get("/?period=2h").is(http.StatusOK, "period: is not one of those offered")
}

func TestPagesAndAttemptsToSignInAreRateLimited(t *testing.T) {
	s := newSite(t, Config{Limiter: ratelimit.New(3)})
	_, key := s.key("other", pipeline.ScopeAdmin)
	v, other := s.signIn(operatorKey), s.signIn(key)
	v.get("/keys").is(http.StatusOK)
	v.get("/keys").is(http.StatusOK)
	if v.post("/keys/new", url.Values{"name": {"x"}, "scopes": {"admin"}}).is(http.StatusTooManyRequests, "3 requests a minute").header.Get("Retry-After") == "" {
		t.Error("there is no Retry-After")
	}

	guest := s.stranger()
	guest.get("/signin")
	guest.post("/signin", url.Values{"key": {"wrong"}}).is(http.StatusUnauthorized)
	guest.post("/signin", url.Values{"key": {operatorKey}}).is(http.StatusTooManyRequests, "try again in")
	other.get("/keys").is(http.StatusOK)
}

func TestAHostReadsTheBoxOfAccounts(t *testing.T) {
	s := newSite(t, Config{ReadAccounts: func(_ context.Context, text string) ([]string, error) {
		if accounts, ok := strings.CutPrefix(text, "Address\n"); ok {
			return strings.Fields(accounts), nil
		}
		return nil, errors.New("line 1: no header")
	}})
	v, typed := s.signIn(operatorKey), url.Values{"url": {s.receiver}, "event_types": {"coin.*"}, "account_filters": {"bob"}}
	v.post("/endpoints/new", typed).is(http.StatusBadRequest, "line 1: no header")
	typed.Set("account_filters", "Address\nbob")
	v.post("/endpoints/new", typed).is(http.StatusOK)
	rig.Equal(t, "the accounts", fmt.Sprint(rig.Must(s.Subscriptions(t.Context(), pipeline.SubscriptionQuery{}))(t).Items[0].Match.Accounts), "[bob]")
}
