package dashboard

import (
	"context"
	"encoding/base64"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
)

func ignore(context.Context, pipeline.Event) error { return nil }

func TestASessionWorksOnAnyNodeUntilItsKeyIsRevoked(t *testing.T) {
	s := newSite(t, Config{})
	id, key := s.key("", pipeline.ScopeAdmin)
	v := s.signIn(" " + key + "\n")
	other := httptest.NewServer(New(s.Pipeline, Config{}))
	defer other.Close()
	v.base = other.URL
	v.post("/deliveries/retry", nil).is(http.StatusOK, "queued again: 0").lacks(key)
	rig.Check(t, s.RevokeKey(t.Context(), id))
	v.get("/keys").is(http.StatusOK, "signed out: the API key has been revoked", `name="next" value="/keys"`)
}

func TestSigningInAndOut(t *testing.T) {
	s := newSite(t, Config{})
	v := s.stranger()
	v.post("/signin", url.Values{"key": {operatorKey}}).is(http.StatusForbidden, "has expired")
	v.post("/signin", url.Values{"key": {"mistyped"}}).is(http.StatusUnauthorized, "not valid").lacks("mistyped")
	v.post("/signin", url.Values{"key": {operatorKey}, "next": {"/events?account=bob"}}).is(http.StatusOK, `value="bob"`)
	v.post("/signout", url.Values{"csrf": {""}}).is(http.StatusForbidden)
	v.post("/signout", nil)
	rig.Equal(t, "after signing out", v.get("/keys").url.Path, "/signin")
}

func TestSigningInLeadsOnlyToOurOwnPages(t *testing.T) {
	d := &dashboard{}
	for address, want := range map[string]bool{
		"/keys?x=1": true, "": false, "//other.test": false, "https://other.test": false, `/\other.test`: false, "/\t/other.test": false, "/a/../b": false,
	} {
		rig.Equal(t, address, d.owns(address), want)
	}
}

func TestSignInLinks(t *testing.T) {
	s := newSite(t, Config{SignInLinks: true})
	off := httptest.NewServer(New(s.Pipeline, Config{}))
	defer off.Close()
	for _, c := range []struct{ base, site, key, want string }{
		{s.url, "none", operatorKey, "Sign out"},
		{s.url, "", operatorKey, "Sign out"},
		{s.url, "none", "mistyped", "not valid"},
		{s.url, "cross-site", operatorKey, "not from another site"},
		{off.URL, "none", operatorKey, "links are off"},
	} {
		v := s.stranger()
		v.base = c.base
		v.header.Set("Sec-Fetch-Site", c.site)
		rig.Equal(t, "query left in the address bar", v.get("/signin?key="+c.key).is(http.StatusOK, c.want).url.RawQuery, "")
	}
}

func TestCookieFlags(t *testing.T) {
	s := newSite(t, Config{})
	handler := New(s.Pipeline, Config{Prefix: "/ops", SignInLinks: true})
	for _, c := range []struct{ scheme, forwarded string }{{"http", ""}, {"https", ""}, {"http", "https"}} {
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, c.scheme+"://127.0.0.1/ops/signin?key="+operatorKey, nil)
		r.Header.Set("X-Forwarded-Proto", c.forwarded)
		handler.ServeHTTP(w, r)
		got := rig.Must(http.ParseSetCookie(w.Header().Get("Set-Cookie")))(t)
		if !got.HttpOnly || got.SameSite != http.SameSiteLaxMode || got.Path != "/ops/" || got.Secure != (c.scheme == "https" || c.forwarded != "") {
			t.Errorf("%v: got %v", c, got)
		}
	}
}

