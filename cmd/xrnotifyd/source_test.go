package main

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

func TestASourceSettingThatIsNotActedOnIsWarnedOf(t *testing.T) {
	t.Parallel()
	first := xrpltest.NewGenerator(xrpltest.GeneratorConfig{}).Next()
	server := must(xrpltest.NewServer(xrpltest.ServerConfig{}, first))(t)
	t.Cleanup(server.Close)
	file := writeFile(t, "ledger.json", first.JSON(2))

	for _, c := range []struct{ env, args, warnings []string }{
		{nil, []string{"--no-source", "--xrpl-url", server.URL(), "--from-ledger", "5"}, []string{"--xrpl-url is ignored", "--from-ledger is ignored"}},
		{nil, []string{"--ledger-file", file, "--xrpl-url", server.URL(), "--from-ledger", "5"}, []string{"--xrpl-url is not followed", "--from-ledger is ignored"}},
		{[]string{"XRNOTIFY_NO_SOURCE=true", "XRNOTIFY_LEDGER_FILE=" + file}, []string{"--xrpl-url", server.URL()}, []string{"--no-source is ignored", "--ledger-file is ignored"}},
		{nil, []string{"--ledger-file", file, "--xrpl-url", server.URL(), "--follow", "Accounts"}, []string{"--xrpl-url is not followed", "--follow is ignored"}},
		{nil, []string{"--xrpl-url", server.URL(), "--from-ledger", "90000000"}, nil},
	} {
		p := launch(t, nil, append(c.env, serveArgs(t, sqliteFile(t), c.args...)...)...).serving()
		p.stop()
		p.expect(0, c.warnings...)
		if got := regexp.MustCompile(`level=WARN msg="--\S+ is (ignored|not followed)`).FindAllString(p.stderr.String(), -1); len(got) != len(c.warnings) {
			t.Errorf("%v gave the warnings %q", c.args, got)
		}
	}
}

func TestLedgerFilesAreHeldToTheVerifySetting(t *testing.T) {
	t.Parallel()
	ledgers := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: 2}).Take(2)
	binary, plain := writeFile(t, "binary.json", ledgers[0].Binary(2)), writeFile(t, "plain.json", ledgers[1].JSON(2))
	db := sqliteFile(t)
	launch(t, nil, serveArgs(t, db, "--verify", "quorum", "--ledger-file", binary)...).expect(2, "--verify", "a file has no signatures")
	launch(t, nil, serveArgs(t, db, "--verify", "hashes", "--ledger-file", binary, "--ledger-file", plain)...).expect(1, "plain.json: line 1", `"binary": true`)
	var events string
	serve(t, db, "--no-source").call(adminKey, http.MethodGet, "/v1/events", "", &events)
	if !strings.Contains(events, fmt.Sprint("xrpl:", ledgers[0].Index())) || strings.Contains(events, fmt.Sprint("xrpl:", ledgers[1].Index())) {
		t.Errorf("the events are %s", events)
	}
}

// longLived serves ten million ledgers, with a deposit to the wallet in 50 of them.
func longLived(t *testing.T, wallet string) (server *xrpltest.Server, first, last string, deposits []string) {
	g := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: 2})
	var ledgers []xrpltest.Ledger
	for range 50 {
		deposits = append(deposits, must(g.Pay(xrpltest.Payment{From: xrpltest.Address("payer"), To: wallet, Amount: "5"}))(t))
		ledgers = append(ledgers, g.Next(), g.Skip(199_999))
	}
	server = must(xrpltest.NewServer(xrpltest.ServerConfig{}, ledgers...))(t)
	t.Cleanup(server.Close)
	return server, fmt.Sprint(ledgers[0].Index()), fmt.Sprint(ledgers[len(ledgers)-1].Index()), deposits
}

func TestOneCommandGivesAStatementOutOfTenMillionLedgers(t *testing.T) {
	t.Parallel()
	wallet := xrpltest.Address("wallet")
	server, first, last, deposits := longLived(t, wallet)
	p := launch(t, nil, "statement", "--account", wallet, "--xrpl-url", server.URL(), "--from-ledger", first, "--to-ledger", last).expect(0)
	rows := strings.Split(strings.TrimSpace(p.stdout.String()), "\n")[1:]
	if len(rows) != len(deposits) || server.Calls("ledger") > 2*len(deposits) {
		t.Fatalf("%d rows took %d requests for ledgers", len(rows), server.Calls("ledger"))
	}
	for i, hash := range deposits {
		if !strings.Contains(rows[i], hash) {
			t.Errorf("row %d is %s, want %s", i, rows[i], hash)
		}
	}
}

func TestWatchFollowsAnAccountThroughTenMillionLedgers(t *testing.T) {
	t.Parallel()
	wallet := xrpltest.Address("wallet")
	server, first, _, deposits := longLived(t, wallet)
	p := launch(t, nil, "watch", "--follow", "accounts", "--account", wallet, "--types", "payment.xrp", "--xrpl-url", server.URL(), "--from-ledger", first)
	p.await(&p.stdout, deposits[len(deposits)-1]+`.*\n`)
	if events := strings.Count(p.stdout.String(), "\n"); events != len(deposits) {
		t.Errorf("%d events, want %d", events, len(deposits))
	}
}
