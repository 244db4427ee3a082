package pipeline_test

import (
	"context"
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig/world"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/pipeline/store/postgres"
	"github.com/xrnotifyd/xrnotify/sources/xrpl"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

var seeds = flag.Uint64("seeds", 6, "how many seeds the model test runs on SQLite; a sixth of them run on PostgreSQL too")

func TestRandomRunsAgreeWithTheModel(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("sqlite/", seed), func(t *testing.T) {
			t.Parallel()
			runModel(t, seed, world.New(t).Store)
		})
		if seed%6 == 0 {
			t.Run(fmt.Sprint("postgres/", seed), func(t *testing.T) {
				t.Parallel()
				runModel(t, seed, postgres.URL(pipelinetest.PostgresURL(t)))
			})
		}
	}
}

// modelPayment is all that the model knows of a payment: its parties, and how
// often a receiver will refuse it.
type modelPayment struct {
	eventID, from, to string
	refusals          int
}

// runModel mixes payments, server faults, refusals, restarts and rereadings. The
// model: each payment has one delivery for each subscription that matches it,
// which ends after one attempt more than its refusals, or fails after three.
func runModel(t *testing.T, seed uint64, store pipeline.Store) {
	random := rand.New(rand.NewPCG(seed, 0))
	accounts := []string{xrpltest.Address("a"), xrpltest.Address("b"), xrpltest.Address("c")}
	generator := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Seed: seed, Transactions: 3})
	first := generator.Next()
	var ledgers []xrpltest.Ledger
	var payments []modelPayment
	for i := range uint64(25) {
		for range random.IntN(5) {
			from := random.IntN(3)
			p := xrpltest.Payment{From: accounts[from], To: accounts[(from+1+random.IntN(2))%3], Amount: "7", Fail: random.IntN(6) == 0}
			if hash := rig.Must(generator.Pay(p))(t); !p.Fail {
				payments = append(payments, modelPayment{fmt.Sprintf("xrpl:%d:%s:payment.xrp", first.Index()+1+i, hash), p.From, p.To, max(random.IntN(7)-3, 0)})
			}
		}
		ledgers = append(ledgers, generator.Next())
	}
	refusals := func(eventID string) int {
		return payments[slices.IndexFunc(payments, func(p modelPayment) bool { return p.eventID == eventID })].refusals
	}

	server := rig.Must(xrpltest.NewServer(xrpltest.ServerConfig{Clio: seed%2 == 1}, first))(t)
	defer server.Close()
	source := rig.Must(xrpl.New(xrpl.Config{
		URLs: []string{server.URL()}, FromLedger: first.Index(), Logger: slog.New(slog.DiscardHandler),
		QuietAfter: 50 * time.Millisecond, MaxBackoff: 50 * time.Millisecond,
	}))(t)
	sink := &pipelinetest.Recorder{}
	sink.FailWhen(func(_ context.Context, d pipeline.Delivery) error {
		if d.Attempt <= refusals(d.Event.ID) {
			return world.ErrBusy
		}
		return nil
	})
	wants := map[string]func(modelPayment) bool{
		"ordered":  func(modelPayment) bool { return true },
		"deposits": func(p modelPayment) bool { return p.to == accounts[0] },
		"spending": func(p modelPayment) bool { return p.from == accounts[1] },
	}
	subscribe := func(name string, role pipeline.Role, accounts ...string) pipeline.Option {
		return world.Record(name, pipeline.Subscription{
			Match: pipeline.Match{Types: []string{"payment.*"}, Accounts: accounts, Role: role}, Ordered: name == "ordered", RetrySchedule: retry.Schedule{0, 5 * time.Millisecond},
		})
	}
	start := func() *rig.Node {
		return rig.Start(t, pipeline.WithStore(store), pipeline.WithSource(source), pipeline.WithClassifier(xrplevents.New()), pipeline.WithSink("recorder", sink),
			subscribe("ordered", pipeline.AnyRole, accounts...), subscribe("deposits", pipeline.Receiver, accounts[0]), subscribe("spending", pipeline.Sender, accounts[1]))
	}

	node := start()
	faults := []xrpltest.Fault{xrpltest.NotFound, xrpltest.SlowDown, xrpltest.NoNetwork, xrpltest.Unvalidated, xrpltest.WrongLedger, xrpltest.MissingAll, xrpltest.OverLimit, xrpltest.Garbled}
	for _, l := range ledgers {
		if random.IntN(3) == 0 {
			server.Fail(l.Index(), faults[random.IntN(len(faults))])
		}
		if random.IntN(4) == 0 {
			server.AddSilently(l)
		} else {
			server.Add(l)
		}
		time.Sleep(time.Duration(random.IntN(30)) * time.Millisecond) // varies where the next step lands
		switch random.IntN(8) {
		case 0:
			node.Stop()
			node = start()
		case 1:
			rig.Check(t, node.MoveCheckpoint(t.Context(), first.Index()))
		}
	}
	defer node.Stop()

	var want pipeline.Counts
	for _, wanted := range wants {
		for _, p := range payments {
			if wanted(p) && p.refusals < 3 {
				want.Total, want.Delivered = want.Total+1, want.Delivered+1
			} else if wanted(p) {
				want.Total, want.Failed = want.Total+1, want.Failed+1
			}
		}
	}
	world.AwaitCounts(t, node, want)
	for name, wanted := range wants {
		id := rig.Must(node.Subscriptions(t.Context(), pipeline.SubscriptionQuery{Name: name}))(t).Items[0].ID
		var model, made, stored []string
		for _, p := range payments {
			for attempt := 1; wanted(p) && attempt <= min(p.refusals+1, 3); attempt++ {
				model = append(model, fmt.Sprint(p.eventID, " ", attempt))
			}
		}
		for _, d := range sink.Attempts() {
			if d.SubscriptionID == id {
				made = append(made, fmt.Sprint(d.Event.ID, " ", d.Attempt))
			}
		}
		for _, d := range slices.Backward(rig.Deliveries(t, node.Client, pipeline.DeliveryQuery{SubscriptionID: id})) {
			for attempt := range d.Attempts {
				stored = append(stored, fmt.Sprint(d.Event.ID, " ", attempt+1))
			}
		}
		rig.Equal(t, name+": the stored attempts are the model's", slices.Equal(stored, model), true)
		if name != "ordered" {
			slices.Sort(model)
			slices.Sort(made)
		}
		rig.Equal(t, name+": the attempts made are the model's", slices.Equal(made, model), true)
	}
}
