package watch_test

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig/world"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/store"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// On synctest's clock, which stands still while the node has anything to do.
func TestOurOwnCommitsWakeTheNodeAndOthersArePolledFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, catalog := world.New(t), pipeline.WithCatalog(pipeline.EventType{Name: "order.paid"})
		node := w.Start(t, catalog, world.Record("orders", pipeline.Subscription{Match: pipeline.Match{Types: []string{"order.paid"}}}))
		other := rig.Must(pipeline.New(w.Options(catalog)...))(t)
		defer other.Close()
		sentAfter := func(wait time.Duration) string {
			time.Sleep(wait)
			return rig.IDs(w.Sink.Events())
		}
		sentAfter(5100 * time.Millisecond) // just past a poll
		rig.Must(node.Publish(t.Context(), pipeline.HostEvent{ID: "ours", Type: "order.paid", Payload: struct{}{}}))(t)
		rig.Equal(t, "sent long before the next poll", sentAfter(100*time.Millisecond), "ours")
		rig.Must(other.Publish(t.Context(), pipeline.HostEvent{ID: "theirs", Type: "order.paid", Payload: struct{}{}}))(t)
		rig.Equal(t, "sent after it", sentAfter(1100*time.Millisecond), "ours theirs")
	})
}

// deaf is a store behind a pooler that drops notifications.
type deaf struct{ pipeline.Store }

func (d deaf) Open(ctx context.Context) (*store.Database, error) {
	db, err := d.Store.Open(ctx)
	if err == nil {
		db.Listen = func(ctx context.Context, _ string, _ func()) error {
			<-ctx.Done()
			return nil
		}
	}
	return db, err
}

func TestAllNodesDeliverEvenWithoutNotifications(t *testing.T) {
	t.Parallel()
	w := world.NewOnPostgres(t)
	w.Store = deaf{w.Store}
	twin := *w
	twin.Sink = &pipelinetest.Recorder{}
	first, second := w.Start(t), twin.Start(t)
	world.Create(t, first.Client, pipeline.Subscription{})
	world.Create(t, second.Client, pipeline.Subscription{})
	pipelinetest.Eventually(t, "both nodes to deliver", func() bool {
		w.Chain.Close(rig.Payments(fmt.Sprint(w.Chain.Height()), 1)...)
		return len(w.Sink.Deliveries()) > 0 && len(twin.Sink.Deliveries()) > 0
	})
	want := 2 * int64(w.Chain.Height())
	world.AwaitCounts(t, second, pipeline.Counts{Total: want, Delivered: want})
	pipelinetest.Eventually(t, "both to show the source", func() bool {
		return rig.Must(first.Status(t.Context()))(t).Source.State == pipeline.SourceFollowing && rig.Must(second.Status(t.Context()))(t).Source.Server == "toy"
	})
	rig.Equal(t, "attempts", int64(len(w.Sink.Attempts())+len(twin.Sink.Attempts())), want)
}

func TestANodeStopsAtASubscriptionThatItCannotLoad(t *testing.T) {
	t.Parallel()
	w := world.NewOnPostgres(t)
	keyless := rig.Must(pipeline.New(pipeline.WithStore(w.Store), (&rig.Log{}).Option()))(t)
	stopped := make(chan error)
	go func() { stopped <- keyless.Run(t.Context()) }()
	<-keyless.Started()
	world.Create(t, w.Start(t, pipeline.WithEncryptionKey("a key that is new to the others")).Client, pipeline.Subscription{})
	world.MustMention(t, <-stopped, "no encryption key is set")
}
