package xrpl_test

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/classifiers/deposits"
	"github.com/xrnotifyd/xrnotify/classifiers/statements"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/store/postgres"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
	"github.com/xrnotifyd/xrnotify/sources/xrpl"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

var (
	money      = []pipeline.Classifier{deposits.New(), statements.New()}
	moneyTypes = []string{"deposit.received", "statement.entry"}
)

func must[T any](v T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return v
	}
}

// books returns an account's deposits and statement entries, by their ids.
func books(t testing.TB, account string, ledgers []xrpltest.Ledger) map[string]string {
	payloads := map[string]string{}
	for _, l := range ledgers {
		for _, record := range must(ledger.Decode(l.JSON(2)))(t).Records("mainnet") {
			for _, classifier := range money {
				for _, e := range must(classifier.Classify(t.Context(), record))(t) {
					if e.Sender == account || e.Receiver == account {
						payloads[e.ID] = string(e.Payload)
					}
				}
			}
		}
	}
	return payloads
}

// trial is a story that bad servers tell to real pipelines on one database.
type trial struct {
	story
	t      *testing.T
	random *rand.Rand
	store  func() pipeline.Store
	// follows are the modes from which each start picks.
	follows []xrpl.Follow
	config  xrpl.Config
	faults  []xrpltest.Fault
	pool    []*xrpltest.Server
	sink    pipelinetest.Recorder
	nodes   []node
}

type node struct {
	*pipeline.Client
	stop func()
}

func (r *trial) oneIn(n int) bool { return r.random.IntN(n) == 0 }

func (r *trial) useDatabase(shared bool) {
	if shared {
		url := pipelinetest.PostgresURL(r.t)
		r.store = func() pipeline.Store { return postgres.URL(url) }
	} else {
		file := filepath.Join(r.t.TempDir(), "books.db")
		r.store = func() pipeline.Store { return sqlite.File(file) }
	}
}

// serve starts up to three servers. Under a quorum, one with a whole chain of its
// own goes before them.
func (r *trial) serve(verify xrpl.Verify) {
	n := newNetwork(r.t)
	r.config = n.config()
	r.config.Verify, r.config.FromLedger, r.config.StuckAfter = verify, r.ledgers[0].Index(), 20*time.Second
	r.faults = append(slices.Clone(passingFaults), xrpltest.AlteredOne, xrpltest.AddedOne, xrpltest.MissingLast, xrpltest.NotBinary)
	if verify == xrpl.VerifyQuorum {
		forged := tell(r.t, "wWtowWto"+"................................................")
		r.config.URLs = []string{serve(r.t, xrpltest.ServerConfig{}, forged.ledgers...).URL()}
	} else { // a ledger after a gap has no parent to be compared with
		r.faults = slices.DeleteFunc(r.faults, func(f xrpltest.Fault) bool { return f == xrpltest.WrongParent })
	}
	for i := range 1 + r.random.IntN(3) {
		on := setup{xrpltest.ServerConfig{Clio: r.oneIn(2), OnlyV1: r.oneIn(3), DefaultV2: r.oneIn(2), Validators: n.Validators}, i > 0 && r.oneIn(2)}
		r.pool = append(r.pool, serve(r.t, on.ServerConfig))
		r.config.URLs = append(r.config.URLs, on.url(r.pool[i]))
	}
}

// start adds a node.
func (r *trial) start() {
	config := r.config
	config.Follow = r.follows[r.random.IntN(len(r.follows))]
	p := must(pipeline.New(pipeline.WithStore(r.store()), pipeline.WithSource(newSource(r.t, config)), pipeline.WithClassifier(money...),
		pipeline.WithSink("books", &r.sink), pipeline.WithLogger(slog.New(slog.DiscardHandler))))(r.t)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	go func() { done <- p.Run(ctx) }()
	select {
	case <-p.Started():
	case err := <-done:
		r.t.Fatal(err)
	}
	stop := sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			r.t.Error(err)
		}
	})
	r.t.Cleanup(stop)
	r.nodes = append(r.nodes, node{p.Operator(), stop})
}

func (r *trial) subscribe(accounts ...string) string {
	s := pipeline.Subscription{Sink: "books", Match: pipeline.Match{Types: moneyTypes, Accounts: accounts}}
	return must(r.nodes[0].CreateSubscription(r.t.Context(), s))(r.t).ID
}

// close has each server take a ledger in its own bad way.
func (r *trial) close(at int, mayHide bool) {
	for _, server := range r.pool {
		for r.oneIn(3) {
			server.Fail(r.ledgers[at].Index(), r.faults[r.random.IntN(len(r.faults))])
		}
		if r.oneIn(4) {
			server.FailCommand("account_tx", searchFaults[r.random.IntN(len(searchFaults))])
		}
		if mayHide && r.oneIn(3) {
			server.Hide(r.payments[at]...)
		}
		if r.oneIn(3) {
			server.AddSilently(r.ledgers[at])
		} else {
			server.Add(r.ledgers[at])
		}
		if r.oneIn(20) {
			server.SetDown(false) // cuts its connections
		}
	}
}

func (r *trial) reach(at int) {
	defer announcing(r.ledgers[at], r.pool[0])()
	pipelinetest.Eventually(r.t, fmt.Sprint("ledger ", at), func() bool {
		return must(r.nodes[0].Status(r.t.Context()))(r.t).Checkpoint == checkpointAt(r.ledgers[at])
	})
}

