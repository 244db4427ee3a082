package dashboard

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
)

func TestTheSearchBoxTakesIdsNamesAccountsAndTags(t *testing.T) {
	s := newSite(t, Config{})
	hook, delivery := s.failure()
	rig.Must(s.UpdateSubscription(t.Context(), hook, func(s *pipeline.Subscription) error { s.Name = "shop front"; return nil }))(t)
	s.chain.Close(append(rig.Payments("p", pageSize), rig.Tx{ID: "tagged", Type: rig.Sent, From: "carol", To: "bob", Tag: new(uint32(0))})...)
	s.await(pipeline.StatusFailed, pageSize+2)
	v := s.signIn(operatorKey)
	search := func(v *visitor, text string) answer { return v.get("/search?q=" + url.QueryEscape(text)) }
	for text, path := range map[string]string{" " + hook: "/endpoints/" + hook, "shop front": "/endpoints/" + hook, delivery: "/deliveries/" + delivery, "e/1": "/events/e/1"} {
		rig.Equal(t, text, search(v, text).is(http.StatusOK).url.Path, path)
	}
	for _, text := range []string{"0", "carol", "bob, 0", "tag 0", "bob Tag: 0"} {
		search(v, text).is(http.StatusOK, "/events/tagged", "shop front").lacks(delivery, "/events/p-", "There are more")
	}
	search(v, "bob").is(http.StatusOK, `href="/deliveries?account=bob"`, `href="/events?account=bob"`)
	search(v, "alice 0").is(http.StatusOK, "No deliveries", "No events")
	search(v, "4294967296").is(http.StatusBadRequest, "whole number")
	search(v, "alice bob").is(http.StatusBadRequest, "at most once")
	search(v, markup).is(http.StatusOK)
	v.get("/deliveries?status=failed&destination_tag=0").is(http.StatusOK, "shop front").lacks(delivery, "Retry all")

	_, key := s.key("", pipeline.ScopeDeliveriesRead)
	search(s.signIn(key), "carol").is(http.StatusOK, "shop front").lacks("/events/tagged")
	_, key = s.key("neighbour", pipeline.ScopeAdmin)
	for _, text := range []string{"carol", "shop front", delivery} {
		a := search(s.signIn(key), text)
		rig.Equal(t, "where a neighbour's search leads", a.url.Path, "/search")
		a.lacks("/deliveries/dlv_", "/events/tagged", hook)
	}
}
