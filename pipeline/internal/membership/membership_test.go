package membership_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"go.uber.org/goleak"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig/world"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/store/postgres"
)

func TestMain(m *testing.M) {
	rig.Crowd()
	goleak.VerifyTestMain(m)
}

func connect(t *testing.T, url string) *pgxpool.Pool {
	pool := rig.Must(pgxpool.New(t.Context(), url))(t)
	t.Cleanup(pool.Close)
	return pool
}

func startNode(t *testing.T, s pipeline.Store, chain *rig.Chain, sink pipeline.Sink) *rig.Node {
	return rig.Start(t, pipeline.WithStore(s), pipeline.WithSource(chain), pipeline.WithClassifier(&rig.Classifier{}), pipeline.WithSink("sink", sink))
}

func subscribe(t *testing.T, node *rig.Node) string {
	return rig.Must(node.CreateSubscription(t.Context(), pipeline.Subscription{Sink: "sink", Match: pipeline.Match{Types: []string{"*"}}}))(t).ID
}

func TestAFrozenNodeLosesItsLocksAndItsSay(t *testing.T) {
	t.Parallel()
	url, chain, sink := pipelinetest.PostgresURL(t), &rig.Chain{}, &pipelinetest.Recorder{}
	// Leave a delivery waiting, with nobody running.
	sink.FailWhen(func(ctx context.Context, _ pipeline.Delivery) error {
		<-ctx.Done()
		return ctx.Err()
	})
	setUp := rig.Start(t, pipeline.WithStore(postgres.URL(url)), pipeline.WithSource(chain), pipeline.WithClassifier(&rig.Classifier{}),
		pipeline.WithSink("sink", sink), pipeline.WithDrainTimeout(0))
	id := subscribe(t, setUp)
	chain.Close(rig.Payments("a", 1)...)
	pipelinetest.Eventually(t, "an attempt", func() bool { return len(sink.Attempts()) == 1 })
	setUp.Stop()

	// A node takes both leases, reads the delivery, and freezes inside a transaction.
	frozen := rig.Must(sqlstore.New(t.Context(), rig.Must(postgres.URL(url).Open(t.Context()))(t), slog.Default(), func() {}))(t)
	defer frozen.Close()
	var outcome model.Outcome
	var source model.Source
	rig.Check(t, frozen.Write(t.Context(), func(tx *sqlstore.Tx) error {
		rig.Check(t, tx.Join(model.Node{ID: "frozen"}, 2*time.Second))
		s := rig.Must(tx.Subscription(id))(t)
		rig.Equal(t, "leases", fmt.Sprint(rig.Must(tx.LeaseSource("frozen"))(t), len(rig.Must(tx.LeaseSubscriptions("frozen", []int64{s.Seq}))(t))), "true 1")
		source = rig.Must(tx.Source())(t)
		outcome = model.Outcome{
			Job: &rig.Must(tx.PendingJobs(s.Seq, 0, 1))(t)[0], Subscription: s.Seq, Revision: s.Revision, Node: "frozen",
			Attempt: model.Attempt{Number: 1, Target: s.Target, Error: "late"}, Next: model.Failed,
		}
		return nil
	}))
	sink.FailWhen(nil)
	var node *rig.Node
	err := frozen.Write(t.Context(), func(tx *sqlstore.Tx) error {
		node = startNode(t, postgres.URL(url), chain, sink)
		rig.Must(tx.Lock())(t)
		chain.Close(rig.Payments("b", 1)...)
		sink.Wait(t, 2)
		return nil
	})
	if err == nil {
		t.Error("the frozen node's transaction was left to commit")
	}

	done := pipeline.Counts{Total: 2, Delivered: 2}
	counts := func() pipeline.Counts { return rig.Must(node.Stats(t.Context(), pipeline.StatsQuery{}))(t).Counts }
	pipelinetest.Eventually(t, "the outcomes", func() bool { return counts() == done })
	rig.Check(t, frozen.Write(t.Context(), func(tx *sqlstore.Tx) error {
		rig.Equal(t, "outcomes dropped", len(rig.Must(tx.StoreOutcomes([]*model.Outcome{&outcome}, false))(t).Dropped), 1)
		source.LedgerIndex = rig.Must(tx.Source())(t).LedgerIndex // even if it guessed the checkpoint
		rig.Equal(t, "moving the checkpoint is refused", errors.Is(tx.Advance(source, model.Source{Checkpoint: model.Checkpoint{LedgerIndex: 99}}), model.ErrSuperseded), true)
		rig.Equal(t, "renewing is refused", errors.Is(tx.Renew(model.Node{ID: "frozen"}, time.Hour), model.ErrExpired), true)
		return nil
	}))
	rig.Equal(t, "counts after the late outcome", counts(), done)
}