// expect requires one delivery of each of these events, and no other.
func (r *trial) expect(subscription string, want map[string]string) {
	r.t.Helper()
	var got map[string]string
	pipelinetest.Eventually(r.t, "the deliveries", func() bool {
		got = map[string]string{}
		for _, d := range r.sink.Deliveries() {
			if d.SubscriptionID == subscription {
				got[d.Event.ID] = string(d.Event.Payload)
			}
		}
		return len(got) >= len(want)
	})
	made := must(r.nodes[0].Deliveries(r.t.Context(), pipeline.DeliveryQuery{SubscriptionID: subscription, Paging: pipeline.Paging{Limit: 100}}))(r.t).Items
	if !maps.Equal(got, want) || len(made) != len(want) {
		r.t.Errorf("%d deliveries gave %v, want %v", len(made), got, want)
	}
}

func (r *trial) run(verify xrpl.Verify, nodes int) {
	script := "."
	for range 24 {
		script += string("......wWto"[r.random.IntN(10)])
	}
	r.story = tell(r.t, script+"wto.") // the last payments show whatever was hidden
	r.serve(verify)
	for range nodes {
		r.start()
	}
	id, joins, last := r.subscribe(wallet), 1+r.random.IntN(len(script)-1), len(r.ledgers)-1
	for at := range r.ledgers {
		if at == joins {
			r.reach(at - 1)
			must(r.nodes[0].AddAccounts(r.t.Context(), id, other))(r.t)
		}
		switch r.close(at, at < len(script)); r.random.IntN(12) {
		case 0:
			r.nodes[0].stop()
			r.nodes = r.nodes[1:]
			r.start()
		case 1:
			r.subscribe(xrpltest.Address(fmt.Sprint("idle", at)))
		case 2, 3:
			r.reach(at)
		}
	}
	r.reach(last)
	want := books(r.t, wallet, r.ledgers)
	maps.Copy(want, books(r.t, other, r.ledgers[joins:]))
	r.expect(id, want)

	defer announcing(r.last(), r.pool[0])()
	late := r.subscribe(wallet)
	request := pipeline.ReplayRequest{SubscriptionID: late, Follow: pipeline.FollowAccounts, Filter: &pipeline.ReplayFilter{LedgerMin: r.ledgers[0].Index()}}
	job := must(r.nodes[0].StartReplay(r.t.Context(), request))(r.t)
	pipelinetest.Eventually(r.t, "the backfill", func() bool {
		job = must(r.nodes[0].Replay(r.t.Context(), job.ID))(r.t)
		return !job.EndedAt.IsZero()
	})
	if job.Error != "" || job.LedgerDone != r.last().Index() || verify != xrpl.VerifyAuto && string(job.Verified) != string(verify) {
		r.t.Fatalf("the backfill ended as %+v", job)
	}
	r.expect(late, books(r.t, wallet, r.ledgers))
	r.expect(id, want)
}

func TestALedgerThatIsKnownToBeLeftOutHoldsTheWatermark(t *testing.T) {
	t.Parallel()
	for _, database := range []string{"SQLite", "PostgreSQL"} {
		t.Run(database, func(t *testing.T) {
			t.Parallel()
			r := &trial{story: tell(t, "..w..w..w."), t: t, random: rand.New(rand.NewPCG(0, 0)), follows: []xrpl.Follow{xrpl.FollowAccounts}}
			r.useDatabase(database == "PostgreSQL")
			server := r.hiding(t, 1, 2, 5)
			r.pool, r.config = []*xrpltest.Server{server}, brisk(server.URL())
			r.start()
			r.reach(0)
			id := r.subscribe(wallet)
			server.Add(r.ledgers[1:7]...)
			r.reach(6)
			newer := r.subscribe(wallet)
			awaitWatermark := func(id string, at int, blocker pipeline.Gap) {
				t.Helper()
				pipelinetest.Eventually(t, fmt.Sprint("the watermark at ", at), func() bool {
					s := must(r.nodes[0].Subscription(t.Context(), id))(t)
					return s.DeliveredThrough == r.ledgers[at].Index() && s.BlockedBy == blocker
				})
			}
			server.Forget(r.ledgers[2].Index(), r.ledgers[5].Index())
			server.Add(r.ledgers[7:]...)
			awaitWatermark(newer, 9, pipeline.Gap{})
			for _, at := range []int{5, 2} { // each shows the one before
				awaitWatermark(id, at-1, pipeline.Gap{Reason: pipeline.GapLedgerSkipped, LedgerIndex: r.ledgers[at].Index()})
				r.nodes[0].stop()
				r.nodes = nil
				r.start()
				server.AddSilently(r.ledgers[at])
			}
			awaitWatermark(id, 9, pipeline.Gap{})
			r.expect(id, books(t, wallet, r.ledgers))
		})
	}
}

func TestAPipelineDeliversTheSameBooksInEveryMode(t *testing.T) {
	t.Parallel()
	every, some := xrpl.FollowLedgers, xrpl.FollowAccounts
	for seed := range (*seeds + 9) / 10 {
		verify := []xrpl.Verify{xrpl.VerifyQuorum, xrpl.VerifyHashes, xrpl.VerifyAuto}[seed%3]
		for name, follows := range map[string][]xrpl.Follow{"ledgers": {every}, "accounts": {some}, "switching": {every, some}, "two nodes": {every, some, some}} {
			t.Run(fmt.Sprint("seed=", seed, "/", verify, "/", name), func(t *testing.T) {
				t.Parallel()
				r := &trial{t: t, random: rand.New(rand.NewPCG(seed, 2)), follows: follows}
				if r.useDatabase(name == "two nodes"); name == "two nodes" {
					r.run(verify, 2)
				} else {
					r.run(verify, 1)
				}
			})
		}
	}
}
