package api_test

import (
	"fmt"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
)

const (
	through   = "delivered_through_ledger"
	blockedBy = "delivered_through_blocked_by"
)

func watermark(t *testing.T, s *site) {
	c, to := s.newTenant(t), newReceiver(t, 200)
	id := c.webhook(to, "closer", `,"retry_schedule":[]`)
	path := "/v1/webhooks/" + id
	c.do("GET %s", path).is(200, through+"=null", blockedBy+"=null")
	first := s.closeLedger(t, payment("close-1", "closer"))
	c.await(path, through, fmt.Sprint(first))

	to.status.Store(500)
	failed := s.closeLedger(t, payment("close-2", "closer"))
	quiet := s.closeLedger(t, payment("close-3", "nobody"))
	held := c.await(path, blockedBy+".reason", "delivery_failed").is(200, fmt.Sprint(through, "=", first), fmt.Sprint(blockedBy, ".ledger_index=", failed))
	c.do("GET /v1/webhooks").is(200, "data.0."+blockedBy+".reason=delivery_failed")
	to.status.Store(200)
	c.do("POST /v1/deliveries/%s/retry", held.get(blockedBy+".id")).is(200)
	c.await(path, through, fmt.Sprint(quiet)).is(200, blockedBy+"=null")

	c.do(`PATCH %s {"is_active":false}`, path).is(200)
	missed := s.closeLedger(t, payment("close-4", "closer"))
	later := s.closeLedger(t, payment("close-5", "closer"))
	c.do(`PATCH %s {"is_active":true}`, path).is(200, fmt.Sprint(through, "=", quiet), blockedBy+".reason=paused", blockedBy+".id=null")
	c.do("POST %s/waive-gaps", path).refused(400, "validation_error").is(400, "error.details.0.field=through_ledger")
	c.do(`POST %s/waive-gaps {"through_ledger":%d}`, path, later+1).refused(400, "validation_error")
	c.do(`POST %s/waive-gaps {"through_ledger":%d}`, path, missed).is(200, fmt.Sprint(through, "=", missed), fmt.Sprint(blockedBy, ".ledger_index=", later))
	c.do(`POST /v1/replay {"webhook_id":%q,"filters":{"ledger_min":%d}}`, id, later).is(202)
	c.await(path, through, fmt.Sprint(later))
}

func filterErrors(t *testing.T, s *site) {
	c := s.newTenant(t)
	path := "/v1/webhooks/" + c.webhook(newReceiver(t, 200), "sieve", `,"filter":"payload.absent == 1"`)
	c.do("GET %s", path).is(200, "filter_errors=0", "last_filter_error=null")
	s.closeLedger(t, payment("sieve-1", "sieve"), payment("sieve-2", "sieve"))
	c.await(path, "filter_errors", "2").mentions("last_filter_error", "absent").is(200, blockedBy+".reason=filter_error")
	c.do(`PATCH %s {"filter":null}`, path).is(200, "filter_errors=0", "last_filter_error=null", blockedBy+".reason=filter_error")
}

func holds(t *testing.T, s *site) {
	c := s.newTenant(t)
	path := "/v1/webhooks/" + c.webhook(newReceiver(t, 429), "busy", "")
	c.do("GET %s", path).is(200, "held_until=null")
	s.closeLedger(t, payment("busy-1", "busy"))
	c.await("/v1/deliveries", "data.0.status", "retrying")
	held := c.do("GET %s", path).is(200, blockedBy+".reason=delivery_waiting")
	rig.Equal(t, "it has a held_until", held.get("held_until") != "null", true)
	c.do(`POST %s/waive-gaps {"through_ledger":%d}`, path, s.chain.Height()).is(200, blockedBy+".reason=delivery_waiting", "warnings.0.field=through_ledger")
	c.do("DELETE %s", path).is(204)
}
