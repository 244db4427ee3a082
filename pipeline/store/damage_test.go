package store_test

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/route/celfilter"
	"github.com/xrnotifyd/xrnotify/pipeline/store"
	"github.com/xrnotifyd/xrnotify/pipeline/store/postgres"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
)

// site is a pipeline's surroundings, with a way into its tables.
type site struct {
	t     *testing.T
	store pipeline.Store
	db    *store.Database
	chain rig.Chain
	sink  pipelinetest.Recorder
}

func eachDialect(t *testing.T, test func(t *testing.T, s *site)) {
	t.Parallel()
	for name, fresh := range map[string]func(*testing.T) pipeline.Store{
		"sqlite":   func(t *testing.T) pipeline.Store { return sqlite.File(filepath.Join(t.TempDir(), "x.db")) },
		"postgres": func(t *testing.T) pipeline.Store { return postgres.URL(pipelinetest.PostgresURL(t)) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, newSite(t, fresh(t)))
		})
	}
}

func newSite(t *testing.T, store pipeline.Store) *site {
	s := &site{t: t, store: store, db: rig.Must(store.Open(t.Context()))(t)}
	t.Cleanup(func() { rig.Check(t, s.db.Close()) })
	return s
}

func (s *site) start(more ...pipeline.Option) *rig.Node {
	return rig.Start(s.t, append([]pipeline.Option{
		pipeline.WithStore(s.store), pipeline.WithSource(&s.chain), pipeline.WithClassifier(&rig.Classifier{}), pipeline.WithSink(pipeline.DefaultSink, &s.sink),
		pipeline.WithFilters(celfilter.New()), pipeline.WithCatalog(pipeline.EventType{Name: "order.paid"}), pipeline.WithDrainTimeout(0),
	}, more...)...)
}

// change fails the test unless the statement changes a row.
func (s *site) change(statement string, args ...any) {
	s.t.Helper()
	if rig.Must(rig.Must(s.db.DB.Exec(statement, args...))(s.t).RowsAffected())(s.t) == 0 {
		s.t.Fatalf("%s changed nothing", statement)
	}
}

func (s *site) number(query string) (n int64) {
	s.t.Helper()
	rig.Check(s.t, s.db.DB.QueryRow(query).Scan(&n))
	return n
}

func (s *site) await(query string, want int64) {
	s.t.Helper()
	pipelinetest.Eventually(s.t, fmt.Sprint(query, " to be ", want), func() bool { return s.number(query) == want })
}

func (s *site) hook(node *rig.Node, settings pipeline.Subscription) string {
	settings.Match.Types = []string{rig.Sent, "order.paid"}
	return rig.Must(node.CreateSubscription(s.t.Context(), settings))(s.t).ID
}

func (s *site) got(webhook string) (ids []string) {
	for _, d := range s.sink.Deliveries() {
		if d.SubscriptionID == webhook {
			ids = append(ids, d.Event.ID)
		}
	}
	return slices.Sorted(slices.Values(ids))
}

func (s *site) awaitSent(webhook string, ids ...string) {
	s.t.Helper()
	pipelinetest.Eventually(s.t, fmt.Sprint(ids, " to be sent"), func() bool { return slices.Equal(s.got(webhook), ids) })
}

func order(id string) pipeline.HostEvent {
	return pipeline.HostEvent{ID: id, Type: "order.paid", Payload: struct{}{}}
}

func mustLog(t *testing.T, node *rig.Node, text string, times int) {
	t.Helper()
	pipelinetest.Eventually(t, fmt.Sprintf("the log to say %q %d times", text, times), func() bool { return strings.Count(node.Log.String(), text) == times })
}

var garbage = []byte("\x01\xff\x00 not what was stored")

