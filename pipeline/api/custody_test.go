package api_test

import (
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/signing"
)

func custodySetup(t *testing.T, s *site) {
	c, to := s.newTenant(t), newReceiver(t, 200)
	writer := s.keyOf(t, c.tenant, pipeline.ScopeWebhooksWrite)
	c.do("GET /webhooks/outbound").is(200, "isConfigured=false", "url=null", "signingSecret=null", "subscribedEventTypes=null")
	c.do("GET /webhooks/deliveries").is(200, "data=[]")
	c.do("POST /webhooks/outbound/test").refused(404, "webhook_not_found")

	first := writer.do(`PUT /webhooks/outbound {"url":%q}`, to.url).is(200, "isConfigured=true", "subscribedEventTypes=null").get("signingSecret")
	writer.do(`PUT /webhooks/outbound {"url":%q,"subscribedEventTypes":["wallet.created"]}`, to.url).is(200, "signingSecret=null")
	c.do("GET /webhooks/outbound").is(200, "url="+to.url, "signingSecret=null", `subscribedEventTypes=["wallet.created"]`)
	test := writer.do("POST /webhooks/outbound/test").is(200, "success=true", "httpStatusCode=200")
	rig.Equal(t, "signed with the first secret", signedWith(to, signing.Custody, first), true)
	c.do("GET /webhooks/deliveries/%s", test.get("deliveryId")).is(200, "eventType=webhook.test")

	second := writer.do(`PUT /webhooks/outbound {"url":"%s/moved"}`, to.url).is(200, "subscribedEventTypes=null").get("signingSecret")
	writer.do("POST /webhooks/outbound/test").is(200)
	rig.Equal(t, "signed with the second secret only", signedWith(to, signing.Custody, second) && !signedWith(to, signing.Custody, first), true)
	c.do("GET /v1/webhooks").is(200, "data.#=1", "data.0.format=custody")
	c.do("GET /webhooks/events/catalog").is(200, "data.0.isDefault=false", "data.3.eventType=transaction.created", "data.3.isDefault=true")
}

func custodyDeliveries(t *testing.T, s *site) {
	c, to := s.newTenant(t), newReceiver(t, 503)
	c.do(`PUT /webhooks/outbound {"url":%q}`, to.url).is(200)
	webhook := c.do("GET /v1/webhooks").get("data.0.id")
	c.do(`PATCH /v1/webhooks/%s {"retry_schedule":["1d"]}`, webhook).is(200)
	c.do(`POST /v1/events {"event_type":"balance.updated","payload":{"vaultAccountId":"v1","assetId":"XRP"}}`).is(202)
	id := c.await("/webhooks/deliveries?status=failed", "data.#", "1").is(200,
		"data.0.status=failed", "data.0.entityType=balance", "data.0.entityId=v1:XRP", "data.0.attemptCount=1", "data.0.deliveredAt=null").get("data.0.id")
	c.do("GET /webhooks/deliveries?status=dead").is(200, "data=[]")
	c.do("GET /webhooks/deliveries?eventType=wallet.created").is(200, "data=[]")

	c.do(`PATCH /v1/webhooks/%s {"retry_schedule":[]}`, webhook).is(200)
	s.keyOf(t, c.tenant, pipeline.ScopeDeliveriesWrite).do("POST /webhooks/deliveries/%s/retry", id).is(200, "status=pending")
	c.await("/webhooks/deliveries/"+id, "status", "dead")
	to.status.Store(200)
	c.do("POST /webhooks/deliveries/%s/retry", id).is(200)
	detail := c.await("/webhooks/deliveries/"+id, "status", "delivered")
	_, sent := to.last()
	detail.is(200, "payload="+sent, "attempts.0.success=false", "attempts.0.httpStatusCode=503", "attempts.2.success=true", "attempts.2.attemptNumber=3", "attempts.2.requestUrl="+to.url)
	rig.Equal(t, "it has a deliveredAt", detail.get("deliveredAt") != "null", true)
	c.do("POST /webhooks/deliveries/%s/retry", id).refused(409, "conflict")

	other := c.do("POST /v1/webhooks/%s/test", c.webhook(to, "nobody", "")).get("delivery_id")
	c.do("GET /webhooks/deliveries/%s", other).refused(404, "delivery_not_found")
	c.do("GET /webhooks/deliveries").hides(other)
}

func custodyNamesake(t *testing.T, s *site) {
	c, to := s.newTenant(t), newReceiver(t, 200)
	own := c.webhook(to, "keeper", `,"name":"custody","format":"custody"`)
	c.do("GET /webhooks/outbound").is(200, "isConfigured=false")
	c.do(`PUT /webhooks/outbound {"url":"%s/outbound"}`, to.url).is(200, "isConfigured=true")
	managed := c.do("GET /v1/webhooks").is(200, "data.#=2", "data.0.name=null", "data.1.id="+own, "data.1.url="+to.url).get("data.0.id")
	c.do(`PATCH /v1/webhooks/%s {"name":"renamed"}`, managed).is(200)
	c.do("GET /webhooks/outbound").is(200, "url="+to.url+"/outbound")
}
