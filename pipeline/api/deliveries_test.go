package api_test

import (
	"encoding/json"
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

func retryingInBulk(t *testing.T, s *site) {
	c, to := s.newTenant(t), newReceiver(t, 500)
	c.do("POST /v1/webhooks/%s/test", c.webhook(to, "mender", `,"retry_schedule":["1d"]`)).is(200, "status=failed")
	s.closeLedger(t, payment("mend-1", "mender"), payment("mend-2", "mender"))
	c.await("/v1/deliveries?status=retrying", "data.#", "2")
	to.status.Store(200)
	c.do("POST /v1/deliveries/retry").is(200, "retried=0")
	c.do(`POST /v1/deliveries/retry {"include_retrying":true}`).is(200, "retried=2")
	c.await("/v1/deliveries?status=delivered", "data.#", "2")
}

func searching(t *testing.T, s *site) {
	c := s.newTenant(t)
	c.webhook(newReceiver(t, 200), "finder", `,"name":"shop"`)
	tagged := func(id, from string, tag *uint32) rig.Tx {
		return rig.Tx{ID: id, Type: rig.Sent, From: from, To: "finder", Tag: tag}
	}
	s.closeLedger(t, tagged("find-1", "ann", new(uint32(0))), tagged("find-2", "ben", new(uint32(4294967295))), tagged("find-3", "ben", nil))
	c.await("/v1/deliveries", "data.#", "3").is(200, "data.0.webhook_name=shop")
	for _, list := range []string{"/v1/deliveries", "/v1/events"} {
		for query, want := range map[string]string{
			"destination_tag=0": "find-1", "destination_tag=4294967295": "find-2", "tx_hash=tx-find-3": "find-3", "account=ann": "find-1",
			"account=ben&destination_tag=4294967295": "find-2",
		} {
			c.do("GET %s?%s", list, query).is(200, "data.#=1", "data.0.event_id="+want)
		}
		c.do("GET %s?account=ann&destination_tag=7", list).is(200, "data=[]")
		cursor := c.do("GET %s?account=ben&limit=1", list).is(200, "data.0.event_id=find-3").get("next_cursor")
		c.do("GET %s?account=ben&limit=1&cursor=%s", list, cursor).is(200, "data.0.event_id=find-2", "has_more=false")
		for _, tag := range []string{"-1", "4294967296", "abc"} {
			c.do("GET %s?destination_tag=%s", list, tag).refused(400, "validation_error")
		}
	}
	s.newTenant(t).do("GET /v1/deliveries?account=finder").is(200, "data=[]")
}

func requestHeaders(t *testing.T, s *site) {
	c, to := s.newTenant(t), newReceiver(t, 200)
	c.webhook(to, "header", `,"headers":{"Authorization":"Bearer hunter2"}`)
	s.closeLedger(t, payment("header-1", "header"))
	id := c.await("/v1/deliveries", "data.0.status", "delivered").get("data.0.id")
	sent, _ := to.last()
	detail := c.do("GET /v1/deliveries/%s", id).hides("hunter2", sent.Get("Webhook-Signature")[3:], sent.Get("X-XRNotify-Signature")[7:])
	var shown map[string]string
	rig.Check(t, json.Unmarshal([]byte(detail.get("request_headers")), &shown))
	masked := 0
	for name, value := range shown {
		if value != sent.Get(name) {
			masked++
		}
		sent.Del(name)
	}
	rig.Equal(t, "headers that differ from those sent", masked, 3)
	for _, transports := range []string{"Content-Length", "Accept-Encoding"} {
		sent.Del(transports)
	}
	rig.Equal(t, "headers not shown", fmt.Sprint(sent), "map[]")
}
