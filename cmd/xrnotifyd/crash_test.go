package main

import (
	"database/sql"
	"flag"
	"hash/crc32"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/daemon"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/store/postgres"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
)

var (
	kills     = flag.Int("kills", 20, "how many times the crash test kills the daemon")
	crashSeed = flag.Uint64("crash-seed", 1, "the seed of the crash test's ledgers and moments")
)

// stored returns every delivery in a database.
func stored(t *testing.T, db string) (deliveries []pipeline.DeliveryInfo) {
	var store pipeline.Store = sqlite.File(db)
	if daemon.IsPostgres(db) {
		store = postgres.URL(db)
	}
	p := must(pipeline.New(pipeline.WithStore(store)))(t)
	defer p.Close()
	for q := (pipeline.DeliveryQuery{Paging: pipeline.Paging{Limit: 100}}); ; {
		page := must(p.Operator().Deliveries(t.Context(), q))(t)
		if deliveries, q.Cursor = append(deliveries, page.Items...), page.Next; page.Next == "" {
			return deliveries
		}
	}
}

// oneRowEach checks that each event has one delivery for each of the webhooks.
func oneRowEach(t *testing.T, db string, events []string, webhooks int) {
	t.Helper()
	byWebhook := map[string][]string{}
	for _, d := range stored(t, db) {
		byWebhook[d.SubscriptionID] = append(byWebhook[d.SubscriptionID], d.Event.ID)
	}
	if len(byWebhook) != webhooks {
		t.Errorf("%d webhooks have deliveries, want %d", len(byWebhook), webhooks)
	}
	for id, got := range byWebhook {
		sameSet(t, "the deliveries of "+id, got, events)
	}
}

func execute(t *testing.T, postgresURL, statement string) {
	db := must(sql.Open("pgx", postgresURL))(t)
	defer db.Close()
	must(db.Exec(statement))(t)
}

func TestSIGKILLLosesAndDoublesNothing(t *testing.T) {
	eachDatabase(t, func(t *testing.T, fresh func(*testing.T) string) {
		var calm, crashed map[string]string
		t.Cleanup(func() { // once both runs have ended
			if calm != nil && crashed != nil && !maps.Equal(calm, crashed) {
				t.Errorf("with kills the receiver got %d bodies, and without %d; they should be the same ones", len(crashed), len(calm))
			}
		})
		t.Run("crashed", func(t *testing.T) {
			t.Parallel()
			crashed = runWithKills(t, fresh(t), *kills)
		})
		t.Run("calm", func(t *testing.T) {
			t.Parallel()
			calm = runWithKills(t, fresh(t), 0)
		})
	})
}

// runWithKills returns the body that each webhook accepted for each event.
func runWithKills(t *testing.T, db string, times int) map[string]string {
	random := rand.New(rand.NewPCG(*crashSeed, 0))
	n := newNetwork(t, *crashSeed)
	r := newReceiver(t, func(got request, _ http.ResponseWriter) int {
		sum := crc32.ChecksumIEEE([]byte(got.eventID))
		time.Sleep(time.Duration(sum%4) * time.Millisecond) // so that kills find attempts in flight
		if sum%7 == 0 && got.attempt == 1 {
			return 500
		}
		return 200
	})
	args := n.args("--config", r.config(t, "/parallel, name: a", "/ordered, name: b, ordered: true"), "--retry-schedule", "5ms,5ms,5ms")

	// What each kill found committed, and how many requests had come by then.
	type snapshot struct {
		requests   int
		deliveries map[string]pipeline.DeliveryInfo
	}
	var snapshots []snapshot
	for round := range *kills {
		if round >= times {
			n.close(t, 2)
			continue
		}
		p := launch(t, nil, serveArgs(t, db, args...)...)
		before := len(r.all())
		n.close(t, 1)
		if round%5 != 0 { // the others die while they start
			pipelinetest.Eventually(t, "attempts to resume", func() bool { return len(r.all()) > before })
		}
		n.close(t, 1)
		time.Sleep(time.Duration(random.IntN(60_000)) * time.Microsecond)
		p.kill()
		s := snapshot{requests: len(r.all()), deliveries: map[string]pipeline.DeliveryInfo{}}
		for _, d := range stored(t, db) {
			s.deliveries[d.ID] = d
		}
		snapshots = append(snapshots, s)
		if daemon.IsPostgres(db) { // skip the wait for the dead node's leases, which the cluster tests sit through
			execute(t, db, "UPDATE xrn_nodes SET expires_at = 0")
		}
	}
	p := serve(t, db, args...)
	for goal := 1000; goal < 2*len(n.events); goal += 1000 { // a long run takes more than one wait's patience
		pipelinetest.Eventually(t, "more requests", func() bool { return len(r.all()) >= goal })
	}
	p.awaitDelivered(2 * len(n.events))
	p.stop()

	oneRowEach(t, db, n.events, 2)
	if !slices.Equal(r.taken("/ordered"), n.events) {
		t.Error("the ordered webhook got its events out of order")
	}
	requests := r.all()
	for _, s := range snapshots {
		for _, got := range requests[s.requests:] {
			if d, known := s.deliveries[got.deliveryID]; known && (d.Status == pipeline.StatusDelivered || got.attempt <= d.Attempts) {
				t.Errorf("attempt %d of %s was repeated, though its outcome had been committed", got.attempt, got.deliveryID)
			}
		}
	}
	bodies, ids, repeats := map[string]string{}, map[string]string{}, 0
	for _, got := range requests {
		key := got.path + " " + got.eventID
		if id, again := ids[key]; again && id != got.deliveryID {
			t.Errorf("%s came under two delivery ids", key)
		}
		if ids[key] = got.deliveryID; got.status == 200 {
			if bodies[key] != "" {
				repeats++
			}
			bodies[key] = string(got.body)
		}
	}
	t.Logf("%d kills: %d deliveries, %d of them repeated", times, len(bodies), repeats)
	if times == 0 && repeats > 0 {
		t.Errorf("%d repeats without a crash", repeats)
	}
	return bodies
}
