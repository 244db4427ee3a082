package main

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// signedNetwork is a server with validators. Its ledgers start at 1000.
type signedNetwork struct {
	*xrpltest.Server
	t         *testing.T
	key       string
	generator *xrpltest.Generator
	newest    xrpltest.Ledger
}

func newSignedNetwork(t *testing.T) *signedNetwork {
	validators := xrpltest.NewValidators("network", 5)
	server := must(xrpltest.NewServer(xrpltest.ServerConfig{Validators: validators}))(t)
	t.Cleanup(server.Close)
	return &signedNetwork{Server: server, t: t, key: validators.PublisherKey(),
		generator: xrpltest.NewGenerator(xrpltest.GeneratorConfig{FirstIndex: 1000, Transactions: 2})}
}

// pay closes a ledger with a deposit to the statement's wallet.
func (n *signedNetwork) pay(drops string) (hash string) {
	hash = must(n.generator.Pay(xrpltest.Payment{From: statementCustomer, To: statementWallet, Amount: drops}))(n.t)
	n.newest = n.generator.Next()
	n.Add(n.newest)
	return hash
}

// until has the validators sign the newest ledger again and again, for a reader
// that may not have subscribed yet.
func (n *signedNetwork) until(what string, done func() bool) {
	n.t.Helper()
	pipelinetest.Eventually(n.t, what, func() bool {
		n.Announce(n.newest)
		return done()
	})
}

// args names a forger's server first.
func (n *signedNetwork) args(more ...string) []string {
	g := xrpltest.NewGenerator(xrpltest.GeneratorConfig{FirstIndex: 1000, Transactions: 2})
	liar := must(xrpltest.NewServer(xrpltest.ServerConfig{}))(n.t)
	n.t.Cleanup(liar.Close)
	for range 8 {
		must(g.Pay(xrpltest.Payment{From: statementCustomer, To: statementWallet, Amount: "666"}))(n.t)
		liar.Add(g.Next())
	}
	return append(more, "--xrpl-url", liar.URL(), "--xrpl-url", n.URL(), "--verify", "quorum", "--validator-list", n.ListURL(), "--validator-list-key", n.key)
}

func TestAQuorumGivesAProofThatVerifiesOffline(t *testing.T) {
	eachDatabase(t, func(t *testing.T, fresh func(*testing.T) string) {
		n, db, to := newSignedNetwork(t), fresh(t), newReceiver(t, nil)
		args := n.args("--from-ledger", "1000", "--config", to.config(t, "/, account_filters: ["+statementWallet+"]"))
		unsigned, signed := n.pay("5"), n.pay("7")
		p := serve(t, db, args...)
		id := func(ledger int, hash string) string { return fmt.Sprintf("xrpl:%d:%s:payment.xrp", ledger, hash) }
		n.until("the deposits", func() bool { return len(to.taken("/")) >= 2 })
		p.awaitDelivered(2)
		sameSet(t, "the events", to.taken("/"), []string{id(1000, unsigned), id(1001, signed)})
		p.client("status").shows("verified quorum")
		p.client("events proof %s", id(1000, unsigned)).expect(1, "409", "proved through a later ledger")
		p.stop()

		p = serve(t, db, "--no-source")
		var proof string
		if status := p.call(adminKey, http.MethodGet, "/v1/events/"+id(1001, signed)+"/proof", "", &proof); status != http.StatusOK {
			t.Fatalf("the route gave %d: %s", status, proof)
		}
		printed := p.client("events proof %s", id(1001, signed)).expect(0).stdout.String()
		for _, file := range []string{writeFile(t, "served.json", []byte(proof)), writeFile(t, "printed.json", []byte(printed))} {
			launch(t, nil, "verify", file, "--validator-list-key", n.key).shows("1001, "+n.newest.Hash(), "of 5 validators; the quorum is 4", id(1001, signed))
		}
		launch(t, strings.NewReader(proof), "verify", "-").expect(1, "not trusted")
	})
}

func TestFollowingAccountsUnderAQuorumWithABackfill(t *testing.T) {
	eachDatabase(t, func(t *testing.T, fresh func(*testing.T) string) {
		n, db, to := newSignedNetwork(t), fresh(t), newReceiver(t, nil)
		hashes := []string{n.pay("1"), n.pay("2"), n.pay("3")}
		n.Hide(hashes[1])
		n.newest = n.generator.Skip(50)
		n.Add(n.newest)
		p := serve(t, db, n.args("--follow", "accounts")...)
		n.until("a checkpoint", func() bool {
			var status string
			p.call(adminKey, http.MethodGet, "/v1/status", "", &status)
			return strings.Contains(status, `"ledger_index":1052`)
		})
		p.client("webhooks create --types deposit.received --url %s", to.url).expect(1, "accounts")
		id := p.create("/v1/webhooks", `{"url":%q,"event_types":["deposit.received"],"account_filters":[%q]}`, to.url+"/", statementWallet).ID
		hashes = append(hashes, n.pay("4"))
		n.until("the live deposit", func() bool { return len(to.all()) == 1 })

		backfill := p.client("replay start --webhook %s --ledger-min 1000 --ledger-max 1052", id)
		n.until("the backfill", backfill.hasEnded)
		backfill.shows("follow accounts", "verified quorum", "processed_events 3", "ledger_done 1052")
		p.awaitDelivered(4)
		var want []string
		for i, ledger := range []int{1000, 1001, 1002, 1053} {
			want = append(want, fmt.Sprintf("xrpl:%d:%s:deposit.received", ledger, hashes[i]))
		}
		sameSet(t, "the deposits", to.taken("/"), want)
		if asked := n.Requests(1030); asked < 1 || asked > 2 { // again, if the forger's answer was the first to come
			t.Errorf("a quiet ledger was asked for %d times, where the proof needs its header once", asked)
		}
		p.client("replay start --webhook %s --ledger-min 1053 --verify hashes", id).shows("verified hashes")
	})
}

func TestWatchAndStatementPrintNothingThatTheValidatorsDidNotSign(t *testing.T) {
	t.Parallel()
	n := newSignedNetwork(t)
	hashes := []string{n.pay("1"), n.pay("2"), n.pay("3")}
	n.Hide(hashes[1])
	statement := launch(t, nil, n.args("statement", "--account", statementWallet, "--from-ledger", "1000", "--to-ledger", "1002")...)
	watch := launch(t, nil, n.args("watch", "--types", "deposit.received", "--account", statementWallet, "--from-ledger", "1000")...)
	n.until("the last deposit", func() bool { return statement.hasEnded() && strings.Contains(watch.stdout.String(), hashes[2]) })
	watch.stop()
	for _, p := range []*process{statement, watch} {
		p.expect(0)
		lines := strings.Split(strings.TrimSpace(p.stdout.String()), "\n")
		if p == statement {
			lines = lines[1:]
		}
		for i, line := range lines {
			if len(lines) != len(hashes) || !strings.Contains(line, hashes[i]) {
				t.Fatalf("%s printed\n%s", p.cmd.Args[1], &p.stdout)
			}
		}
	}
}
