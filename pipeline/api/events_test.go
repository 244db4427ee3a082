package api_test

import (
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
)

func eventFilters(t *testing.T, s *site) {
	c := s.newTenant(t)
	first := s.closeLedger(t, payment("toy:1:ABC:coin.sent", "searcher"))
	second := s.closeLedger(t, rig.Tx{ID: "search-2", Type: rig.Burned, From: "searcher"})
	closed := func(index uint64) string {
		return rig.Genesis.Add(time.Duration(index) * time.Second).Format(time.RFC3339)
	}
	c.do("GET /v1/events/toy:1:ABC:coin.sent").is(200, fmt.Sprint("ledger_index=", first), "network=toynet", "timestamp="+closed(first), "payload.to=searcher")
	c.do("GET /v1/events/none").refused(404, "not_found")
	for query, want := range map[string]string{
		"event_type=coin.burned": rig.Burned, "tx_hash=tx-search-2": rig.Burned, "since=" + closed(first): rig.Burned, "until=" + closed(second): rig.Sent,
		fmt.Sprint("ledger_min=", second): rig.Burned, fmt.Sprint("ledger_max=", first): rig.Sent,
	} {
		c.do("GET /v1/events?account=searcher&%s", query).is(200, "data.#=1", "data.0.event_type="+want)
	}
	c.do("GET /v1/event-types").is(200, "data.#=12", "data.7.name=xrnotify.delivery_failed", "data.7.publishable=false", "data.0.name=coin.sent", "data.0.sample.memo=sample", "data.0.schema=null",
		"data.2.named_only=true", "data.3.publishable=true", "data.3.schema.type.0=object")
}

func publishing(t *testing.T, s *site) {
	const id, payload = "orders/7:paid", `{"10":1.50,"2":1e21,"z":1e999,"a":"<&>` + "\u2028😀" + `\u0000"}`
	c, to := s.newTenant(t), newReceiver(t, 200)
	c.do(`POST /v1/webhooks {"url":%q,"event_types":["balance.updated"],"account_filters":["vault"]}`, to.url).is(201)
	request := fmt.Sprintf("POST /v1/events \uFEFF{\r\n"+`"event_type":"balance.updated","event_id":%q,"accounts":["vault"],"payload":%s}`+"\r\n", id, payload)
	c.do("%s", request).is(202, "event_id="+id)
	c.do("%s", request).is(200, "event_id="+id)
	c.await("/v1/deliveries?status=delivered", "data.#", "1")
	if _, body := to.last(); !strings.HasSuffix(body, `"payload":`+payload+"}") {
		t.Errorf("the receiver got %s", body)
	}
	for _, path := range []string{id, url.PathEscape(id)} {
		c.do("GET /v1/events/%s", path).is(200, "payload="+payload, "ledger_index=absent", "network=absent")
	}
	s.newTenant(t).do("%s", request).is(202)
	c.do("GET /v1/deliveries").is(200, "data.#=1")
}

func replaying(t *testing.T, s *site) {
	c := s.newTenant(t)
	index := s.closeLedger(t, payment("replay-1", "replayer"), payment("replay-2", "replayer"), payment("replay-3", "another"))
	webhook := c.webhook(newReceiver(t, 200), "replayer", "")
	for _, job := range []struct{ selection, estimate, processed, failed string }{
		{`"event_ids":["replay-1","unknown"]`, "2", "1", "1"},
		{`"filters":{"event_types":["coin.sent"],"accounts":["replayer"],"since":"2001-01-01"}`, "2", "2", "0"},
		{fmt.Sprintf(`"filters":{"ledger_min":%d,"ledger_max":%[1]d}`, index), "null", "2", "0"},
	} {
		id := c.do(`POST /v1/replay {"webhook_id":%q,%s}`, webhook, job.selection).is(202, "status=queued", "webhook_id="+webhook, "estimated_events="+job.estimate).get("job_id")
		done := c.await("/v1/replay/"+id, "status", "completed").is(200, "processed_events="+job.processed, "failed_events="+job.failed, "progress=1", "cancelled_at=null")
		rig.Equal(t, "it has a completed_at", done.get("completed_at") != "null", true)
		c.do("DELETE /v1/replay/%s", id).refused(409, "conflict")
	}
	c.await("/v1/deliveries?status=delivered", "data.#", "5")
	c.do("GET /v1/replay?webhook_id=%s", webhook).is(200, "data.#=3")
}

func replayCancelling(t *testing.T, s *site) {
	c := s.newTenant(t)
	// More than a replay sends ahead, to a webhook that takes next to none.
	s.closeLedger(t, rig.Payments("cancel", 50)...)
	webhook := c.webhook(newReceiver(t, 200), "bob", `,"rate_limit":0.001`)
	id := c.do(`POST /v1/replay {"webhook_id":%q,"filters":{}}`, webhook).is(202).get("job_id")
	cancelled := c.do("DELETE /v1/replay/%s", id).is(200, "status=cancelled", "completed_at=null")
	rig.Equal(t, "it has a cancelled_at", cancelled.get("cancelled_at") != "null", true)
	c.do("DELETE /v1/webhooks/%s", webhook).is(204)
}

func proofs(t *testing.T, s *site) {
	c := s.newTenant(t)
	c.webhook(newReceiver(t, 200), "prover", "")
	s.closeLedger(t, payment("proved", "prover"), payment("unproved", "prover"))
	c.do("GET /v1/status").is(200, "source.verified=quorum")
	c.do("GET /v1/events/proved/proof").is(200, "of=tx-proved")
	c.do("GET /v1/events/absent/proof").refused(404, "not_found")
	for _, id := range []string{"own", "also", "also/proof"} {
		c.do(`POST /v1/events {"event_type":"wallet.created","event_id":%q,"payload":{}}`, id).is(202)
	}
	c.await("/v1/events?event_type=wallet.created", "data.#", "3")
	for id, reason := range map[string]string{"unproved": "only through a later one", "own": "did not come from a ledger"} {
		c.do("GET /v1/events/%s/proof", id).refused(409, "conflict").mentions("error.message", reason)
	}
	c.do("GET /v1/events/also/proof").is(200, "event_id=also/proof")
}

func rangeProgress(t *testing.T, s *site) {
	c := s.newTenant(t)
	first := s.closeLedger(t, payment("range-1", "ranger"))
	last := s.closeLedger(t, payment("range-2", "ranger"))
	start := fmt.Sprintf(`POST /v1/replay {"webhook_id":%q,"filters":{"ledger_min":%d}`, c.webhook(newReceiver(t, 200), "ranger", `,"name":"books"`), first)
	id := c.do("%s}", start).is(202, "webhook_name=books", "ledger_done=null", "verified=null", "follow=ledgers").get("job_id")
	c.await("/v1/replay/"+id, "status", "completed").is(200,
		fmt.Sprint("ledger_min=", first), fmt.Sprint("ledger_max=", last), fmt.Sprint("ledger_done=", last), "processed_events=2", "webhook_name=books")
	c.do(`%s,"follow":"wallets"}`, start).refused(400, "validation_error").is(400, "error.details.0.field=follow")
	c.do(`%s,"verify":"closely"}`, start).refused(400, "validation_error").is(400, "error.details.0.field=verify")
	c.do(`%s,"follow":"accounts"}`, start).refused(409, "conflict") // the toy ledger has one way only
}
