package dashboard

import (
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
)

func TestAFailedDeliveryIsTwoClicksFromTheOverview(t *testing.T) {
	s := newSite(t, Config{})
	_, id := s.failure()
	v, path := s.signIn(operatorKey), "/deliveries/"+id
	v.get("/").is(http.StatusOK, `href="`+path+`"`, "0 delivered, 1 failed", `<rect class="failed"`)
	v.get("/endpoints?troubled").is(http.StatusOK, ">failing<")
	// The harness has checked that none of this arrived as markup.
	v.get(path).is(http.StatusOK, `action="`+path+`/retry"`, "answer "+markup+"\uFFFD\uFFFD", "about "+markup, "Attempt 1 failed")
	s.mended.Store(true)
	v.post(path+"/retry", nil).is(http.StatusOK, "Queued again")
	s.await(pipeline.StatusDelivered, 1)
	v.get(path).is(http.StatusOK, "Attempt 1 failed", "Attempt 2 delivered", "Send again").lacks("Retry now")
	v.post(path+"/retry", nil).is(http.StatusConflict, "has been delivered")
	v.get("/?period=30d").is(http.StatusOK, "100.0%", "1 of 1 in 30d")
}

func TestListsFilterAndPageByTheirAddress(t *testing.T) {
	s := newSite(t, Config{})
	hook, _ := s.failure()
	s.chain.Close(append(rig.Payments("p", pageSize+1), rig.Tx{ID: "b", Type: rig.Burned, From: "carol"})...)
	s.await(pipeline.StatusFailed, pageSize+3)
	v, older := s.signIn(operatorKey), regexp.MustCompile(`rel="next" href="([^"]+)"`)
	rows := func(a answer) int { return strings.Count(a.is(http.StatusOK).body, `<td class="lead">`) }
	for _, list := range []string{"/deliveries", "/events"} {
		first := v.get(list + "?event_type=coin.sent")
		rig.Equal(t, list+" first page", rows(first), pageSize)
		rig.Equal(t, list+" second page", rows(v.get(first.find(older)).is(http.StatusOK, `value="coin.sent"`, "Newest")), 2)
		rig.Equal(t, list+" long ago", rows(v.get(list+"?until=2001-01-01")), 0)
		v.get(list+"?since=yesterday").is(http.StatusBadRequest, `value="yesterday"`, "is not a time")
		v.get(list+"?event_type=coin.snet").is(http.StatusBadRequest, "coin.snet")
		v.get(list+"?cursor=x").is(http.StatusBadRequest, "not a cursor")
	}
	for _, path := range []string{"/events?account=carol", "/events?tx_hash=tx-b", "/deliveries?event_id=b"} {
		rig.Equal(t, path, rows(v.get(path)), 1)
	}
	v.get("/events/e%2F1").is(http.StatusOK, "memo "+markup, "alice", "failed")

	v.get("/deliveries?status=failed&event_type=coin.burned").lacks("Retry all")
	v.get("/deliveries?status=failed&webhook_id="+hook).is(http.StatusOK, "Retry all")
	s.mended.Store(true)
	v.post("/deliveries/retry", url.Values{"until": {"2001-01-01"}}).is(http.StatusOK, "queued again: 0")
	v.post("/deliveries/retry", url.Values{"webhook_id": {hook}}).is(http.StatusOK, "queued again: 33")
	s.await(pipeline.StatusDelivered, pageSize+3)
}

