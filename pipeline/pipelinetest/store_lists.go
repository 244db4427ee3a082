package pipelinetest

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

func filtersDeliveries(t *storeTrial) {
	t.start()
	t.sink.FailWhen(func(_ context.Context, d pipeline.Delivery) error {
		switch d.Event.Sender {
		case "failed":
			return retry.Permanent(errBusy)
		case "retrying":
			return errBusy
		}
		return nil
	})
	first, second := t.subscribe(t.node.Client, pipeline.Subscription{}), t.subscribe(t.node.Client, pipeline.Subscription{})
	t.subscribe(t.node.Tenant("other"), pipeline.Subscription{})
	for round := range 3 {
		txs := rig.Payments(fmt.Sprint("r", round), 30)
		for i := range txs {
			txs[i].Type, txs[i].From = []string{rig.Sent, rig.Burned}[i%2], []string{"delivered", "failed", "retrying"}[i%3]
		}
		t.chain.Close(txs...)
		for _, status := range []pipeline.DeliveryStatus{pipeline.StatusDelivered, pipeline.StatusFailed, pipeline.StatusRetrying} {
			t.await(status, 20*(round+1))
		}
	}
	all := rig.Deliveries(t, t.node.Client, pipeline.DeliveryQuery{})
	rig.Equal(t, "deliveries", len(all), 180)
	middle := all[90].CreatedAt

	for _, q := range []pipeline.DeliveryQuery{
		{SubscriptionID: first}, {EventType: rig.Burned}, {Status: pipeline.StatusRetrying}, {EventID: "r1-4"}, {Since: middle}, {Until: middle},
		{SubscriptionID: second, EventType: rig.Sent, Status: pipeline.StatusFailed, Since: middle.Add(-time.Nanosecond)},
		{SubscriptionID: second, EventID: "r0-0", EventType: rig.Sent, Status: pipeline.StatusDelivered, Until: middle.Add(time.Nanosecond)},
	} {
		want := slices.DeleteFunc(slices.Clone(all), func(d pipeline.DeliveryInfo) bool {
			return (q.SubscriptionID != "" && d.SubscriptionID != q.SubscriptionID) || (q.EventType != "" && d.Event.Type != q.EventType) ||
				(q.Status != "" && d.Status != q.Status) || (q.EventID != "" && d.Event.ID != q.EventID) ||
				(!q.Since.IsZero() && !d.CreatedAt.After(q.Since)) || (!q.Until.IsZero() && !d.CreatedAt.Before(q.Until))
		})
		got := rig.Deliveries(t, t.node.Client, q)
		if len(want) == 0 || !slices.EqualFunc(got, want, func(a, b pipeline.DeliveryInfo) bool { return a.ID == b.ID }) {
			t.Errorf("%+v lists %d deliveries, want %d", q, len(got), len(want))
		}
	}
	for _, period := range []time.Duration{time.Hour, 30 * 24 * time.Hour} {
		stats := rig.Must(t.node.Stats(t.Context(), pipeline.StatsQuery{SubscriptionID: first, Period: period}))(t)
		rig.Equal(t, "one subscription's counts", stats.Counts, pipeline.Counts{Total: 90, Delivered: 30, Failed: 30, Pending: 30})
	}
	_, err := t.node.Tenant("other").Delivery(t.Context(), all[0].ID)
	t.refused("another tenant's delivery", err, pipeline.ErrNotFound)
}

func findsCommonAndRareTypes(t *storeTrial) {
	t.start()
	all := t.subscribe(t.node.Client, pipeline.Subscription{})
	carols := t.subscribe(t.node.Client, pipeline.Subscription{Match: pipeline.Match{Types: []string{"*"}, Accounts: []string{"carol"}}})
	t.chain.Close(rig.Tx{ID: "sent", Type: rig.Sent, From: "carol"}, rig.Tx{ID: "burned", Type: rig.Burned, From: "carol"})
	t.chain.Close(rig.Payments("p", 600)...)
	t.await(pipeline.StatusDelivered, 604)
	for q, want := range map[pipeline.DeliveryQuery]int{
		{SubscriptionID: all, EventType: rig.Sent}:      601,
		{SubscriptionID: carols, EventType: rig.Sent}:   1,
		{SubscriptionID: carols, EventType: rig.Burned}: 1,
		{SubscriptionID: carols, EventType: rig.Note}:   0,
	} {
		rig.Equal(t, fmt.Sprintf("%+v", q), len(rig.Deliveries(t, t.node.Client, q)), want)
	}
}

