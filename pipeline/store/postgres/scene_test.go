//go:build unix

package postgres_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig/pgrig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/store/postgres"
)

func init() { cleanUp = pgrig.Cleanup }

// scene is a server of the test's own, a chain, and one sink for all nodes.
type scene struct {
	t      *testing.T
	server *pgrig.Server
	chain  rig.Chain
	sink   pipelinetest.Recorder
}

func newScene(t *testing.T, settings ...string) *scene {
	t.Parallel()
	return &scene{t: t, server: pgrig.Start(t, settings...)}
}

func (s *scene) options(url string) []pipeline.Option {
	return []pipeline.Option{
		pipeline.WithStore(postgres.URL(url)), pipeline.WithSource(&s.chain), pipeline.WithClassifier(&rig.Classifier{}),
		pipeline.WithSink(pipeline.DefaultSink, &s.sink), pipeline.WithCatalog(pipeline.EventType{Name: "order.paid"}), pipeline.WithDrainTimeout(0),
	}
}

// start runs a node behind an address of its own.
func (s *scene) start(at *pgrig.Server, more ...pipeline.Option) (*rig.Node, *pgrig.Address) {
	address := pgrig.NewAddress(s.t, at)
	return rig.Start(s.t, append(s.options(address.URL), more...)...), address
}

// insist repeats a call until it works, as a client does while connections break.
func insist[T any](t *testing.T, what string, call func() (T, error)) (result T) {
	t.Helper()
	var err error
	defer func() {
		if err != nil {
			t.Logf("%s last gave: %v", what, err)
		}
	}()
	pipelinetest.Eventually(t, what, func() bool {
		result, err = call()
		return err == nil
	})
	return result
}

// hook makes a webhook for a tenant's orders, and for payments to the account of its name.
func (s *scene) hook(node *rig.Node, tenant string) string {
	return insist(s.t, "a new webhook", func() (pipeline.Subscription, error) {
		return node.Tenant(tenant).CreateSubscription(s.t.Context(), pipeline.Subscription{Match: pipeline.Match{Types: []string{rig.Sent, "order.paid"}, Accounts: []string{tenant}}})
	}).ID
}

// pay closes a ledger with a payment to each tenant, whose id is tenant-round.
func (s *scene) pay(round string, tenants ...string) {
	var txs []rig.Tx
	for _, tenant := range tenants {
		txs = append(txs, rig.Tx{ID: tenant + "-" + round, Type: rig.Sent, From: "payer", To: tenant})
	}
	s.chain.Close(txs...)
}

func order(tenant, round string) pipeline.HostEvent {
	return pipeline.HostEvent{ID: tenant + "-" + round, Type: "order.paid", Accounts: []string{tenant}, Payload: struct{}{}}
}

func (s *scene) publish(node *rig.Node, tenant, round string) {
	insist(s.t, "publishing", func() (pipeline.Published, error) {
		return node.Tenant(tenant).Publish(s.t.Context(), order(tenant, round))
	})
}

// got returns the rounds that a webhook has been sent, sorted, with their repeats.
// It ends the test if any event has gone to another tenant.
func (s *scene) got(webhook string) (rounds []string) {
	s.t.Helper()
	for _, d := range s.sink.Deliveries() {
		round, own := strings.CutPrefix(d.Event.ID, d.Tenant+"-")
		if !own {
			s.t.Fatalf("%s was sent to the tenant %s", d.Event.ID, d.Tenant)
		}
		if d.SubscriptionID == webhook {
			rounds = append(rounds, round)
		}
	}
	slices.Sort(rounds)
	return rounds
}

// settle waits until every ledger is read and all that it made is delivered.
func (s *scene) settle(node *rig.Node) {
	s.t.Helper()
	insist(s.t, "the work to be done", func() (pipeline.Status, error) {
		s.got("")
		status, err := node.Status(s.t.Context())
		if err == nil && (status.Checkpoint.LedgerIndex != s.chain.Height() || status.Backlog > 0 || !status.OldestUnrouted.IsZero()) {
			err = fmt.Errorf("%+v", status)
		}
		return status, err
	})
}

func (s *scene) expect(webhook, rounds string) {
	s.t.Helper()
	rig.Equal(s.t, "the rounds that were sent", strings.Join(s.got(webhook), " "), rounds)
}

// expectOnceOrMore is for when attempts may have been cut off before they were recorded.
func (s *scene) expectOnceOrMore(webhook, rounds string) {
	s.t.Helper()
	rig.Equal(s.t, "the rounds that were sent", strings.Join(slices.Compact(s.got(webhook)), " "), rounds)
}

func awaitUnready(t *testing.T, node *rig.Node, cause string) {
	t.Helper()
	pipelinetest.Eventually(t, "the node to be unready, saying "+cause, func() bool {
		return strings.Contains(fmt.Sprint(node.Pipeline.Ready(t.Context())), cause)
	})
}

func awaitReady(t *testing.T, node *rig.Node) {
	t.Helper()
	insist(t, "readiness", func() (any, error) { return nil, node.Pipeline.Ready(t.Context()) })
}

func awaitLog(t *testing.T, node *rig.Node, text string) {
	t.Helper()
	pipelinetest.Eventually(t, "the log to say "+text, func() bool { return strings.Contains(node.Log.String(), text) })
}
