package main

import (
	"bytes"
	"encoding/csv"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

var statementWallet, statementCustomer = xrpltest.Address("wallet"), xrpltest.Address("customer")

// walletHistory is ledgers 100 to 103, with a payment in each.
func walletHistory(t *testing.T) (ledgers []xrpltest.Ledger, lines [][]byte) {
	g := xrpltest.NewGenerator(xrpltest.GeneratorConfig{FirstIndex: 100, Transactions: 3})
	for _, p := range []xrpltest.Payment{
		{From: statementCustomer, To: statementWallet, Amount: "50", DestinationTag: new(uint32(0))},
		{From: statementWallet, To: statementCustomer, Amount: "9", Fail: true},
		{From: statementWallet, To: statementCustomer, Amount: "2.5", Currency: "@A1", Issuer: statementCustomer, DestinationTag: new(uint32(7))},
		{From: statementWallet, To: statementCustomer, Amount: "6"},
	} {
		must(g.Pay(p))(t)
		l := g.Next()
		ledgers, lines = append(ledgers, l), append(lines, append(l.JSON(2), '\n'))
	}
	return ledgers, lines
}

func TestAStatementIsTheSameFromFilesInputAndAServer(t *testing.T) {
	t.Parallel()
	ledgers, lines := walletHistory(t)
	file := writeFile(t, "history.jsonl", slices.Concat(lines...))
	printed := launch(t, nil, "statement", "--account", statementWallet, file).expect(0).stdout.String()
	var got []string
	for _, row := range must(csv.NewReader(strings.NewReader(printed)).ReadAll())(t) {
		got = append(got, strings.ReplaceAll(strings.Join(slices.Delete(row, 2, 3), " "), statementCustomer, "C"))
	}
	if want := []string{
		"time ledger_index tx_type result asset previous_balance delta fee balance counterparty destination_tag",
		"2025-01-01T00:00:00Z 100 Payment tesSUCCESS XRP 100000000000000 50 0 100000000000050 C 0",
		"2025-01-01T00:00:04Z 101 Payment tecUNFUNDED_PAYMENT XRP 100000000000050 0 12 100000000000038  ",
		"2025-01-01T00:00:08Z 102 Payment tesSUCCESS '@A1.C 1000000000 -2.5 0 999999997.5 C 7",
		"2025-01-01T00:00:08Z 102 Payment tesSUCCESS XRP 100000000000038 0 12 100000000000026  ",
		"2025-01-01T00:00:12Z 103 Payment tesSUCCESS XRP 100000000000026 -6 12 100000000000008 C ",
	}; !slices.Equal(got, want) {
		t.Errorf("got\n%s", strings.Join(got, "\n"))
	}

	server := must(xrpltest.NewServer(xrpltest.ServerConfig{}, ledgers...))(t)
	defer server.Close()
	served := launch(t, nil, "statement", "--account", statementWallet, "--xrpl-url", server.URL(), "--from-ledger", "100", "--to-ledger", "103").expect(0)
	if served.stdout.String() != printed {
		t.Errorf("from the server it is\n%s", &served.stdout)
	}

	// A row is written as soon as its ledger is whole, with the input still open.
	in, feed := io.Pipe()
	piped := launch(t, in, "XRNOTIFY_FROM_LEDGER=102", "statement", "--account", statementWallet)
	must(feed.Write(lines[0]))(t)
	piped.await(&piped.stdout, ",100,")
	must(feed.Write(slices.Concat(lines[1:]...)))(t)
	check(t, feed.Close())
	if piped.expect(0); piped.stdout.String() != printed {
		t.Errorf("from standard input it is\n%s", &piped.stdout)
	}

	part := launch(t, nil, "statement", "--json", "--account", statementWallet, "--from-ledger", "102", "--to-ledger", "102", file).expect(0).stdout.String()
	if strings.Count(part, "\n") != 2 || !strings.Contains(part, `"asset":"@A1.`) || !strings.HasSuffix(part, `"counterparty":null,"destination_tag":null}`+"\n") {
		t.Errorf("ledger 102 in JSON is\n%s", part)
	}
}

func TestADepositThatCannotBeReadIsNoGapInAStatement(t *testing.T) {
	t.Parallel()
	_, lines := walletHistory(t)
	input := bytes.ReplaceAll(lines[0], []byte(`"DestinationTag":0`), []byte(`"DestinationTag":-1`))
	launch(t, bytes.NewReader(input), "statement", "--account", statementWallet).shows(",50,0,100000000000050,,", "warning: a counterparty and tag may be missing")
}

func TestAStatementNamesItsGaps(t *testing.T) {
	t.Parallel()
	_, lines := walletHistory(t)
	for mention, input := range map[string][]byte{
		"but 100000000000038 before ledger 102": slices.Concat(lines[0], lines[2], lines[3]),
		"this transaction twice":                slices.Concat(lines[0], lines[0]),
		"goes back in time":                     slices.Concat(lines[1], lines[0]),
		"may be incomplete":                     bytes.ReplaceAll(lines[0], []byte(`"100000000000050"`), []byte(`"lots"`)),
		"standard input":                        lines[0][:300],
	} {
		launch(t, bytes.NewReader(input), "statement", "--account", statementWallet).expect(1, mention)
	}
}

func TestAStatementRefusesFlagsThatItCannotHonour(t *testing.T) {
	t.Parallel()
	const unused = "ws://127.0.0.1:9"
	for mention, args := range map[string][]string{
		"--from-ledger":  {"--xrpl-url", unused, "--to-ledger", "5"},
		"--to-ledger":    {"--xrpl-url", unused, "--from-ledger", "5"},
		"not before":     {"--xrpl-url", unused, "--from-ledger", "5", "--to-ledger", "4"},
		"files are name": {"--xrpl-url", unused, "saved.json"},
	} {
		launch(t, nil, append([]string{"statement", "--account", statementWallet}, args...)...).expect(2, mention)
	}
	launch(t, nil, "statement", "--account", "X7AcgcsBL6XDcUb289X4mJ8djcdyKaGZMhc9YTE92ehJ2Fu", "saved.json").expect(2, "has a tag")
}

func TestAStatementFromFilesChecksTheirHashesWhenAsked(t *testing.T) {
	t.Parallel()
	ledgers, lines := walletHistory(t)
	args := []string{"statement", "--account", statementWallet, "--verify"}
	launch(t, bytes.NewReader(ledgers[0].Binary(2)), append(args, "hashes")...).shows(",100000000000050,")
	if p := launch(t, bytes.NewReader(lines[0]), append(args, "hashes")...).expect(1, "standard input", `"binary": true`); strings.Count(p.stdout.String(), "\n") != 1 {
		t.Errorf("it printed %s", &p.stdout)
	}
	launch(t, nil, append(args, "quorum", "saved.json")...).expect(2, "--verify", "files are named")
}

// In ledger 39 the wallet's own offer bought euros on the payment's way, and in
// ledger 48 a gateway's own token came home.
func TestAStatementPutsATagOnlyOnWhatWasDeposited(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ account, ledger, ends string }{
		{"r4AuSUKNUPa4ZZpYU4JK1WKPjLiVaJzdrF", "39", ",13,0,13,,\n"},
		{"rwm6EGyPezUGFch7WFrWP2yp5xqRrpVbSR", "48", ",-17,47,0,30,r9m2CgA1vYTxngXQEtJfJjuoSuSTNicAxK,93663\n"},
	} {
		printed := launch(t, nil, "statement", "--account", c.account, "--to-ledger", c.ledger, corpus(t, "money/json.jsonl")).expect(0).stdout.String()
		if !strings.HasSuffix(printed, c.ends) {
			t.Errorf("up to ledger %s it is\n%s", c.ledger, printed)
		}
	}
}

func TestWatchFollowsOnlyItsAccountsWhenAsked(t *testing.T) {
	t.Parallel()
	ledgers, _ := walletHistory(t)
	server := must(xrpltest.NewServer(xrpltest.ServerConfig{}, ledgers...))(t)
	defer server.Close()
	args := []string{"watch", "--xrpl-url", server.URL(), "--from-ledger", "100", "--follow", "accounts", "--types", "deposit.received,transaction.failed"}
	launch(t, nil, args...).expect(2, "at least one --account")

	p := launch(t, nil, append(args, "--account", statementWallet)...)
	p.await(&p.stdout, `xrpl:101:\w+:transaction.failed`)
	if p.stop(); strings.Count(p.stdout.String(), ":deposit.received") != 1 || server.Calls("account_tx") == 0 || !strings.Contains(p.stderr.String(), "--follow") {
		t.Errorf("after %d calls of account_tx it printed %s%s", server.Calls("account_tx"), &p.stdout, &p.stderr)
	}
}