func TestReplaysShowTheirProgress(t *testing.T) {
	s := newSite(t, Config{})
	hook, _ := s.failure()
	v, path := s.signIn(operatorKey), "/endpoints/"+hook+"/replay"
	v.post(path, url.Values{"ledger_max": {"1"}}).is(http.StatusBadRequest, "required with ledger_max", "aria-invalid")
	v.post(path, url.Values{"event_ids": {"e/1"}, "since": {"2001-01-01"}}).is(http.StatusBadRequest, "leave this empty")
	for _, choice := range []url.Values{{"event_ids": {"e/1"}}, {"since": {"2001-01-01"}}, {"ledger_min": {"1"}}} {
		job := v.post(path, choice).is(http.StatusOK).url.Path
		pipelinetest.Eventually(t, "the replay to end", func() bool { return strings.Contains(v.get(job).body, ">completed<") })
		made := "<dd>1 of 1 "
		if choice.Has("ledger_min") { // the source is read, so no total is known beforehand
			made = "<dd>1 ·"
		}
		v.get(job).is(http.StatusOK, made, "100% done").lacks("data-live", "Cancel replay")
		v.get("/endpoints/"+hook).is(http.StatusOK, job)
	}
	s.await(pipeline.StatusFailed, 4)

	// A replay goes at its webhook's pace, which is now too slow for it to end.
	rig.Must(s.UpdateSubscription(t.Context(), hook, func(s *pipeline.Subscription) error { s.RateLimit = 0.001; return nil }))(t)
	s.chain.Close(rig.Payments("p", 3000)...)
	pipelinetest.Eventually(t, "the ledger", func() bool { return rig.Must(s.Status(t.Context()))(t).Checkpoint.LedgerIndex == 2 })
	job := v.post(path, url.Values{"ledger_min": {"1"}, "ledger_max": {"2"}}).is(http.StatusOK, "data-live").url.Path
	v.post(job+"/cancel", nil).is(http.StatusOK, ">cancelled<")
}

func TestKeys(t *testing.T) {
	s := newSite(t, Config{})
	v := s.signIn(operatorKey)
	typed := url.Values{"name": {markup}, "tenant": {"acme"}, "scopes": {"events:read", "api_keys:write"}, "expires_at": {"2001-01-01"}}
	v.post("/keys/new", typed).is(http.StatusBadRequest, "in the past", `value="events:read" checked`, markup)
	typed.Set("expires_at", "2200-01-01")
	secret := v.post("/keys/new", typed).is(http.StatusOK).find(shownSecret)
	who := rig.Must(s.Pipeline.Authenticate(t.Context(), secret))(t)
	v.get("/keys").is(http.StatusOK, "acme", markup, "2200-01-01").lacks(secret)
	s.signIn(secret).get("/keys/new").is(http.StatusOK, `value="events:read"`).lacks(`value="admin"`, `name="tenant"`)
	v.post("/keys/"+who.ID+"/revoke", nil).is(http.StatusOK, "Key revoked", "No keys yet")
}

func TestQuarantine(t *testing.T) {
	s := newSite(t, Config{})
	s.chain.Close(rig.Tx{ID: "odd", Type: rig.Sent, Odd: true})
	v := s.signIn(operatorKey)
	pipelinetest.Eventually(t, "the warning", func() bool { return strings.Contains(v.get("/").body, "Review them") })
	v.get("/quarantine").is(http.StatusOK, "tx-odd", "an odd transaction")
	v.post("/quarantine/retry", nil).is(http.StatusOK, "0 released, 1 still")
	s.classifier.Mended.Store(true)
	v.post("/quarantine/retry", nil).is(http.StatusOK, "1 released, 0 still", "Nothing is in quarantine")
}

func TestListsShowADepositsAmountAssetAndTag(t *testing.T) {
	const issuer = "rvYAfWj5gh67oV6fW32ZzP3Aw4Eubs59B"
	deposit := pipeline.Event{Type: "deposit.received", LedgerIndex: 1,
		Payload: []byte(`{"tx_hash":"AB","tx_type":"Payment","via":"payment","asset":"USD.` + issuer + `","amount":"1250.5","destination_tag":4294967295}`)}
	parts := rig.Must(new(dashboard).template("events"))(t)
	for name, rows := range map[string]any{"events": []pipeline.Event{deposit}, "deliveries": []deliveryRow{{DeliveryInfo: pipeline.DeliveryInfo{Event: deposit}}}} {
		var list strings.Builder
		rig.Check(t, parts.ExecuteTemplate(&list, name, rows))
		for _, want := range []string{">1,250.5 USD<", ">rvYAfWj…bs59B<", "USD." + issuer, ">tag 4294967295<"} {
			if !strings.Contains(list.String(), want) {
				t.Errorf("the list of %s lacks %s: %s", name, want, &list)
			}
		}
	}
}
