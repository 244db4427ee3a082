package pipelinetest

import (
	"context"
	"database/sql"
	"encoding/json"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
)

func hostEvent(id string) pipeline.HostEvent {
	return pipeline.HostEvent{ID: id, Type: hostType, Payload: json.RawMessage(`{"total": 1.50}`)}
}

// connect opens the store's database as a host would.
func (t *storeTrial) connect() *sql.DB {
	t.Helper()
	db := rig.Must(t.store.Open(t.Context()))(t)
	t.Cleanup(func() { rig.Check(t, db.Close()) })
	return db.DB
}

func (t *storeTrial) awaitRows(table string, want int) {
	t.Helper()
	db := t.connect()
	Eventually(t, "the rows of "+table+" to be pruned", func() bool {
		var n int
		rig.Check(t, db.QueryRowContext(t.Context(), "SELECT count(*) FROM "+table).Scan(&n))
		return n == want
	})
}

func publishes(t *storeTrial) {
	idle := rig.Must(pipeline.New(t.options()...))(t)
	rig.Must(idle.Publish(t.Context(), hostEvent("unmatched")))(t)
	rig.Equal(t, "all is routed with nothing running", rig.Must(idle.Operator().Status(t.Context()))(t).OldestUnrouted.IsZero(), false)
	rig.Check(t, idle.Close())
	t.start()
	ours, other := t.node.Client, t.node.Tenant("other")
	t.routeAll()
	named := pipeline.Subscription{Match: pipeline.Match{Types: []string{hostType}}}
	mine, theirs, star := t.subscribe(ours, named), t.subscribe(other, named), t.subscribe(ours, pipeline.Subscription{})

	for _, c := range []struct {
		client    *pipeline.Client
		id        string
		duplicate bool
	}{{ours, "unmatched", true}, {ours, "shared", false}, {ours, "shared", true}, {other, "shared", false}, {other, "private", false}} {
		rig.Equal(t, "publishing "+c.id, rig.Must(c.client.Publish(t.Context(), hostEvent(c.id)))(t), pipeline.Published{EventID: c.id, Duplicate: c.duplicate})
	}
	rig.Equal(t, "payload", string(t.sink.Wait(t, 3)[0].Event.Payload), `{"total":1.50}`)
	t.routeAll()
	rig.Equal(t, "ours", t.received(mine), "shared")
	rig.Equal(t, "theirs", t.received(theirs), "private shared")
	rig.Equal(t, "the wildcard's", t.received(star), "")
	rig.Equal(t, "our log", rig.EventIDs(t, ours, pipeline.EventQuery{}), "shared")
	_, err := ours.Event(t.Context(), "private")
	t.refused("another tenant's event", err, pipeline.ErrNotFound)
}

func publishesInTransactions(t *storeTrial) {
	t.start()
	id := t.subscribe(t.node.Client, pipeline.Subscription{Match: pipeline.Match{Types: []string{pipeline.AllPublished}}})
	db := t.connect()
	publish := func(id string, end func(*sql.Tx) error) {
		tx := rig.Must(db.BeginTx(t.Context(), nil))(t)
		rig.Equal(t, id+" is a duplicate", rig.Must(t.node.PublishTx(t.Context(), tx, hostEvent(id)))(t).Duplicate, false)
		rig.Check(t, end(tx))
	}
	publish("rolled-back", (*sql.Tx).Rollback)
	publish("second-try", (*sql.Tx).Rollback)
	publish("second-try", (*sql.Tx).Commit)
	t.sink.Wait(t, 1)
	t.routeAll()
	rig.Equal(t, "received", t.received(id), "second-try")
	rig.Equal(t, "deliveries", t.counts().Total, 1)
}

// noteTaker is a second classifier, which understands every transaction.
type noteTaker struct{}

func (noteTaker) Types() []pipeline.EventType { return []pipeline.EventType{{Name: "tx.seen"}} }

func (noteTaker) Classify(_ context.Context, r pipeline.Record) ([]pipeline.Event, error) {
	return []pipeline.Event{{ID: "seen-" + r.ID, Type: "tx.seen", Payload: []byte("{\n}")}}, nil
}

func quarantines(t *storeTrial) {
	t.start(pipeline.WithClassifier(noteTaker{}))
	id := t.subscribe(t.node.Client, pipeline.Subscription{Ordered: true})
	t.chain.Close(rig.Tx{ID: "a", Type: rig.Sent}, rig.Tx{ID: "b", Type: rig.Sent, Odd: true}, rig.Tx{ID: "c", Type: rig.Sent})
	t.await(pipeline.StatusDelivered, 5)
	rig.Equal(t, "events in order", rig.IDs(t.sink.Events()), "a seen-tx-a seen-tx-b c seen-tx-c")
	held := rig.Must(t.node.Quarantine(t.Context(), pipeline.Paging{}))(t).Items
	if len(held) != 1 || held[0].Record.ID != "tx-b" || held[0].Cause != "an odd transaction" || !strings.Contains(string(held[0].Record.Data), `"odd":true`) {
		t.Fatalf("the quarantine holds %+v", held)
	}

	newcomer := t.subscribe(t.node.Client, pipeline.Subscription{})
	for _, want := range [][2]int{{0, 1}, {1, 0}, {0, 0}} {
		released, remaining, err := t.node.RetryQuarantine(t.Context())
		rig.Check(t, err)
		rig.Equal(t, "released and remaining", [2]int{released, remaining}, want)
		t.classifier.Mended.Store(true)
	}
	t.await(pipeline.StatusDelivered, 7)
	rig.Equal(t, "received", t.received(id), "a b c seen-tx-a seen-tx-b seen-tx-c")
	rig.Equal(t, "only what had not gone out is routed", t.received(newcomer), "b")
}

func refusesOtherNetwork(t *storeTrial) {
	t.start()
	t.routeAll()
	t.node.Stop()
	t.chain = &rig.Chain{Name: "othernet"}
	err := rig.Must(pipeline.New(t.options()...))(t).Run(t.Context())
	if err == nil || !strings.Contains(err.Error(), "toynet") || !strings.Contains(err.Error(), "othernet") {
		t.Errorf("Run gave %v, want a refusal that names both networks", err)
	}
}
