package main

import (
	"database/sql"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/xrnotifyd/xrnotify/examples/internal/exampletest"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

func TestAHoleShowsInAWalletThatIsSweptBackToZero(t *testing.T) {
	db, err := sql.Open("sqlite", filepath.Join(t.TempDir(), "books.db"))
	exampletest.Check(t, err)
	defer db.Close()
	// The entry from 5 to 8 is missing, and then comes late.
	for gaps, entries := range []string{"('a', 1, '0', '5'), ('c', 2, '8', '0'), ('b', 2, '5', '8')", "('a', 1, '0', '5'), ('c', 2, '8', '0')"} {
		_, err = db.Exec(schema + "; DELETE FROM entries; INSERT INTO entries (event_id, ledger, previous, balance) VALUES " + entries + "; UPDATE entries SET asset = 'USD'")
		exampletest.Check(t, err)
		report, err := (&books{db: db}).reconcile(t.Context(), 2)
		if want := fmt.Sprintf("through ledger 2: %d gaps in the statement, 0 gains without a deposit", gaps); report != want || err != nil {
			t.Errorf("got %q (%v), want %q", report, err, want)
		}
	}
}

func TestEachDepositIsCreditedExactlyOnceAndAHoleInTheBooksShows(t *testing.T) {
	wallet, customer, issuer := xrpltest.Address("wallet"), xrpltest.Address("customer"), xrpltest.Address("issuer")
	seven, zero := new(uint32(7)), new(uint32(0))
	network, program := exampletest.NewNetwork(t), exampletest.Program(t)
	args := []string{"-xrpl-url", network.URL(), "-from-ledger", fmt.Sprint(network.First), "-wallet", wallet, "-currency", "USD", "-issuer", issuer}
	example := exampletest.Start(t, program, args...)
	network.Pay(t,
		xrpltest.Payment{From: customer, To: wallet, Amount: "100", DestinationTag: seven},
		xrpltest.Payment{From: customer, To: wallet, Amount: "23", DestinationTag: seven},
		xrpltest.Payment{From: customer, To: wallet, Amount: "5", DestinationTag: zero},
		xrpltest.Payment{From: customer, To: wallet, Amount: "1000", Delivered: "0.001", Currency: "USD", Issuer: issuer, DestinationTag: seven},
		// None of these is credited.
		xrpltest.Payment{From: customer, To: wallet, Amount: "9"},
		xrpltest.Payment{From: customer, To: wallet, Amount: "9", Currency: "USD", Issuer: xrpltest.Address("forger"), DestinationTag: seven},
		xrpltest.Payment{From: customer, To: wallet, Amount: "9", Currency: "EUR", Issuer: issuer, DestinationTag: seven},
		xrpltest.Payment{From: customer, To: wallet, Amount: "9", DestinationTag: seven, Fail: true},
		xrpltest.Payment{From: wallet, To: customer, Amount: "9", DestinationTag: seven},
	)
	network.Pay(t, xrpltest.Payment{From: wallet, To: customer, Amount: "1"})
	network.Pay(t) // a ledger with nothing for the wallet moves the watermark too
	const through = `through ledger 90000003: `
	example.Await(t, through+"0 gaps in the statement, 0 gains without a deposit")
	example.Stop(t)

	db, err := sql.Open("sqlite", filepath.Join(filepath.Dir(program), "exchange.db?_pragma=busy_timeout(10000)"))
	exampletest.Check(t, err)
	defer db.Close()
	_, err = db.Exec("DELETE FROM deposits WHERE amount = '23'; DELETE FROM entries WHERE delta = '5'")
	exampletest.Check(t, err)
	example = exampletest.Start(t, program, args...)
	example.Await(t, through+"1 gaps in the statement, 1 gains without a deposit")
	example.Stop(t)

	// The worst that a crash can do: the pipeline forgets that it has delivered.
	// Everything comes again, which fills the holes and doubles nothing.
	_, err = db.Exec("DELETE FROM xrn_deliveries; UPDATE xrn_source SET ledger_index = 0, hash = ''")
	exampletest.Check(t, err)
	example = exampletest.Start(t, program, args...)
	pipelinetest.Eventually(t, "the seven deposits and nine entries to come again", func() bool {
		var n int
		return db.QueryRow("SELECT count(*) FROM xrn_deliveries WHERE status = 1").Scan(&n) == nil && n == 16
	})
	example.Stop(t)

	var credits string
	exampletest.Check(t, db.QueryRow("SELECT group_concat(tag || ' ' || amount || ' ' || asset, ', ' ORDER BY tag, amount) FROM deposits WHERE credited").Scan(&credits))
	if want := "0 5 XRP, 7 0.001 USD." + issuer + ", 7 100 XRP, 7 23 XRP"; credits != want {
		t.Errorf("the credits are %s, want %s", credits, want)
	}
}