func TestANodeThatKnowsNoTypesStillRoutesWildcards(t *testing.T) {
	t.Parallel()
	store, sink := postgres.URL(pipelinetest.PostgresURL(t)), &pipelinetest.Recorder{}
	catalog := pipeline.WithCatalog(pipeline.EventType{Name: "order.paid"})
	ignorant := rig.Start(t, pipeline.WithStore(store), pipeline.WithSink("sink", sink))
	rig.Must(ignorant.CreateSubscription(t.Context(), pipeline.Subscription{Sink: "sink", Match: pipeline.Match{Types: []string{pipeline.AllPublished}}}))(t)
	rig.Start(t, pipeline.WithStore(store), catalog).Stop()

	// This one only publishes, which leaves the routing to the first.
	publisher := rig.Must(pipeline.New(pipeline.WithStore(store), catalog))(t)
	defer publisher.Close()
	rig.Must(publisher.Publish(t.Context(), pipeline.HostEvent{ID: "paid", Type: "order.paid", Payload: struct{}{}}))(t)
	rig.Equal(t, "received", sink.Wait(t, 1)[0].Event.ID, "paid")
}

func TestANodeThatRejoinsTrustsNothingItRemembers(t *testing.T) {
	t.Parallel()
	url, chain, sink := pipelinetest.PostgresURL(t), &rig.Chain{}, &pipelinetest.Recorder{}
	node := rig.Start(t, pipeline.WithStore(postgres.URL(url)), pipeline.WithSource(chain), pipeline.WithClassifier(&rig.Classifier{}), pipeline.WithSink("sink", sink),
		pipeline.Subscribe("declared", pipeline.Subscription{Sink: "sink", Match: pipeline.Match{Types: []string{"*"}}}))
	lost := subscribe(t, node)
	pipelinetest.Eventually(t, "the node to lead", func() bool { return strings.Contains(node.Log.String(), "now reads the source") })

	// As after a failover to a replica that was behind, while another node took
	// the declared subscription for abandoned.
	rig.Must(connect(t, url).Exec(t.Context(), `UPDATE xrn_state SET revision = revision - 1; DELETE FROM xrn_nodes;
		DELETE FROM xrn_targets WHERE id = (SELECT target FROM xrn_subscriptions WHERE id = '`+lost+`');
		DELETE FROM xrn_subscriptions WHERE id = '`+lost+`'; UPDATE xrn_subscriptions SET declared = 0, active = 0`))(t)
	pipelinetest.Eventually(t, "the node to lead again", func() bool { return strings.Count(node.Log.String(), "now reads the source") == 2 })
	subscribe(t, node)
	chain.Close(rig.Payments("p", 1)...)
	pipelinetest.Eventually(t, "one delivery for each subscription that exists", func() bool {
		return rig.Must(node.Stats(t.Context(), pipeline.StatsQuery{}))(t).Counts == pipeline.Counts{Total: 2, Delivered: 2}
	})
}