func TestAnUnreadableMessageIsSetAsideAndTheOthersGoOn(t *testing.T) {
	eachDialect(t, func(t *testing.T, s *site) {
		node := s.start()
		hook := s.hook(node, pipeline.Subscription{})
		node.Stop()
		idle := rig.Must(pipeline.New(pipeline.WithStore(s.store), pipeline.WithCatalog(pipeline.EventType{Name: "order.paid"})))(t)
		for _, id := range []string{"a", "b", "c", "d", "e"} {
			rig.Must(idle.Publish(t.Context(), order(id)))(t)
		}
		rig.Check(t, idle.Close())
		s.change("UPDATE xrn_queue SET payload = $1 WHERE id = 1", garbage)
		s.change("UPDATE xrn_queue SET payload = substr(payload, 1, 20) WHERE id = 3")
		s.change("UPDATE xrn_queue SET payload = $1 WHERE id = 4", []byte{})

		node = s.start()
		s.awaitSent(hook, "b", "e")
		// One that the first release left may be a ledger, and the source waits for those.
		s.change("INSERT INTO xrn_queue (size, stored_at, payload) VALUES (7, 1, $1)", []byte("garbage"))
		s.chain.Close(rig.Payments("p", 1)...)
		s.awaitSent(hook, "b", "e", "p-0")
		mustLog(t, node, "a stored message cannot be read", 4)
		rig.Equal(t, "quarantined", rig.Must(node.Status(t.Context()))(t).Quarantined, 4)
		_, remaining, err := node.RetryQuarantine(t.Context())
		rig.Check(t, err)
		rig.Equal(t, "left after a retry", remaining, 4)
		rig.Check(t, node.Pipeline.Ready(t.Context()))
	})
}

func TestADamagedWebhookStopsNobodyElseAndCanBeMended(t *testing.T) {
	eachDialect(t, func(t *testing.T, s *site) {
		const set = "UPDATE xrn_subscriptions SET "
		damages := []string{
			set + "settings = 'not JSON'",
			set + "settings = 'null'",
			set + `settings = replace(settings, '"max_in_flight":16', '"max_in_flight":1000000000000000')`,
			set + `settings = replace(settings, '"max_in_flight":16', '"max_in_flight":16,"rate_limit":-1')`,
			set + `settings = replace(settings, '"max_in_flight":16', '"max_in_flight":16,"filter":"((("')`,
			set + `settings = replace(settings, '"max_in_flight":16', '"max_in_flight":16,"filter":"` + strings.Repeat(`\ufffd`, 2000) + `"')`,
			set + "secrets = substr(secrets, 2)",
		}
		declared := pipeline.Subscribe("declared", pipeline.Subscription{Match: pipeline.Match{Types: []string{rig.Sent}}})
		node := s.start(declared)
		healthy, damaged := s.hook(node, pipeline.Subscription{}), []string(nil)
		for range damages {
			damaged = append(damaged, s.hook(node, pipeline.Subscription{}))
		}
		node.Stop()
		for i, damage := range damages {
			s.change(damage+" WHERE id = $1", damaged[i])
		}
		s.change(set+"settings = '[', secrets = $1 WHERE declared = 1", garbage)

		node = s.start(declared)
		s.chain.Close(rig.Payments("p", 1)...)
		s.awaitSent(healthy, "p-0")
		mustLog(t, node, "cannot be used until it is mended", len(damaged))
		rig.Check(t, node.Pipeline.Ready(t.Context()))
		listed := rig.Must(node.Subscriptions(t.Context(), pipeline.SubscriptionQuery{}))(t).Items
		rig.Equal(t, "listed", len(listed), len(damaged)+2)
		s.awaitSent(listed[len(listed)-1].ID, "p-0") // its declaration has mended it

		for i, id := range damaged {
			rig.Equal(t, "sent after "+damages[i][:min(120, len(damages[i]))], len(s.got(id)), 0)
			rig.Must(node.UpdateSubscription(t.Context(), id, func(s *pipeline.Subscription) error {
				s.Match, s.MaxInFlight, s.RateLimit = pipeline.Match{Types: []string{rig.Sent}}, 1, 0
				return nil
			}))(t)
			if i < len(damaged)-1 { // damaged secrets only hold deliveries back
				rig.Must(node.StartReplay(t.Context(), pipeline.ReplayRequest{SubscriptionID: id, EventIDs: []string{"p-0"}}))(t)
			}
			s.awaitSent(id, "p-0")
		}
	})
}

