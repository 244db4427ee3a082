package api_test

import (
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/signing"
)

const allSettings = `,"description":"<main>","account_role":"receiver","filter":"ledger_index > 0","format":"contract","secret":"my-own-secret",
	"headers":{"Authorization":"my-token"},"is_active":false,"ordered":true,"max_in_flight":3.0,"rate_limit":0.5,"timeout":"5s","retry_schedule":["1m","1d"]`

func webhookSettings(t *testing.T, s *site) {
	c, to := s.newTenant(t), newReceiver(t, 200)
	c.do("GET /v1/webhooks").is(200, "data=[]", "has_more=false", "next_cursor=null")
	id := c.webhook(to, "nobody", allSettings)
	c.do("GET /v1/webhooks/%s", id).hides("my-own-secret", "my-token").is(200,
		"url="+to.url, `event_types=["coin.*"]`, `account_filters=["nobody"]`, "description=<main>", "account_role=receiver", "filter=ledger_index > 0",
		"format=contract", `headers={"Authorization":""}`, "is_active=false", "ordered=true", "max_in_flight=3", "rate_limit=0.5", "timeout=5s",
		`retry_schedule=["1m","24h"]`, "secret=absent", "read_only=false")
	c.do("GET /v1/webhooks").hides("my-own-secret", "my-token").is(200, "data.#=1", "data.0.id="+id)

	plain := c.do(`POST /v1/webhooks {"url":%q,"event_types":[" NOTE.left "]}`, to.url).is(201,
		`event_types=["note.left"]`, "account_filters=[]", "is_active=true", "format=xrnotify", "account_role=any", "retry_schedule=null")
	rig.Equal(t, "a made secret starts with whsec_", strings.HasPrefix(plain.get("secret"), "whsec_"), true)
	rig.Equal(t, "the time is UTC", strings.HasSuffix(plain.get("created_at"), "Z"), true)

	rig.Equal(t, "the body", c.do("DELETE /v1/webhooks/%s", id).is(204).body, "")
	c.do("GET /v1/webhooks/%s", id).refused(404, "webhook_not_found")
	c.do("GET /v1/webhooks/%%00%%ff").refused(404, "webhook_not_found")

	const toSink = `POST /v1/webhooks {"sink":"recorder","event_types":["note.left"]}`
	s.keyOf(t, c.tenant, pipeline.ScopeWebhooksWrite).do(toSink).refused(403, "forbidden")
	c.do(toSink).refused(403, "forbidden")
	c.do(`PATCH /v1/webhooks/%s {"sink":"recorder"}`, plain.get("id")).refused(403, "forbidden")
	s.keyOf(t, pipeline.DefaultTenant, pipeline.ScopeAdmin).do(toSink).is(201, "url=null", "secret=null", "sink=recorder")
}

func webhookPatches(t *testing.T, s *site) {
	c, to := s.newTenant(t), newReceiver(t, 200)
	id := c.webhook(to, "nobody", allSettings)
	patch := func(body string) reply {
		return c.do("PATCH /v1/webhooks/%s %s", id, body).hides("my-own-secret", "my-token")
	}

	patch(`{"description":"new"}`).is(200, "description=new", "is_active=false", "ordered=true", "timeout=5s", `account_filters=["nobody"]`)
	patch(`{"headers":{"Authorization":"","X-More":"1"},"retry_schedule":[]}`).is(200, "retry_schedule=[]")
	c.do("POST /v1/webhooks/%s/test", id).is(200)
	headers, _ := to.last()
	rig.Equal(t, "the kept and the added header", headers.Get("Authorization")+" "+headers.Get("X-More"), "my-token 1")

	patch(`{"description":null,"account_role":null,"filter":null,"format":null,"headers":null,"ordered":null,"max_in_flight":null,
		"rate_limit":null,"timeout":null,"retry_schedule":null,"account_filters":[],"event_types":["note.left"]}`).is(200,
		"description=", "account_role=any", "filter=null", "format=xrnotify", "headers={}", "ordered=false", "max_in_flight=16",
		"rate_limit=null", "timeout=null", "retry_schedule=null", "account_filters=[]", "is_active=false", "url="+to.url)
	for _, field := range []string{"url", "event_types", "secret"} {
		patch(`{"`+field+`":null}`).refused(400, "validation_error").is(400, "error.details.0.field="+field)
	}
	c = s.keyOf(t, pipeline.DefaultTenant, pipeline.ScopeAdmin) // sinks are the operator's
	id = c.webhook(to, "nobody", allSettings)
	patch(`{"sink":"recorder","is_active":true}`).is(200, "url=null", "is_active=true")
	patch(`{"sink":null,"url":"`+to.url+`"}`).is(200, "sink=webhook", "url="+to.url)
}

func webhookAccounts(t *testing.T, s *site) {
	c := s.newTenant(t)
	id := c.webhook(newReceiver(t, 200), "first", "")
	c.do(`POST /v1/webhooks/%s/accounts {"accounts":[" second "]}`, id).is(200, `account_filters=["first","second"]`)
	c.do(`DELETE /v1/webhooks/%s/accounts {"accounts":["first"]}`, id).is(200, `account_filters=["second"]`)
	c.do(`DELETE /v1/webhooks/%s/accounts {"accounts":["second"]}`, id).is(400, "error.details.0.field=accounts")
}

func signedWith(to *receiver, scheme signing.Scheme, secret string) bool {
	headers, body := to.last()
	return signing.Verifier{Scheme: scheme, Secrets: []string{secret}}.Verify(headers, []byte(body)) == nil
}

func webhookRotation(t *testing.T, s *site) {
	c, to := s.newTenant(t), newReceiver(t, 202)
	id := c.webhook(to, "nobody", "")
	for body, signatures := range map[string]int{"": 1, `{"overlap":"1d"}`: 2} {
		secret := c.do("POST /v1/webhooks/%s/rotate-secret %s", id, body).is(200).get("secret")
		c.do("POST /v1/webhooks/%s/test", id).is(200, "status=delivered", "response_status=202")
		headers, _ := to.last()
		rig.Equal(t, "signed with the new secret", signedWith(to, signing.XRNotify, secret), true)
		rig.Equal(t, "signatures", len(strings.Fields(headers.Get("Webhook-Signature"))), signatures)
	}
	to.status.Store(500)
	test := c.do(`POST /v1/webhooks/%s/test {"event_type":"coin.burned"}`, id).is(200, "status=failed", "response_status=500")
	c.do("GET /v1/deliveries/%s", test.get("delivery_id")).is(200, "event_type=coin.burned", "attempts=1")
}

func declaredWebhook(t *testing.T, s *site) {
	c := s.keyOf(t, "declarer", pipeline.ScopeAdmin)
	id := c.do("GET /v1/webhooks").is(200, "data.0.read_only=true", "data.0.name=declared").get("data.0.id")
	c.do(`PATCH /v1/webhooks/%s {"is_active":false}`, id).refused(409, "conflict")
	c.do("DELETE /v1/webhooks/%s", id).refused(409, "conflict")
}

func idleOverlap(t *testing.T, s *site) {
	c, to := s.newTenant(t), newReceiver(t, 200)
	for format, field := range map[string]string{"xrnotify": "absent", "contract": "overlap", "custody": "overlap", "xumm": "overlap"} {
		id := c.webhook(to, "rotor", `,"format":"`+format+`"`)
		c.do(`POST /v1/webhooks/%s/rotate-secret {"overlap":"1h"}`, id).is(200, "warnings.0.field="+field)
		c.do("POST /v1/webhooks/%s/rotate-secret", id).is(200, "warnings=absent")
	}
}