func pagesDuringInserts(t *storeTrial) {
	t.start(pipeline.WithUnmatchedRetention(time.Hour))
	t.subscribe(t.node.Client, pipeline.Subscription{})
	t.chain.Close(rig.Payments("old", 150)...)
	t.sink.Wait(t, 150)

	var deliveries, events []pipeline.Event
	deliveryPage, eventPage := pipeline.Paging{Limit: 16}, pipeline.Paging{Limit: 16}
	for round := range 10 {
		d := rig.Must(t.node.Deliveries(t.Context(), pipeline.DeliveryQuery{Paging: deliveryPage}))(t)
		e := rig.Must(t.node.Events(t.Context(), pipeline.EventQuery{Paging: eventPage}))(t)
		for _, item := range d.Items {
			deliveries = append(deliveries, item.Event)
		}
		events, deliveryPage.Cursor, eventPage.Cursor = append(events, e.Items...), d.Next, e.Next
		t.chain.Close(rig.Payments(fmt.Sprint("new", round), 5)...)
		t.sink.Wait(t, 155+5*round)
	}
	var want []string
	for _, tx := range slices.Backward(rig.Payments("old", 150)) {
		want = append(want, tx.ID)
	}
	rig.Equal(t, "deliveries", rig.IDs(deliveries), strings.Join(want, " "))
	rig.Equal(t, "events", rig.IDs(events), strings.Join(want, " "))
	rig.Equal(t, "the cursors after the last page", deliveryPage.Cursor+eventPage.Cursor, "")
}

func filtersEvents(t *storeTrial) {
	t.start(pipeline.WithUnmatchedRetention(time.Hour))
	t.subscribe(t.node.Client, pipeline.Subscription{Match: pipeline.Match{Accounts: []string{"carol"}}})
	t.chain.Close(rig.Tx{ID: "a", Type: rig.Sent, From: "alice", To: "bob"})
	t.chain.Close(rig.Tx{ID: "b", Type: rig.Burned, From: "bob"}, rig.Tx{ID: "c", Type: rig.Sent, From: "bob", To: "carol"})
	t.chain.Close(rig.Tx{ID: "d", Type: rig.Note, From: "carol"})
	Eventually(t, "the last event", func() bool { return rig.EventIDs(t, t.node.Client, pipeline.EventQuery{}) == "d c b a" })
	second := rig.Genesis.Add(2 * time.Second)
	for _, c := range []struct {
		query pipeline.EventQuery
		want  string
	}{
		{pipeline.EventQuery{EventType: rig.Sent}, "c a"},
		{pipeline.EventQuery{EventType: " Coin.* "}, "c b a"},
		{pipeline.EventQuery{Account: "bob"}, "c b a"},
		{pipeline.EventQuery{Account: "bob", EventType: rig.Burned}, "b"},
		{pipeline.EventQuery{Account: "nobody"}, ""},
		{pipeline.EventQuery{RecordID: "tx-c"}, "c"},
		{pipeline.EventQuery{Since: second}, "d"},
		{pipeline.EventQuery{Until: second}, "a"},
		{pipeline.EventQuery{LedgerMin: 2}, "d c b"},
		{pipeline.EventQuery{LedgerMax: 2, Account: "carol"}, "c"},
		{pipeline.EventQuery{LedgerMin: 9}, ""},
	} {
		rig.Equal(t, fmt.Sprintf("%+v", c.query), rig.EventIDs(t, t.node.Client, c.query), c.want)
	}
	e := rig.Must(t.node.Event(t.Context(), "c"))(t)
	if e.LedgerIndex != 2 || !e.Time.Equal(second) || e.Network != "toynet" || e.Receiver != "carol" || e.RecordID != "tx-c" {
		t.Errorf("the event came back as %+v", e)
	}
}