func TestEveryLinkStaysUnderThePrefix(t *testing.T) {
	s := newSite(t, Config{Prefix: "/ops/notify/"})
	s.failure()
	stripping := httptest.NewServer(http.StripPrefix("/ops/notify", New(s.Pipeline, Config{Prefix: "/ops/notify"})))
	defer stripping.Close()
	links := regexp.MustCompile(`(href|src|action)="(/[^"?]*)`)
	for _, base := range []string{s.url, stripping.URL + "/ops/notify"} {
		v, seen := s.signIn(operatorKey), map[string]bool{"": true}
		v.base = base
		for queue := []string{""}; len(queue) > 0; queue = queue[1:] {
			for _, link := range links.FindAllStringSubmatch(v.get(queue[0]).is(http.StatusOK).body, -1) {
				path, under := strings.CutPrefix(link[2], "/ops/notify")
				rig.Equal(t, link[2]+" is under the prefix", under, true)
				if !seen[path] && link[1] != "action" {
					seen[path], queue = true, append(queue, path)
				}
			}
		}
		rig.Equal(t, "the crawl reached an event", seen["/events/e%2F1"], true)
		v.get("/absent").is(http.StatusNotFound, "no such page")
	}
}

func TestAHostsOwnAuthentication(t *testing.T) {
	s := newSite(t, Config{Authenticate: func(r *http.Request) (pipeline.Principal, error) {
		if r.Header.Get("X-User") == "" {
			return pipeline.Principal{}, errors.New("an inner detail")
		}
		return pipeline.Principal{Tenant: r.Header.Get("X-User"), Scopes: []pipeline.Scope{pipeline.ScopeAdmin}}, nil
	}})
	v := s.stranger()
	v.get("/").is(http.StatusUnauthorized, "not signed in").lacks("inner detail")
	v.get("/signin").is(http.StatusNotFound)
	v.header.Set("X-User", "acme")
	v.post("/deliveries/retry", nil).is(http.StatusForbidden)
	v.get("/endpoints/new").is(http.StatusOK, "acme").lacks("Sign out")
	v.post("/endpoints/new", url.Values{"url": {s.receiver}, "event_types": {"*"}}).is(http.StatusOK, "whsec_")
	rig.Equal(t, "the tenant's webhooks", len(rig.Must(s.Tenant("acme").Subscriptions(t.Context(), pipeline.SubscriptionQuery{}))(t).Items), 1)
}

func TestAFaultIsLoggedAndNotShown(t *testing.T) {
	log := &rig.Log{}
	s := newSite(t, Config{Logger: slog.New(slog.NewTextHandler(log, nil)), SignInLinks: true})
	s.Stop()
	s.stranger().get("/signin?key=some-secret").is(http.StatusInternalServerError, "its log has the cause").lacks("closed")
	if text := log.String(); !strings.Contains(text, "closed") || strings.Contains(text, "some-secret") {
		t.Errorf("the log is %q", text)
	}
}

func TestTheCookieHoldsASessionThatSigningOutEnds(t *testing.T) {
	s := newSite(t, Config{})
	v, home := s.signIn(operatorKey), rig.Must(url.Parse(s.url))(t)
	copied := s.stranger()
	copied.Jar.SetCookies(home, v.Jar.Cookies(home))
	for _, cookie := range v.Jar.Cookies(home) {
		value := string(rig.Must(base64.RawURLEncoding.DecodeString(cookie.Value))(t))
		_, err := s.Pipeline.Authenticate(t.Context(), value)
		rig.Equal(t, cookie.Name+" is no key", errors.Is(err, pipeline.ErrUnauthorized) && !strings.Contains(value, operatorKey), true)
	}
	copied.get("/keys").is(http.StatusOK, "Sign out")
	v.post("/signout", nil)
	copied.get("/keys").is(http.StatusOK, "You were signed out")

	copied.Jar.SetCookies(home, []*http.Cookie{{Name: sessionCookie, Value: base64.RawURLEncoding.EncodeToString([]byte(operatorKey))}})
	rig.Equal(t, "where a key in the cookie leads", copied.get("/keys").url.Path, "/signin")
}
