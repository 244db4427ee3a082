package postgres_test

import (
	"context"
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"go.uber.org/goleak"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/store/postgres"
)

// cleanUp removes what the tests share.
var cleanUp = func() {}

func TestMain(m *testing.M) {
	rig.Crowd()
	goleak.VerifyTestMain(m, goleak.Cleanup(func(code int) {
		cleanUp()
		os.Exit(code)
	}))
}

func TestConformance(t *testing.T) {
	t.Parallel()
	pipelinetest.TestStore(t, func(t *testing.T) pipeline.Store { return postgres.URL(pipelinetest.PostgresURL(t)) })
}

func connect(t *testing.T, url string) *pgxpool.Pool {
	pool := rig.Must(pgxpool.New(t.Context(), url))(t)
	t.Cleanup(pool.Close)
	return pool
}

func TestNodesThatStartTogetherMigrateOnce(t *testing.T) {
	t.Parallel()
	url := pipelinetest.PostgresURL(t)
	var wg sync.WaitGroup
	for range 6 {
		wg.Go(func() {
			p, err := pipeline.New(pipeline.WithStore(postgres.URL(url)))
			if err == nil {
				err = p.Close()
			}
			if err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	pool := connect(t, url)
	var applied int
	rig.Check(t, pool.QueryRow(t.Context(), "SELECT count(*) FROM xrn_migrations WHERE version_id = 1").Scan(&applied))
	rig.Equal(t, "times that the first migration was applied", applied, 1)

	rig.Must(pool.Exec(t.Context(), "INSERT INTO xrn_migrations (version_id, is_applied) VALUES (9999, true)"))(t)
	if _, err := pipeline.New(pipeline.WithStore(postgres.URL(url))); err == nil || !strings.Contains(err.Error(), "newer than") {
		t.Errorf("a newer database gave %v", err)
	}
}

func TestPublishingTransactionsMayCommitOutOfOrder(t *testing.T) {
	t.Parallel()
	pool := connect(t, pipelinetest.PostgresURL(t)+"&pool_max_conns=8")
	sink := &pipelinetest.Recorder{}
	node := rig.Start(t, pipeline.WithStore(postgres.Pool(pool)), pipeline.WithSink("sink", sink), pipeline.WithCatalog(pipeline.EventType{Name: "order.paid"}),
		pipeline.Subscribe("orders", pipeline.Subscription{Sink: "sink", Match: pipeline.Match{Types: []string{"order.paid"}}}))
	begin := func(id string) postgres.Tx {
		tx := postgres.Tx{Tx: rig.Must(pool.Begin(t.Context()))(t)}
		rig.Must(node.PublishTx(t.Context(), tx, pipeline.HostEvent{ID: id, Type: "order.paid", Payload: struct{}{}}))(t)
		return tx
	}
	first, second, third := begin("first"), begin("second"), begin("third")
	for i, tx := range []postgres.Tx{third, first, second} {
		rig.Check(t, tx.Commit(t.Context()))
		sink.Wait(t, i+1)
	}
	rig.Equal(t, "received", rig.IDs(sink.Events()), "third first second")
	node.Stop()
	rig.Check(t, pool.Ping(t.Context())) // the host's pool stays open
}

func TestNoErrorShowsThePassword(t *testing.T) {
	t.Parallel()
	for _, url := range []string{"postgres://me:hunter2@127.0.0.1:1/x", "postgres://me:hunter2%zz@127.0.0.1:1/x", "postgres://me:hunter2@127.0.0.1:1/x?pool_max_conns=many"} {
		if _, err := pipeline.New(pipeline.WithStore(postgres.URL(url))); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v", err)
		}
	}
}

func TestPrunedRowsAreVacuumedWhereAutovacuumIsOff(t *testing.T) {
	t.Parallel()
	url := pipelinetest.PostgresURL(t)
	pool := connect(t, url)
	var on bool
	rig.Check(t, pool.QueryRow(t.Context(), "SELECT current_setting('autovacuum')::bool").Scan(&on))
	if on {
		t.Skip("this server has autovacuum on, and the pipeline leaves the work to it")
	}
	chain, sink := &rig.Chain{Name: "toynet"}, &pipelinetest.Recorder{}
	rig.Start(t, pipeline.WithStore(postgres.URL(url)), pipeline.WithSource(chain), pipeline.WithClassifier(&rig.Classifier{}),
		pipeline.WithSink("sink", sink), pipeline.WithRetention(time.Second),
		pipeline.Subscribe("all", pipeline.Subscription{Sink: "sink", Match: pipeline.Match{Types: []string{"*"}}}))
	chain.Close(rig.Payments("p", 200)...)
	sink.Wait(t, 200)
	pipelinetest.Eventually(t, "the three large tables to be vacuumed", func() bool {
		var vacuumed int
		rig.Check(t, pool.QueryRow(t.Context(), `SELECT count(*) FROM pg_stat_user_tables
			WHERE relname IN ('xrn_events', 'xrn_deliveries', 'xrn_attempts') AND vacuum_count > 0`).Scan(&vacuumed))
		return vacuumed == 3
	})
}

func TestPublishersWaitingForAnOpenTransactionLeaveThePoolFree(t *testing.T) {
	t.Parallel()
	url, sink := pipelinetest.PostgresURL(t), &pipelinetest.Recorder{}
	node := rig.Start(t, pipeline.WithStore(postgres.URL(url+"&pool_max_conns=4")), pipeline.WithSink("sink", sink), pipeline.WithCatalog(pipeline.EventType{Name: "order.paid"}),
		pipeline.Subscribe("orders", pipeline.Subscription{Sink: "sink", Match: pipeline.Match{Types: []string{"order.paid"}}}))
	host := connect(t, url)
	paid := func(id string) pipeline.HostEvent {
		return pipeline.HostEvent{ID: id, Type: "order.paid", Payload: struct{}{}}
	}
	for round, commit := range []bool{true, false} {
		id, tx := fmt.Sprint("contested", round), postgres.Tx{Tx: rig.Must(host.Begin(t.Context()))(t)}
		defer func() { _ = tx.Rollback(context.Background()) }() // should the test fail
		rig.Must(node.PublishTx(t.Context(), tx, paid(id)))(t)
		var waiting sync.WaitGroup
		var fresh, answered atomic.Int32
		for range 12 {
			waiting.Go(func() {
				published, err := node.Publish(t.Context(), paid(id))
				if answered.Add(1); err != nil {
					t.Error(err)
				} else if !published.Duplicate {
					fresh.Add(1)
				}
			})
		}
		impatient, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		_, err := node.Publish(impatient, paid(id))
		cancel()
		rig.Equal(t, "one that gave up has an error", err != nil, true)

		patient, cancel := context.WithTimeout(t.Context(), 20*time.Second)
		defer cancel()
		rig.Must(node.Publish(patient, paid(fmt.Sprint("other", round))))(t)
		sink.Wait(t, 2*round+1)
		rig.Equal(t, "answered before the transaction ended", answered.Load(), 0)
		if commit {
			rig.Check(t, tx.Commit(t.Context()))
		} else {
			rig.Check(t, tx.Rollback(t.Context()))
		}
		waiting.Wait()
		rig.Equal(t, "told that they were first", int(fresh.Load()), round)
		sink.Wait(t, 2*round+2)
	}
	rig.Equal(t, "received", rig.IDs(sink.Events()), "other0 contested0 other1 contested1")
}