func hidesOldEvents(t *storeTrial) {
	t.start(pipeline.WithUnmatchedRetention(time.Hour))
	t.subscribe(t.node.Tenant("watcher"), pipeline.Subscription{Match: pipeline.Match{Accounts: []string{"bob"}}})
	t.chain.Close(rig.Tx{ID: "matched", Type: rig.Sent, To: "bob"}, rig.Tx{ID: "unmatched", Type: rig.Sent, To: "carol"})
	Eventually(t, "recent events for all", func() bool {
		return rig.EventIDs(t, t.node.Tenant("stranger"), pipeline.EventQuery{}) == "unmatched matched"
	})

	t.start(pipeline.WithUnmatchedRetention(time.Nanosecond))
	stranger := t.node.Tenant("stranger")
	Eventually(t, "the events to age", func() bool { return rig.EventIDs(t, stranger, pipeline.EventQuery{}) == "" })
	rig.Equal(t, "a stranger's search", rig.EventIDs(t, stranger, pipeline.EventQuery{Account: "bob"}), "")
	_, err := stranger.Event(t.Context(), "matched")
	t.refused("a stranger's look-up", err, pipeline.ErrNotFound)
	rig.Equal(t, "the watcher's list", rig.EventIDs(t, t.node.Tenant("watcher"), pipeline.EventQuery{}), "matched")
	rig.Equal(t, "the watcher's search", rig.EventIDs(t, t.node.Tenant("watcher"), pipeline.EventQuery{Account: "bob"}), "matched")
	t.awaitRows("xrn_events", 1)
}

func managesKeys(t *storeTrial) {
	t.start()
	key, secret, err := t.node.CreateKey(t.Context(), pipeline.Key{Name: "acme", Tenant: "acme", Scopes: []pipeline.Scope{pipeline.ScopeKeysWrite, pipeline.ScopeKeysRead}})
	rig.Check(t, err)
	acme := t.node.Pipeline.Client(rig.Must(t.node.Pipeline.Authenticate(t.Context(), secret))(t))
	_, _, err = acme.CreateKey(t.Context(), pipeline.Key{Name: "more", Scopes: []pipeline.Scope{pipeline.ScopeAdmin}})
	t.refused("granting more", err, pipeline.ErrForbidden)
	_, _, err = acme.CreateKey(t.Context(), pipeline.Key{Name: "theirs", Tenant: "other", Scopes: []pipeline.Scope{pipeline.ScopeKeysRead}})
	t.refused("naming another tenant", err, pipeline.ErrForbidden)
	t.refused("revoking from another tenant", t.node.Tenant("other").RevokeKey(t.Context(), key.ID), pipeline.ErrNotFound)

	_, brief, err := t.node.CreateKey(t.Context(), pipeline.Key{Name: "brief", Scopes: pipeline.Scopes(), ExpiresAt: time.Now().Add(time.Second)})
	rig.Check(t, err)
	rig.Equal(t, "the tenant's keys", len(rig.Must(acme.Keys(t.Context(), pipeline.Paging{}))(t).Items), 1)
	rig.Equal(t, "all keys", len(rig.Must(t.node.Keys(t.Context(), pipeline.Paging{}))(t).Items), 2)

	rig.Check(t, t.node.RevokeKey(t.Context(), key.ID))
	for secret, want := range map[string]string{secret: "revoked", brief: "expired", "xrn_live_0": "not valid"} {
		Eventually(t, "a key that is "+want, func() bool {
			_, err := t.node.Pipeline.Authenticate(t.Context(), secret)
			return err != nil && strings.Contains(err.Error(), want)
		})
	}
}
