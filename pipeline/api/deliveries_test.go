package api_test

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
)

func deliveryRetries(t *testing.T, s *site) {
	c, to := s.newTenant(t), newReceiver(t, 500)
	c.do("GET /v1/deliveries/stats").is(200, "period=24h", "total=0", "success_rate=0", "avg_latency_ms=0")
	webhook := c.webhook(to, "retrier", `,"retry_schedule":["1ms"]`)
	s.closeLedger(t, payment("retry-1", "retrier"), payment("retry-2", "retrier"), payment("retry-3", "retrier"))
	id := c.await("/v1/deliveries?status=failed", "data.#", "3").is(200, "data.0.event_id=retry-3", "data.0.attempts=2", "data.0.next_attempt_at=null").get("data.0.id")

	to.status.Store(200)
	c.do("POST /v1/deliveries/%s/retry", id).is(200, "delivery_id="+id, "status=pending")
	detail := c.await("/v1/deliveries/"+id, "status", "delivered")
	_, sent := to.last()
	detail.is(200, "webhook_id="+webhook, "request_body="+sent, "response_status=200", "response_body=ok\uFFFD\uFFFD", "last_error=null",
		"attempt_history.#=3", "attempt_history.0.status=failed", "attempt_history.0.response_status=500",
		"attempt_history.2.attempt=3", "attempt_history.2.status=delivered", "attempt_history.2.error=null")
	c.do("POST /v1/deliveries/%s/retry", id).refused(409, "conflict")
	c.do("GET /v1/deliveries/stats?period=7d&webhook_id=%s", webhook).is(200, "period=7d", "total=3", "delivered=1", "failed=2", "pending=0", "success_rate=33.3")

	c.do(`POST /v1/deliveries/retry {"until":"2001-01-01"}`).is(200, "retried=0")
	c.do(`POST /v1/deliveries/retry {"since":"2999-01-01"}`).is(200, "retried=0")
	c.do("POST /v1/deliveries/retry").is(200, "retried=2")
	c.await("/v1/deliveries/stats", "success_rate", "100")
}

func deliveryFilters(t *testing.T, s *site) {
	c, to := s.newTenant(t), newReceiver(t, 200)
	first := c.webhook(to, "filter-a", "")
	c.webhook(to, "filter-b", "")
	s.closeLedger(t, payment("filter-1", "filter-a"), rig.Tx{ID: "filter-2", Type: rig.Burned, From: "filter-b"})
	all := c.await("/v1/deliveries?status=delivered", "data.#", "2")
	newest := rig.Must(time.Parse(time.RFC3339, all.get("data.0.created_at")))(t)
	for query, want := range map[string]string{
		"webhook_id=" + first: "1", "event_id=filter-2": "1", "event_type=coin.burned": "1", "event_type=coin.*": "2", "status=Pending": "0",
		"since=2001-01-01": "2", "until=2001-01-01": "0", "until=0001-01-01": "0", "status=&since=": "2",
		"since=" + newest.In(time.FixedZone("", 2*3600)).Format(time.RFC3339Nano):                        "0", // its + is not escaped
		"until=" + newest.Add(time.Millisecond).In(time.FixedZone("", -5*3600)).Format(time.RFC3339Nano): "2",
	} {
		c.do("GET /v1/deliveries?%s", query).is(200, "data.#="+want)
	}
}

func pagingDuringInserts(t *testing.T, s *site) {
	c, made := s.newTenant(t), 0
	c.webhook(newReceiver(t, 200), "pager", "")
	insert := func(n int) {
		txs := make([]rig.Tx, n)
		for i := range txs {
			made++
			txs[i] = payment(fmt.Sprint("page-", made), "pager")
		}
		s.closeLedger(t, txs...)
	}
	insert(25)
	for _, list := range []string{"/v1/deliveries?", "/v1/events?account=pager&"} {
		c.do("GET %s", list).is(200, "data.#=20", "has_more=true")
		next := made
		for cursor := ""; cursor != "null"; insert(2) {
			page := c.do("GET %slimit=9&cursor=%s", list, cursor).is(200)
			for i := range rig.Must(strconv.Atoi(page.get("data.#")))(t) {
				page.is(200, fmt.Sprintf("data.%d.event_id=page-%d", i, next))
				next--
			}
			cursor = page.is(200, fmt.Sprint("has_more=", next > 0)).get("next_cursor")
		}
		rig.Equal(t, "rows left unseen", next, 0)
	}
}
