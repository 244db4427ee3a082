package routing_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig/world"
)

func countRows(t *testing.T, w *world.World, table string) (n int) {
	t.Helper()
	opened := rig.Must(w.Store.Open(t.Context()))(t)
	defer func() { rig.Check(t, opened.Close()) }()
	rig.Check(t, opened.DB.QueryRowContext(t.Context(), "SELECT count(*) FROM "+table).Scan(&n))
	return n
}

func TestWhatMatchedNothingHasNoRowsButIsFoundAndReplayed(t *testing.T) {
	world.OnBoth(t, func(t *testing.T, w *world.World) {
		node := w.Start(t, pipeline.WithUnmatchedRetention(time.Hour), world.Record("dave", pipeline.Subscription{Match: pipeline.Match{Accounts: []string{"dave"}}}))
		w.Close(t, node, rig.Payments("a", 2000)...) // several packs
		w.Close(t, node, rig.Tx{ID: "c:1:x", Type: rig.Sent, To: "carol", Tag: new(uint32(7))}, rig.Tx{ID: "d", Type: rig.Sent, To: "dave"}, rig.Tx{ID: "c:1:y", Type: rig.Burned, From: "carol"})
		rig.Equal(t, "rows", countRows(t, w, "xrn_events"), 1)
		searches := func() {
			t.Helper()
			for want, q := range map[string]pipeline.EventQuery{
				"c:1:y d c:1:x": {LedgerMin: 2}, "c:1:y c:1:x": {Account: "carol"}, "c:1:x": {DestinationTag: new(uint32(7))}, "c:1:y": {EventType: rig.Burned}, "a-1999": {RecordID: "tx-a-1999"},
			} {
				rig.Equal(t, fmt.Sprintf("%+v", q), rig.EventIDs(t, node.Client, q), want)
			}
			rig.Equal(t, "all", len(rig.All(t, func(p pipeline.Paging) (pipeline.Page[pipeline.Event], error) {
				return node.Events(t.Context(), pipeline.EventQuery{Paging: p})
			})), 2003)
			rig.Equal(t, "by id", rig.Must(node.Event(t.Context(), "c:1:x"))(t).Receiver, "carol")
		}
		searches()

		// Neither a replay nor a second reading makes a second event, or a second live delivery.
		id := world.Create(t, node.Client, pipeline.Subscription{Match: pipeline.Match{Accounts: []string{"carol"}}})
		rig.Equal(t, "replayed", world.Replay(t, node.Client, pipeline.ReplayRequest{SubscriptionID: id, Filter: &pipeline.ReplayFilter{}}).Processed, 2)
		rig.Check(t, node.MoveCheckpoint(t.Context(), 1))
		w.Close(t, node)
		world.AwaitCounts(t, node, pipeline.Counts{Total: 3, Delivered: 3})
		searches()
	})
}

// extras is a classifier whose one type is made only on demand.
type extras struct{ calls atomic.Int32 }

func (*extras) Types() []pipeline.EventType {
	return []pipeline.EventType{{Name: "extra.seen", NamedOnly: true, OnDemand: true}}
}

func (x *extras) Classify(ctx context.Context, r pipeline.Record) ([]pipeline.Event, error) {
	x.calls.Add(1)
	events, err := (&rig.Classifier{}).Classify(ctx, r)
	for i := range events {
		events[i].ID, events[i].Type = events[i].ID+":extra", "extra.seen"
	}
	return events, err
}

func TestATypeOnDemandCostsNothingUntilItIsNamed(t *testing.T) {
	t.Parallel()
	w, x := world.New(t), &extras{}
	node := w.Start(t, pipeline.WithClassifier(x), pipeline.WithUnmatchedRetention(time.Hour), world.Record("all", pipeline.Subscription{}))
	w.Close(t, node, rig.Payments("before", 1)...)
	rig.Equal(t, "calls with nobody subscribed", x.calls.Load(), 0)
	world.Create(t, node.Client, pipeline.Subscription{Match: pipeline.Match{Types: []string{"extra.seen"}, Accounts: []string{"carol"}}, Paused: true})
	w.Close(t, node, rig.Tx{ID: "b", Type: rig.Sent, To: "bob"}, rig.Tx{ID: "c", Type: rig.Sent, To: "carol"})
	rig.Equal(t, "stored", rig.EventIDs(t, node.Client, pipeline.EventQuery{}), "c:extra c b before-0")
	world.AwaitCounts(t, node, pipeline.Counts{Total: 3, Delivered: 3})
}

func TestDeliveriesAreFoundByHashAccountAndTag(t *testing.T) {
	world.OnBoth(t, func(t *testing.T, w *world.World) {
		node := w.Start(t, world.Record("one", pipeline.Subscription{}), world.Record("two", pipeline.Subscription{}), world.Record("theirs", pipeline.Subscription{Tenant: "other"}))
		for ledger := range 3 {
			txs := rig.Payments(fmt.Sprint(ledger), 90)
			for i := range txs {
				if txs[i].Tag = new(uint32(i % 3)); i%2 == 0 {
					txs[i].To = "carol"
				}
			}
			w.Close(t, node, txs...)
		}
		two := world.Named(t, node.Client, "two").ID
		for want, q := range map[int]pipeline.DeliveryQuery{
			2: {RecordID: "tx-1-5"}, 270: {Account: "carol"}, 180: {DestinationTag: new(uint32(0))}, 45: {Account: "carol", DestinationTag: new(uint32(0)), SubscriptionID: two}, 0: {Account: "nobody"},
		} {
			found, ids := rig.Deliveries(t, node.Client, q), map[string]bool{}
			for _, d := range found {
				ids[d.ID] = true
			}
			rig.Equal(t, fmt.Sprintf("%+v", q), [2]int{len(found), len(ids)}, [2]int{want, want})
		}
	})
}