func TestAListPassesOverDamagedEventsAndAReplayCountsThem(t *testing.T) {
	eachDialect(t, func(t *testing.T, s *site) {
		node := s.start(pipeline.WithUnmatchedRetention(time.Hour))
		s.chain.Close(rig.Payments("unmatched", 3)...)
		s.await("SELECT count(*) FROM xrn_packs", 1)
		hook := s.hook(node, pipeline.Subscription{})
		s.chain.Close(rig.Payments("p", 4)...)
		s.await("SELECT count(*) FROM xrn_deliveries WHERE status = 1", 4)
		s.change("UPDATE xrn_events SET body = $1 WHERE seq = (SELECT max(seq) FROM xrn_events)", garbage)
		s.change("UPDATE xrn_packs SET body = $1", garbage)
		rig.Equal(t, "the list", rig.EventIDs(t, node.Client, pipeline.EventQuery{}), "p-2 p-1 p-0")
		job := rig.Must(node.StartReplay(t.Context(), pipeline.ReplayRequest{SubscriptionID: hook, Filter: &pipeline.ReplayFilter{}}))(t)
		pipelinetest.Eventually(t, "the replay", func() bool {
			job = rig.Must(node.Replay(t.Context(), job.ID))(t)
			return job.Status == pipeline.ReplayCompleted
		})
		rig.Equal(t, "replayed, failed and total", fmt.Sprint(job.Processed, job.Failed, job.Total), "3 4 7")
	})
}

func TestDamagedEventsJobsAndPacksHoldNothingUp(t *testing.T) {
	eachDialect(t, func(t *testing.T, s *site) {
		s.sink.FailWhen(func(ctx context.Context, _ pipeline.Delivery) error {
			<-ctx.Done()
			return ctx.Err()
		})
		node := s.start(pipeline.WithUnmatchedRetention(time.Hour))
		s.chain.Close(rig.Payments("unmatched", 3)...)
		s.await("SELECT count(*) FROM xrn_packs", 1)
		hook := s.hook(node, pipeline.Subscription{Ordered: true})
		s.chain.Close(rig.Payments("p", 6)...)
		s.await("SELECT count(*) FROM xrn_deliveries", 6)
		job := rig.Must(node.StartReplay(t.Context(), pipeline.ReplayRequest{SubscriptionID: hook, EventIDs: []string{"p-5"}}))(t)
		node.Stop()
		s.change("UPDATE xrn_events SET body = $1 WHERE seq = (SELECT min(seq) FROM xrn_events)", garbage)
		s.change("UPDATE xrn_packs SET body = $1", garbage)
		s.change("UPDATE xrn_replays SET request = '{'")
		s.change("INSERT INTO xrn_unindexed (last_event, postings) VALUES (1, $1)", garbage[:2])
		s.change("INSERT INTO xrn_alerts (tenant, type, count, raised_at, detail) VALUES ('default', 'no.such.type', 1, 1, '{')")

		s.sink.FailWhen(nil)
		node = s.start(pipeline.WithUnmatchedRetention(time.Hour))
		s.awaitSent(hook, "p-1", "p-2", "p-3", "p-4", "p-5")
		s.await("SELECT count(*) FROM xrn_deliveries WHERE status IN (1, 3)", 6)
		failed := rig.Deliveries(t, node.Client, pipeline.DeliveryQuery{Status: pipeline.StatusFailed})
		rig.Equal(t, "the failure is explained", len(failed) == 1 && strings.Contains(fmt.Sprint(rig.Must(node.Delivery(t.Context(), failed[0].ID))(t)), "is damaged"), true)
		mustLog(t, node, "a replay has failed", 1)
		rig.Equal(t, "the replay", rig.Must(node.Replay(t.Context(), job.ID))(t).Status, pipeline.ReplayFailed)
		rig.Equal(t, "a search", strings.HasPrefix(rig.EventIDs(t, node.Client, pipeline.EventQuery{Account: "bob"}), "p-5 p-4 p-3 p-2 p-1"), true)
		s.await("SELECT count(*) FROM xrn_alerts", 0)
		node.Stop()

		node = s.start(pipeline.WithRetention(time.Millisecond), pipeline.WithUnmatchedRetention(time.Millisecond))
		s.change("UPDATE xrn_state SET aged_to = $1", time.Now().UnixMilli())
		s.await("SELECT (SELECT count(*) FROM xrn_packs) + (SELECT count(*) FROM xrn_events) + (SELECT count(*) FROM xrn_replays)", 0)
		mustLog(t, node, "database trouble", 0)
	})
}
