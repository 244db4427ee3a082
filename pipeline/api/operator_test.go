package api_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
)

func keyLife(t *testing.T, s *site) {
	made := s.with(t, operatorKey).do(`POST /v1/api-keys {"name":"keeper","tenant":"named","scopes":["api_keys:read","api_keys:write"]}`).is(201, "tenant=named", "expires_at=null")
	c := s.with(t, made.get("key"))
	rig.Equal(t, "the key starts with xrn_live_", strings.HasPrefix(c.key, "xrn_live_"), true)
	c.do("GET /v1/api-keys").hides(c.key).is(200, "data.#=1", "data.0.name=keeper")
	c.do(`POST /v1/api-keys {"name":"more","scopes":["events:read"]}`).refused(403, "forbidden")
	c.do(`POST /v1/api-keys {"name":"elsewhere","scopes":["api_keys:read"],"tenant":"default"}`).refused(403, "forbidden")
	c.do(`POST /v1/api-keys {"name":"dated","scopes":["api_keys:read"],"expires_at":"2999-01-01T02:00:00+02:00"}`).is(201, "expires_at=2999-01-01T00:00:00Z")

	bearer := rig.Must(http.NewRequest(http.MethodGet, s.url+"/v1/status", nil))(t)
	bearer.Header.Set("Authorization", "bearer "+c.key)
	send(t, bearer).is(200)

	var brief reply
	pipelinetest.Eventually(t, "a key that is about to expire", func() bool {
		brief = c.do(`POST /v1/api-keys {"name":"brief","scopes":["api_keys:read"],"expires_at":%q}`, time.Now().Add(300*time.Millisecond).Format(time.RFC3339Nano))
		return brief.status == 201
	})
	pipelinetest.Eventually(t, "it to expire", func() bool {
		return s.with(t, brief.get("key")).do("GET /v1/status").get("error.code") == "api_key_expired"
	})

	c.do("DELETE /v1/api-keys/%s", made.get("id")).is(204)
	c.do("GET /v1/api-keys").refused(401, "api_key_revoked")
}

func operating(t *testing.T, s *site) {
	operator := s.with(t, operatorKey)
	s.closeLedger(t, rig.Tx{ID: "odd", Type: rig.Sent, Odd: true}, payment("even", "nobody"))
	status := s.keyOf(t, "watcher", pipeline.ScopeEventsWrite).do("GET /v1/status").is(200,
		"source.state=following", "source.server=toy", "source.error=null", "quarantined=1", "backlog=0", "version=test")
	rig.Equal(t, "the lag is known", status.get("source.lag_seconds") != "null", true)
	operator.do("GET /v1/quarantine").is(200, "data.0.tx_hash=tx-odd", "data.0.transaction.odd=true", "data.0.ledger_index="+status.get("source.ledger_index"))
	operator.do("POST /v1/quarantine/retry").is(200, "released=0", "remaining=1")
	s.classifier.Mended.Store(true)
	operator.do("POST /v1/quarantine/retry").is(200, "released=1", "remaining=0")
	rig.Equal(t, "the metrics", operator.do("GET /metrics").is(200).body, "up 1\n")
}
