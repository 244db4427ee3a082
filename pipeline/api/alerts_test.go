package api_test

import (
	"context"
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
	"github.com/xrnotifyd/xrnotify/sinks/webhook"
)

// reportingChain hands its feed to the test, which reports on the source's behalf.
type reportingChain struct {
	*rig.Chain
	feeds chan pipeline.Feed
}

func (c reportingChain) Read(ctx context.Context, after pipeline.Checkpoint, feed pipeline.Feed) error {
	c.feeds <- feed
	return c.Chain.Read(ctx, after, feed)
}

// listener is a tenant with a webhook for every alert.
type listener struct {
	caller
	to      *receiver
	webhook string
}

func listen(c caller, status int64) listener {
	to := newReceiver(c.t, status)
	return listener{c, to, c.do(`POST /v1/webhooks {"url":%q,"retry_schedule":[],"event_types":["xrnotify.delivery_failed","xrnotify.webhook_disabled",
		"xrnotify.source_stuck","xrnotify.source_recovered","xrnotify.quarantined"]}`, to.url).is(201).get("id")}
}

// hears waits for the nth alert in all, and returns the request that its receiver got.
func (l listener) hears(n int, eventType string) reply {
	l.t.Helper()
	l.await("/v1/deliveries?status=delivered&webhook_id="+l.webhook, "data.#", fmt.Sprint(n))
	_, body := l.to.last()
	return reply{t: l.t, request: "the alert", status: 200, body: body}.is(200, "event_type=xrnotify."+eventType)
}

func TestAlertsReachAWebhookAtOnceAndThenGrouped(t *testing.T) {
	t.Parallel()
	s, store := &site{chain: &rig.Chain{}}, sqlite.File(filepath.Join(t.TempDir(), "alerts.db"))
	source := reportingChain{s.chain, make(chan pipeline.Feed, 1)}
	s.start(t, api.Config{}, pipeline.WithStore(store), pipeline.WithSource(source), pipeline.WithClassifier(&rig.Classifier{}),
		pipeline.WithSink(pipeline.DefaultSink, rig.Must(webhook.New(webhook.Config{AllowPrivateTargets: true}))(t)))
	db := rig.Must(store.Connect(t.Context()))(t)
	defer db.Close()
	aMinutePasses := func() { rig.Must(db.Exec("UPDATE xrn_alerted SET told_at = told_at - 61000"))(t) }
	operator, shop, bystander, deaf := listen(s.with(t, operatorKey), 200), listen(s.newTenant(t), 200), listen(s.newTenant(t), 200), listen(s.newTenant(t), 500)
	shop.do("GET /v1/event-types").mentions("data", `{"name":"xrnotify.quarantined"`).mentions("data", `"alert":true`)
	broken := newReceiver(t, 500)
	failing := shop.caller.webhook(broken, "bob", `,"name":"deposits","retry_schedule":[]`)
	deaf.caller.webhook(broken, "carol", `,"retry_schedule":[]`)

	s.chain.Close(payment("first", "bob"), payment("other", "carol"))
	shop.hears(1, "delivery_failed").is(200, "payload.count=1", "payload.webhook_id="+failing, "payload.webhook_name=deposits", "payload.event_id=first").
		mentions("payload.error", "500")
	deaf.await("/v1/deliveries?status=failed&webhook_id="+deaf.webhook, "data.#", "1")

	s.chain.Close(rig.Payments("later", 99)...)
	shop.hears(2, "webhook_disabled").is(200, "payload.webhook_id="+failing)
	aMinutePasses()
	shop.hears(3, "delivery_failed").is(200, "payload.count=99", fmt.Sprintf("payload.webhook_ids=[%q]", failing))

	s.chain.Close(rig.Tx{ID: "odd", Odd: true})
	operator.hears(1, "quarantined").is(200, "payload.tx_hash=tx-odd", "payload.ledger_index=3")
	feed := <-source.feeds
	feed.Report(pipeline.SourceStatus{State: pipeline.SourceStuck, Server: "toy", Error: "inner.example lacks ledger 4"})
	operator.hears(2, "source_stuck").is(200, "payload.error=inner.example lacks ledger 4", "payload.ledger_index=3")
	s.with(t, "").do("GET /readyz").refused(503, "not_ready").mentions("error.message", "the source is stuck").hides("inner.example")
	operator.do("GET /readyz").refused(503, "not_ready").mentions("error.message", "inner.example")
	feed.Report(pipeline.SourceStatus{State: pipeline.SourceFollowing, Server: "toy"})
	operator.hears(3, "source_recovered")
	operator.do("GET /readyz").is(200)

	// The source flaps, and ends stuck. The minute of source_stuck ends first, yet it must have the last word.
	for i, state := range []pipeline.SourceState{pipeline.SourceStuck, pipeline.SourceFollowing, pipeline.SourceStuck} {
		rig.Must(db.Exec("UPDATE xrn_alerted SET told_at = ?", time.Now().UnixMilli()+30000))(t)
		feed.Report(pipeline.SourceStatus{State: state, Server: "toy"})
		pipelinetest.Eventually(t, "the alert to be held", func() bool {
			var held int
			rig.Check(t, db.QueryRow("SELECT count(*) FROM xrn_alerts").Scan(&held))
			return held == i+1
		})
	}
	rig.Must(db.Exec("UPDATE xrn_alerted SET told_at = 1 WHERE type = 'xrnotify.source_stuck'"))(t)
	operator.await("/v1/deliveries?webhook_id="+operator.webhook, "data.0.event_type", "xrnotify.source_stuck")
	operator.do("GET /v1/deliveries?webhook_id=%s", operator.webhook).is(200, "data.#=5", "data.1.event_type=xrnotify.source_recovered")

	// Alerts go in order, so any that these had been owed would be there by now.
	for l, want := range map[listener]string{operator: "5", shop: "3", bystander: "0", deaf: "1"} {
		l.do("GET /v1/deliveries?webhook_id=%s", l.webhook).is(200, "data.#="+want)
	}
	bystander.do("GET /v1/events?event_type=xrnotify.delivery_failed").is(200, "data=[]")
	bystander.do(`POST /v1/events {"event_type":"xrnotify.source_stuck","payload":{}}`).refused(422, "unsupported_event_type")
	bystander.do(`PATCH /v1/webhooks/%s {"event_types":["xrnotify.quarantined"]}`, bystander.webhook).mentions("warnings.0.message", "operator only")
}
