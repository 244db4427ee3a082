package manage_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig/world"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
)

func TestAnAttemptUsesTheCurrentEndpointAndTheFirstBody(t *testing.T) {
	w := world.New(t)
	w.Sink.FailNext(world.ErrBusy)
	node := w.Start(t, w.Webhooks())
	id := rig.Must(node.CreateSubscription(t.Context(), pipeline.Subscription{
		Match: world.Everything, Endpoint: pipeline.Endpoint{URL: "old", Format: "one", Secret: "mine", Headers: map[string]string{"Token": "t"}},
	}))(t).ID
	w.Chain.Close(rig.Payments("p", 1)...)
	var waiting []pipeline.DeliveryInfo
	pipelinetest.Eventually(t, "the failure", func() bool {
		waiting = rig.Deliveries(t, node.Client, pipeline.DeliveryQuery{Status: pipeline.StatusRetrying})
		return len(waiting) == 1
	})

	changed := rig.Must(node.UpdateSubscription(t.Context(), id, func(s *pipeline.Subscription) error {
		s.Endpoint.URL, s.Endpoint.Format = "new", "two"
		return nil
	}))(t)
	rig.Equal(t, "what an update shows", changed.Endpoint.Secret+changed.Endpoint.Headers["Token"], "")
	rig.Equal(t, "the new secret", rig.Must(node.RotateSecret(t.Context(), id, time.Hour))(t), "generated")
	rig.Check(t, node.RetryDelivery(t.Context(), waiting[0].ID))

	d := w.Sink.Wait(t, 1)[0]
	e := d.Endpoint
	rig.Equal(t, "the second attempt", strings.Join([]string{e.URL, e.Format, d.FirstURL, e.Secret, e.PreviousSecret, e.Headers["Token"]}, " "), "new one old generated mine t")
	world.AwaitCounts(t, node, pipeline.Counts{Total: 1, Delivered: 1})
	detail := rig.Must(node.Delivery(t.Context(), d.ID))(t)
	rig.Equal(t, "the record", string(detail.RequestBody)+", "+detail.History[0].URL+" "+detail.History[1].URL, "one old, old new")
	if printed := fmt.Sprintf("%v %+v %#v", d, d, d); strings.Contains(printed, "generated") {
		t.Errorf("printing a delivery shows its secret: %s", printed)
	}
}

func TestSecretsAreEncryptedAtRest(t *testing.T) {
	w := world.New(t)
	sink, key := w.Webhooks(), pipeline.WithEncryptionKey("correct horse battery")
	create := func(node *rig.Node, secret string) {
		rig.Must(node.CreateSubscription(t.Context(), pipeline.Subscription{
			Match: world.Everything, Endpoint: pipeline.Endpoint{URL: "u", Secret: secret, Headers: map[string]string{"Token": secret}},
		}))(t)
	}
	onDisk := func() bool {
		return slices.ContainsFunc(rig.Must(filepath.Glob(w.Path+"*"))(t), func(file string) bool {
			return bytes.Contains(rig.Must(os.ReadFile(file))(t), []byte("hush-"))
		})
	}
	node := w.Start(t, sink)
	create(node, "hush-before")
	node.Stop()
	rig.Equal(t, "readable without a key", onDisk(), true)

	node = w.Start(t, sink, key)
	create(node, "hush-after")
	node.Stop()
	rig.Equal(t, "readable with a key", onDisk(), false)

	for key, want := range map[string]string{"": "no encryption key is set", "wrong": "the encryption key is wrong"} {
		world.MustMention(t, rig.Must(pipeline.New(w.Options(sink, pipeline.WithEncryptionKey(key))...))(t).Run(t.Context()), want)
	}
	w.Start(t, sink, key)
	w.Chain.Close(rig.Payments("p", 1)...)
	got := w.Sink.Wait(t, 2)
	rig.Equal(t, "secrets", min(got[0].Endpoint.Secret, got[1].Endpoint.Secret)+" "+max(got[0].Endpoint.Secret, got[1].Endpoint.Secret), "hush-after hush-before")
}