func TestANodeThatIsStoppedWhileItJoinsLeavesNoMemberBehind(t *testing.T) {
	t.Parallel()
	url := pipelinetest.PostgresURL(t)
	rig.Start(t, pipeline.WithStore(postgres.URL(url))).Stop()
	db := connect(t, url)
	count := func(query string) (n int) {
		rig.Check(t, db.QueryRow(t.Context(), query).Scan(&n))
		return n
	}
	// This makes a join's commit slow, and lets it succeed even if it is cancelled.
	rig.Must(db.Exec(t.Context(), `CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS
		'BEGIN PERFORM pg_sleep(0.3); RETURN NULL; EXCEPTION WHEN query_canceled THEN RETURN NULL; END';
		CREATE CONSTRAINT TRIGGER slow AFTER INSERT ON xrn_nodes INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION slow()`))(t)
	const sleeping = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'"
	node := rig.Start(t, pipeline.WithStore(postgres.URL(url)))
	pipelinetest.Eventually(t, "the join", func() bool { return count(sleeping)+count("SELECT count(*) FROM xrn_nodes") > 0 })
	node.Stop()
	pipelinetest.Eventually(t, "the commit", func() bool { return count(sleeping) == 0 })
	rig.Equal(t, "members", count("SELECT count(*) FROM xrn_nodes"), 0)
}

// finite is a source with nothing to read.
type finite struct{}

func (finite) Read(context.Context, pipeline.Checkpoint, pipeline.Feed) error { return nil }

func TestAFinishedSourceGivesUpTheLead(t *testing.T) {
	t.Parallel()
	store, chain, sink := postgres.URL(pipelinetest.PostgresURL(t)), &rig.Chain{}, &pipelinetest.Recorder{}
	done := rig.Start(t, pipeline.WithStore(store), pipeline.WithSource(finite{}), pipeline.WithClassifier(&rig.Classifier{}))
	pipelinetest.Eventually(t, "the source to finish", func() bool { return rig.Must(done.Status(t.Context()))(t).Source.State == pipeline.SourceFinished })
	subscribe(t, startNode(t, store, chain, sink))
	chain.Close(rig.Payments("p", 1)...)
	sink.Wait(t, 1)
}

func TestAStoppingNodeHandsOverEachWebhookAsItIsDrained(t *testing.T) {
	t.Parallel()
	w, stuck, release := world.NewOnPostgres(t), &pipelinetest.Recorder{}, make(chan struct{})
	stuck.FailWhen(func(context.Context, pipeline.Delivery) error {
		<-release
		return nil
	})
	options := []pipeline.Option{
		pipeline.WithDrainTimeout(time.Hour), pipeline.WithSink("stuck", stuck),
		pipeline.Subscribe("stuck", pipeline.Subscription{Sink: "stuck", Match: pipeline.Match{Types: []string{rig.Burned}}, Timeout: 5 * time.Minute}),
	}
	for _, name := range []string{"a", "b"} { // each node would have one
		options = append(options, world.Record(name, pipeline.Subscription{Match: pipeline.Match{Types: []string{rig.Sent}}}))
	}
	leaving := w.Start(t, options...)
	w.Chain.Close(rig.Tx{ID: "hangs", Type: rig.Burned})
	pipelinetest.Eventually(t, "the hanging attempt", func() bool { return len(stuck.Attempts()) == 1 })
	staying, stopped := w.Start(t, options...), make(chan struct{})
	go func() {
		defer close(stopped)
		leaving.Stop()
	}()
	defer func() {
		close(release)
		<-stopped
		world.AwaitCounts(t, staying, pipeline.Counts{Total: 3, Delivered: 3})
		rig.Equal(t, "attempts at the slow delivery", len(stuck.Attempts()), 1)
	}()
	pipelinetest.Eventually(t, "the stop to begin", func() bool { return leaving.Pipeline.Ready(t.Context()) != nil })
	w.Chain.Close(rig.Payments("p", 1)...)
	w.Sink.Wait(t, 2)
}
