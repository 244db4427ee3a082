package api_test

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
)

// warns checks that a success has a warning about each field.
func (r reply) warns(fields ...string) reply {
	r.t.Helper()
	var answer struct {
		Warnings []struct{ Field, Message string }
	}
	rig.Check(r.t, json.Unmarshal([]byte(r.body), &answer))
	for _, field := range fields {
		if !slices.ContainsFunc(answer.Warnings, func(w struct{ Field, Message string }) bool { return w.Field == field && w.Message != "" }) {
			r.t.Errorf("%s has no warning about %s: %s", r.request, field, r.body)
		}
	}
	return r
}

func warnings(t *testing.T, s *site) {
	c, to := s.newTenant(t), newReceiver(t, 200)
	c.do(`POST /v1/webhooks {"url":%q,"event_types":["coin.*"],"account_filters":[],"account_role":"","filter":" ","format":"","secret":"","timeout":"0s"}`, to.url).
		is(201, "account_role=any").warns("account_filters", "account_role", "filter", "format", "secret", "timeout")

	id := c.webhook(to, "warned", `,"headers":{"A":"1"}`)
	c.do(`PATCH /v1/webhooks/%s {"description":"","filter":null,"timeout":null,"headers":{"a":""},"is_active":false}`, id).is(200, "warnings=absent")
	c.do(`PATCH /v1/webhooks/%s {"is_active":null,"account_filters":[],"headers":{"B":"1","B":"2"}}`, id).is(200).warns("is_active", "account_filters", "headers")
	c.do(`PATCH /v1/webhooks/%s {"account_filters":[]}`, id).is(200, "warnings=absent")
	c.do(`PATCH /v1/webhooks/%s {"headers":{"Token":""}}`, id).is(200).warns("headers.Token")
	c.do(`PATCH /v1/webhooks/%s`, id).is(200).warns("body")

	c.do(`GET /v1/deliveries?webhook_id=&since=2025-01-15&until=2025-01-15`).is(200).warns("webhook_id", "until")
	c.do(`GET /v1/deliveries {"status":"failed"}`).is(200).warns("body")
	c.do(`GET /v1/deliveries?status=failed {}`).is(200, "warnings=absent")
	c.do(`GET /v1/events?account=%%20`).is(200).warns("account")
	for _, list := range []string{"events", "deliveries"} {
		c.do(`GET /v1/%s?tx_hash=71F92790FE56`, list).is(200).warns("tx_hash")
		c.do(`GET /v1/%s?tx_hash=%064x`, list, 10).is(200, "warnings=absent")
	}
	c.do(`POST /v1/deliveries/retry {"webhook_id":"","since":null}`).is(200).warns("webhook_id", "since")
	c.do(`POST /v1/replay {"webhook_id":%q,"event_ids":[],"filters":{"accounts":[ ],"event_types":[],"until":"2001-01-01"}}`, id).
		is(202).warns("event_ids", "filters.accounts", "filters.event_types")
	c.do(`POST /v1/events {"event_type":"wallet.created","payload":{},"event_id":""}`).is(202).warns("event_id")
	c.do(`POST /v1/api-keys {"name":"k","scopes":["admin"],"tenant":"","expires_at":null}`).is(201, "warnings.#=1").warns("tenant")
	c.do(`PUT /webhooks/outbound {"url":%q,"subscribedEventTypes":[]}`, to.url).is(200).warns("subscribedEventTypes")

	if said := c.do(`DELETE /v1/webhooks/%s {"accounts":["x"]}`, id).is(204).header.Get("X-XRNotify-Warning"); !strings.Contains(said, "body: was ignored") {
		t.Errorf("the warning of an answer without a body is %q", said)
	}
}

func webhookNames(t *testing.T, s *site) {
	c, to := s.newTenant(t), newReceiver(t, 200)
	id := c.webhook(to, "named", `,"name":" deposits "`)
	c.do(`PATCH /v1/webhooks/%s {"description":"x"}`, id).is(200, "name=deposits")
	c.do(`POST /v1/webhooks {"url":%q,"event_types":["coin.*"],"name":"deposits"}`, to.url).refused(409, "conflict")
}
