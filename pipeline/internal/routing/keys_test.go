package routing_test

import (
	"context"
	"maps"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig/world"
)

func TestATimeKeyDependsOnTheLedgerAlone(t *testing.T) {
	t.Parallel()
	chain := &rig.Chain{}
	chain.Close(rig.Payments("big", 2500)...) // more events than a second has milliseconds
	chain.Close(rig.Tx{ID: "burn", Type: rig.Burned, To: "carol"}, rig.Tx{ID: "odd", Type: rig.Sent, Odd: true}, rig.Tx{ID: "carol", Type: rig.Sent, To: "carol"})
	chain.Close(rig.Payments("small", 3)...)
	// keys reads the chain into a new database, as after a restore.
	keys := func(m pipeline.Match, want int, how func(*rig.Node, string)) map[string]time.Time {
		w := world.New(t)
		w.Chain = chain
		node := w.Start(t, w.Webhooks(), pipeline.WithCatalog(pipeline.EventType{Name: "order.paid"}),
			pipeline.Subscribe("keyed", pipeline.Subscription{Match: m, Endpoint: pipeline.Endpoint{URL: "u", Format: "keyed", Secret: "s"}}))
		w.CatchUp(t, node)
		how(node, world.Named(t, node.Client, "keyed").ID)
		byEvent, byKey := map[string]time.Time{}, map[time.Time]string{}
		for _, d := range w.Sink.Wait(t, want) {
			if other, taken := byKey[d.RoutedAt]; taken && other != d.Event.ID {
				t.Errorf("%s and %s have the same key", other, d.Event.ID)
			}
			if earlier, sent := byEvent[d.Event.ID]; sent && earlier != d.RoutedAt {
				t.Errorf("%s has two keys", d.Event.ID)
			}
			byEvent[d.Event.ID], byKey[d.RoutedAt] = d.RoutedAt, d.Event.ID
		}
		return byEvent
	}
	first := keys(pipeline.Match{Types: []string{"*", "order.paid"}}, 2506, func(node *rig.Node, _ string) {
		rig.Must(node.Publish(t.Context(), pipeline.HostEvent{ID: "order", Type: "order.paid", Payload: struct{}{}}))(t)
	})
	delete(first, "order")
	rig.Equal(t, "the keys after a restore are the same", maps.Equal(first, keys(world.Everything, 2505, func(*rig.Node, string) {})), true)
	narrow := keys(pipeline.Match{Types: []string{rig.Sent}, Accounts: []string{"carol"}}, 2, func(node *rig.Node, id string) {
		world.Replay(t, node.Client, pipeline.ReplayRequest{SubscriptionID: id, Filter: &pipeline.ReplayFilter{LedgerMin: 2, LedgerMax: 2}})
	})
	rig.Equal(t, "the key under another match", narrow["carol"], first["carol"])
}

// echo is an on-demand classifier that gives each transaction an event of its one type.
type echo string

func (e echo) Types() []pipeline.EventType {
	return []pipeline.EventType{{Name: string(e), NamedOnly: true, OnDemand: true}}
}

func (e echo) Classify(_ context.Context, r pipeline.Record) ([]pipeline.Event, error) {
	return []pipeline.Event{{ID: r.ID + ":" + string(e), Type: string(e), Payload: r.Data}}, nil
}

func TestAnEventStoredForAnotherFormatHasItsTimeKeyToo(t *testing.T) {
	t.Parallel()
	w, second := world.New(t), pipeline.Match{Types: []string{"echo.second"}}
	node := w.Start(t, w.Webhooks(), pipeline.WithClassifier(echo("echo.first"), echo("echo.second")))
	world.Create(t, node.Client, pipeline.Subscription{Match: second})
	w.Close(t, node, rig.Payments("p", 1)...)
	w.Sink.Wait(t, 1)
	for i, from := range []pipeline.ReplayFilter{{}, {LedgerMin: 1}} { // the log, and the source
		id := world.Create(t, node.Client, pipeline.Subscription{Match: second, Endpoint: pipeline.Endpoint{URL: "u", Format: "keyed", Secret: "s"}})
		world.Replay(t, node.Client, pipeline.ReplayRequest{SubscriptionID: id, Filter: &from})
		rig.Equal(t, "the key", w.Sink.Wait(t, i+2)[i+1].RoutedAt, rig.Genesis.Add(time.Second+2*time.Millisecond))
	}
}
