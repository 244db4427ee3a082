package main

import (
	"context"
	"encoding/json"
	"fmt"
	"math/big"
	"net"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

var sandboxWallet, sandboxGateway = xrpltest.Address("wallet"), xrpltest.Address("gateway")

func startSandbox(t *testing.T, env ...string) *process {
	p := launch(t, nil, append(env, "sandbox", "--listen", "127.0.0.1:0")...)
	p.url = p.await(&p.stdout, `XRNOTIFY_SERVER=(\S+) `)
	return p
}

func (p *process) pay(args ...string) *process {
	return launch(p.t, nil, append([]string{"--server", p.url, "sandbox", "pay", "--json"}, args...)...)
}

type sandboxEvent struct {
	Network string
	Payload struct {
		Asset, Amount, Delta, Fee, Balance string
		Previous                           string  `json:"previous_balance"`
		Tag                                *uint32 `json:"destination_tag"`
	}
}

// events returns the oldest first.
func (p *process) events(query string) []sandboxEvent {
	var page struct{ Data []sandboxEvent }
	p.call(adminKey, http.MethodGet, "/v1/events?limit=100&"+query, "", &page)
	slices.Reverse(page.Data)
	return page.Data
}

func TestSandboxPaymentsBecomeDepositsAndAStatementThatChains(t *testing.T) {
	t.Parallel()
	temp := t.TempDir()
	p := startSandbox(t, "TMPDIR="+temp, "XRNOTIFY_DB=must-not-be-used.db", "XRNOTIFY_NETWORK=mainnet")
	receiver := launch(t, nil, "listen", "--listen", "127.0.0.1:0")
	p.create("/v1/webhooks", `{"name": "shop", "url": %q, "event_types": ["deposit.received", "statement.entry", "transaction.failed"]}`, receiver.await(&receiver.stderr, `http://[\d.:]+`))
	usd, mpt := "USD."+sandboxGateway, fmt.Sprintf("00000007%X", must(ledger.AccountID(sandboxGateway))(t))

	// At once, so that they take one ledger or a few.
	var want []string
	var sender string
	payers := map[*process]string{}
	for tag, c := range []struct{ flags, arrives, result string }{
		{"--amount 12.5", "12500000 XRP", "tesSUCCESS"},
		{"--amount 12.5 --partial", "125000 XRP", "tesSUCCESS"},
		{"--partial 0.000001 --amount 1000", "1 XRP", "tesSUCCESS"},
		{"--amount 0.000002 --partial", "1 XRP", "tesSUCCESS"},
		{"--amount 12.5 --fail", "", "tecUNFUNDED_PAYMENT"},
		{"--amount 99000000000", "", "tecUNFUNDED_PAYMENT"},
		{"--amount 12.50 --asset " + usd, "12.5 " + usd, "tesSUCCESS"},
		{"--partial --amount 7 --asset " + usd, "0.07 " + usd, "tesSUCCESS"},
		{"--amount 300 --asset " + mpt, "300 " + mpt, "tesSUCCESS"},
		{"--amount 300 --partial=2 --asset " + mpt, "2 " + mpt, "tesSUCCESS"},
		{"--amount 1", "1000000 XRP", "tesSUCCESS"},
	} {
		payers[p.pay(append(strings.Fields(c.flags), "--to", sandboxWallet, "--tag", fmt.Sprintf("%03d", tag))...)] = c.result
		if c.arrives != "" {
			want = append(want, fmt.Sprint("devnet ", tag, " ", c.arrives))
		}
	}
	for payer, result := range payers {
		var paid struct{ Result, Sender string }
		check(t, json.Unmarshal([]byte(payer.expect(0).stdout.String()), &paid))
		if sender = paid.Sender; paid.Result != result {
			t.Errorf("%v gave %s, want %s", payer.cmd.Args, paid.Result, result)
		}
	}
	var got []string
	for _, e := range p.events("event_type=deposit.received") {
		got = append(got, fmt.Sprint(e.Network, " ", *e.Payload.Tag, " ", e.Payload.Amount, " ", e.Payload.Asset))
	}
	if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		t.Errorf("the deposits are\n%q, want\n%q", got, want)
	}
	p.await(&p.stdout, `deposit.received .* to shop `)
	if failed := p.events("event_type=transaction.failed"); len(failed) != 2 {
		t.Errorf("%d failed, want 2", len(failed))
	}

	number := func(text string) *big.Rat {
		n, _ := new(big.Rat).SetString(text)
		return n
	}
	for account, atLeast := range map[string]int{sandboxWallet: len(want), sender: len(payers)} {
		balances, entries := map[string]string{}, p.events("event_type=statement.entry&account="+account)
		for _, entry := range entries {
			e := entry.Payload
			sum := new(big.Rat).Add(number(e.Previous), number(e.Delta))
			if last, seen := balances[e.Asset]; (seen && last != e.Previous) || sum.Sub(sum, number(e.Fee)).Cmp(number(e.Balance)) != 0 {
				t.Errorf("%+v does not follow from %s", e, last)
			}
			balances[e.Asset] = e.Balance
		}
		if len(entries) < atLeast || len(balances) != 3 {
			t.Errorf("%s has %d entries in %d assets", account, len(entries), len(balances))
		}
	}
	receiver.await(&receiver.stdout, `"network": "devnet"`)

	p.stop()
	if said := p.stdout.String() + p.stderr.String() + receiver.stdout.String(); strings.Contains(said, adminKey) || strings.Contains(said, "mainnet") {
		t.Errorf("the operator's key or mainnet is in:\n%.3000s", said)
	}
	if left := slices.Concat(must(os.ReadDir(temp))(t), must(os.ReadDir(p.cmd.Dir))(t)); len(left) > 0 {
		t.Errorf("the sandbox left %v", left)
	}
}