func TestADeclarationKeepsItsDeliveriesWhileItIsAway(t *testing.T) {
	w := world.New(t)
	handle := func(fn func(context.Context, pipeline.Event) error) pipeline.Option {
		return pipeline.Handle("credit", world.Everything, fn)
	}
	began := make(chan struct{})
	node := w.Start(t, pipeline.WithDrainTimeout(0), handle(func(ctx context.Context, _ pipeline.Event) error {
		close(began)
		return world.Hang(ctx, pipeline.Delivery{})
	}))
	declared := rig.Must(node.Subscriptions(t.Context(), pipeline.SubscriptionQuery{Name: "credit"}))(t).Items[0]
	_, testErr := node.TestSubscription(t.Context(), declared.ID, "")
	_, editErr := node.AddAccounts(t.Context(), declared.ID, "bob")
	for _, err := range []error{testErr, editErr, node.DeleteSubscription(t.Context(), declared.ID)} {
		rig.Equal(t, fmt.Sprint(err, " is a conflict"), errors.Is(err, pipeline.ErrConflict), true)
	}
	_, err := node.CreateSubscription(t.Context(), pipeline.Subscription{Match: world.Everything, Sink: declared.Sink})
	world.MustMention(t, err, "only the events of its own declaration")
	w.Chain.Close(rig.Payments("p", 1)...)
	<-began
	node.Stop()

	node = w.Start(t)
	away := rig.Must(node.Subscription(t.Context(), declared.ID))(t)
	if !away.Paused || away.Declared || away.Backlog != 1 || !strings.Contains(node.Log.String(), "no longer declared") {
		t.Errorf("undeclared, it is %+v", away)
	}
	node.Stop()

	world.AwaitCounts(t, w.Start(t, handle(func(context.Context, pipeline.Event) error { return nil })), pipeline.Counts{Total: 1, Delivered: 1})
}

func TestConcurrentEditsOfAccountsAllCount(t *testing.T) {
	w := world.New(t)
	node := w.Start(t)
	id := rig.Must(node.CreateSubscription(t.Context(), pipeline.Subscription{Sink: "recorder", Match: pipeline.Match{Types: world.Everything.Types, Accounts: []string{"first"}}}))(t).ID
	var wg sync.WaitGroup
	for i := range 16 {
		wg.Go(func() {
			if _, err := node.AddAccounts(t.Context(), id, fmt.Sprint(" user", i)); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	accounts := rig.Must(node.RemoveAccounts(t.Context(), id, "first"))(t).Match.Accounts
	rig.Equal(t, "accounts", len(accounts), 16)
	_, err := node.RemoveAccounts(t.Context(), id, accounts...)
	world.MustMention(t, err, "an empty filter means everyone")

	w.Chain.Close(rig.Tx{ID: "removed", Type: rig.Sent, To: "first"}, rig.Tx{ID: "added", Type: rig.Sent, To: "user7"})
	world.AwaitCounts(t, node, pipeline.Counts{Total: 1, Delivered: 1})
	rig.Equal(t, "received", rig.IDs(w.Sink.Events()), "added")
}

func TestAFamilyOfLedgerTypesNeverMatchesTheHostsOwn(t *testing.T) {
	w := world.New(t)
	node := w.Start(t, pipeline.WithCatalog(pipeline.EventType{Name: "coin.promised"}, pipeline.EventType{Name: "order.paid"}),
		world.Record("families", pipeline.Subscription{Match: pipeline.Match{Types: []string{"*", "coin.*", "order.*"}}}))
	for _, eventType := range []string{"coin.promised", "order.paid"} {
		rig.Must(node.Publish(t.Context(), pipeline.HostEvent{ID: eventType, Type: eventType, Payload: struct{}{}}))(t)
	}
	w.Sink.Wait(t, 1)
	world.AwaitCounts(t, node, pipeline.Counts{Total: 1, Delivered: 1})
	rig.Equal(t, "received", rig.IDs(w.Sink.Events()), "order.paid")
}
