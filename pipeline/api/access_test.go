package api_test

import (
	"cmp"
	"slices"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// rules says who may call each route, and what an admin of another tenant gets
// for a request that names the owner's things. $NAME stands for their ids.
var rules = map[string]struct {
	allowed, id, input string
	stranger           int
}{
	"POST /v1/webhooks":                    {"webhooks:write", "", ` {"url":"$URL","event_types":["note.left"]}`, 201},
	"GET /v1/webhooks":                     {"webhooks:read", "", "", 200},
	"GET /v1/webhooks/{id}":                {"webhooks:read", "$WEBHOOK", "", 404},
	"PATCH /v1/webhooks/{id}":              {"webhooks:write", "$WEBHOOK", ` {"is_active":false}`, 404},
	"DELETE /v1/webhooks/{id}":             {"webhooks:write", "$WEBHOOK", "", 404},
	"POST /v1/webhooks/{id}/accounts":      {"webhooks:write", "$WEBHOOK", ` {"accounts":["a"]}`, 404},
	"DELETE /v1/webhooks/{id}/accounts":    {"webhooks:write", "$WEBHOOK", ` {"accounts":["a"]}`, 404},
	"POST /v1/webhooks/{id}/rotate-secret": {"webhooks:write", "$WEBHOOK", "", 404},
	"POST /v1/webhooks/{id}/waive-gaps":    {"webhooks:write", "$WEBHOOK", ` {"through_ledger":1}`, 404},
	"POST /v1/webhooks/{id}/test":          {"webhooks:write", "$WEBHOOK", "", 404},
	"GET /v1/deliveries":                   {"deliveries:read", "", "?webhook_id=$WEBHOOK", 404},
	"GET /v1/deliveries/stats":             {"deliveries:read", "", "?webhook_id=$WEBHOOK", 404},
	"GET /v1/deliveries/{id}":              {"deliveries:read", "$DELIVERY", "", 404},
	"POST /v1/deliveries/{id}/retry":       {"deliveries:write", "$DELIVERY", "", 404},
	"POST /v1/deliveries/retry":            {"deliveries:write", "", ` {"webhook_id":"$WEBHOOK"}`, 404},
	"GET /v1/events":                       {"events:read", "", "", 200},
	"GET /v1/events/{event_id}":            {"events:read", "$EVENT", "", 404},
	"GET /v1/events/{event_id}/proof":      {"events:read", "$EVENT", "", 404},
	"POST /v1/events":                      {"events:write", "", ` {"event_type":"wallet.created","payload":{}}`, 202},
	"GET /v1/event-types":                  {"any", "", "", 200},
	"POST /v1/replay":                      {"deliveries:write", "", ` {"webhook_id":"$WEBHOOK","filters":{}}`, 404},
	"GET /v1/replay":                       {"deliveries:read", "", "", 200},
	"GET /v1/replay/{job_id}":              {"deliveries:read deliveries:write", "$REPLAY", "", 404},
	"DELETE /v1/replay/{job_id}":           {"deliveries:write", "$REPLAY", "", 404},
	"POST /v1/api-keys":                    {"api_keys:write", "", ` {"name":"k","scopes":["admin"],"tenant":"$TENANT"}`, 403},
	"GET /v1/api-keys":                     {"api_keys:read", "", "", 200},
	"DELETE /v1/api-keys/{id}":             {"api_keys:write", "$KEY", "", 404},
	"GET /v1/status":                       {"any", "", "", 200},
	"GET /v1/quarantine":                   {"operator", "", "", 403},
	"POST /v1/quarantine/retry":            {"operator", "", "", 403},
	"GET /metrics":                         {"operator", "", "", 403},
	"GET /healthz":                         {"public", "", "", 200},
	"GET /readyz":                          {"public", "", "", 200},
	"GET /openapi.json":                    {"public", "", "", 200},
	"GET /webhooks/openapi.json":           {"public", "", "", 200},
	"PUT /webhooks/outbound":               {"webhooks:write", "", ` {"url":"$URL"}`, 200},
	"GET /webhooks/outbound":               {"webhooks:read", "", "", 200},
	"POST /webhooks/outbound/test":         {"webhooks:write", "", "", 404},
	"GET /webhooks/deliveries":             {"deliveries:read", "", "", 200},
	"GET /webhooks/deliveries/{id}":        {"deliveries:read", "$DELIVERY", "", 404},
	"POST /webhooks/deliveries/{id}/retry": {"deliveries:write", "$DELIVERY", "", 404},
	"GET /webhooks/events/catalog":         {"any", "", "", 200},
}

func accessControl(t *testing.T, s *site) {
	owner, to := s.newTenant(t), newReceiver(t, 200)
	owner.do(`PUT /webhooks/outbound {"url":"%s/owners"}`, to.url).is(200)
	event := owner.do(`POST /v1/events {"event_type":"wallet.created","payload":{}}`).get("event_id")
	row := owner.await("/v1/deliveries", "data.0.status", "delivered")
	webhook, delivery, key := row.get("data.0.webhook_id"), row.get("data.0.id"), owner.do("GET /v1/api-keys").get("data.0.id")
	replay := owner.do(`POST /v1/replay {"webhook_id":%q,"event_ids":[%q]}`, webhook, event).is(202).get("job_id")
	ids := strings.NewReplacer("$URL", to.url, "$TENANT", owner.tenant, "$WEBHOOK", webhook, "$DELIVERY", delivery, "$EVENT", event, "$REPLAY", replay, "$KEY", key)
	before := owner.do("GET /v1/webhooks/%s", webhook).get("updated_at")

	// These are of the operator's tenant, where only the scope is lacking.
	scoped := map[string]caller{}
	for _, scope := range pipeline.Scopes() {
		if scope != pipeline.ScopeAdmin {
			scoped[string(scope)] = s.keyOf(t, pipeline.DefaultTenant, scope)
		}
	}
	for route := range s.contract.operations {
		rule, ok := rules[route]
		if !ok {
			t.Errorf("%s has no rule in this test", route)
			continue
		}
		id := cmp.Or(ids.Replace(rule.id), "none")
		path := strings.NewReplacer("{id}", id, "{event_id}", id, "{job_id}", id).Replace(route)
		if rule.allowed == "public" {
			s.with(t, "").do("%s", path).is(200)
			continue
		}
		// With bad input, each refusal is seen to come before the input is read.
		probe := path + "?unknown=1"
		s.with(t, "").do("%s", probe).refused(401, "unauthorized")
		s.with(t, "xrn_live_wrong").do("%s", probe).refused(401, "invalid_api_key")
		for scope, c := range scoped {
			if rule.allowed == "any" || slices.Contains(strings.Fields(rule.allowed), scope) {
				c.do("%s", probe).refused(400, "validation_error")
			} else {
				c.do("%s", probe).refused(403, "forbidden")
			}
		}
		if answer := s.newTenant(t).do("%s", path+ids.Replace(rule.input)).is(rule.stranger); answer.status < 300 {
			answer.hides(webhook, delivery, event, replay, key, "/owners")
		}
	}
	owner.do("GET /v1/webhooks/%s", webhook).is(200, "updated_at="+before)
}