func TestTheSandboxRefusesAPaymentThatItCannotMakeAsAsked(t *testing.T) {
	t.Parallel()
	p := startSandbox(t)
	for flags, mention := range map[string]string{
		"--amount 1,5":                             "amount: \"1,5\" is not a plain decimal",
		"--amount 0":                               "above zero",
		"--amount 0.0000001":                       "6 decimal places",
		"--amount 1 --partial 1":                   "less than the amount",
		"--amount 1 --asset USD":                   "such as USD.r",
		"--amount 1 --to rNobody":                  "to: ",
		"--amount 1 --key wrong":                   "401",
		"--amount 1 --asset XRP." + sandboxGateway: "not a token's",
		"--amount 1.2345678901234567 --asset USD." + sandboxGateway:                                    "16 significant digits",
		"--amount 1 --key " + p.create("/v1/api-keys", `{"name": "r", "scopes": ["events:read"]}`).Key: "events:write",
	} {
		defer p.pay(append([]string{"--to", sandboxWallet}, strings.Fields(flags)...)...).expect(1, mention)
	}
	p.pay("--to", sandboxWallet, "--amount", "1", "--tag", "4294967296").expect(2, "--tag")
}

func TestEachSandboxHasAKeyAndHashesOfItsOwn(t *testing.T) {
	t.Parallel()
	var payers []*process
	for range 2 {
		p := startSandbox(t, "XRNOTIFY_ADMIN_KEY=")
		payers = append(payers, p.pay("--key", p.await(&p.stdout, `XRNOTIFY_KEY=(\S+)\n`), "--to", sandboxWallet, "--amount", "1"))
	}
	hash := func(p *process) string { return p.expect(0).await(&p.stdout, `"tx_hash": "(\w{64})"`) }
	if hash(payers[0]) == hash(payers[1]) {
		t.Error("a receiver would take the second sandbox's payment for a repeat")
	}
}

func TestTheSandboxOutlivesClientsThatHangUp(t *testing.T) {
	t.Parallel()
	p := startSandbox(t)
	for range 5 { // the answer takes several writes, of which the later ones raise SIGPIPE
		conn := must(net.Dial("tcp", strings.TrimPrefix(p.url, "http://")))(t)
		must(fmt.Fprint(conn, "GET /openapi.json HTTP/1.1\r\nHost: sandbox\r\n\r\n"))(t)
		check(t, conn.Close())
	}
	p.pay("--to", sandboxWallet, "--amount", "1").expect(0)
}

func TestTheDemoEndsCleanlyWhenNobodyReadsIt(t *testing.T) {
	t.Parallel()
	temp, program := t.TempDir(), must(binary())(t)
	ctx, giveUp := context.WithTimeout(t.Context(), time.Minute)
	defer giveUp()
	demo := exec.CommandContext(ctx, program, "demo")
	demo.Env = []string{"TMPDIR=" + temp}
	printed := must(demo.StdoutPipe())(t)
	check(t, demo.Start())
	must(printed.Read(make([]byte, 1)))(t)
	check(t, printed.Close())
	check(t, demo.Wait())
	if left := must(os.ReadDir(temp))(t); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}

func TestARealDaemonTakesNoPayments(t *testing.T) {
	t.Parallel()
	serve(t, sqliteFile(t), "--no-source").pay("--to", sandboxWallet, "--amount", "1").expect(1, "not a sandbox")
}

func TestTheDemoSaysDevnet(t *testing.T) {
	t.Parallel()
	p := launch(t, nil, "demo")
	p.url = p.await(&p.stdout, `(http://\S+)/signin`)
	p.await(&p.stdout, "delivered")
	var events string
	if p.call(p.await(&p.stdout, `key=(\w+)`), http.MethodGet, "/v1/events", "", &events); !strings.Contains(events, `"devnet"`) || strings.Contains(events, "mainnet") {
		t.Errorf("the demo's events are %.1000s", events)
	}
	p.stop()
}
