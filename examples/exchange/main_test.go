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

func TestEachDepositIsCreditedExactlyOnce(t *testing.T) {
	wallet, customer, issuer := xrpltest.Address("wallet"), xrpltest.Address("customer"), xrpltest.Address("issuer")
	seven, zero := new(uint32(7)), new(uint32(0))
	network, program := exampletest.NewNetwork(t), exampletest.Build(t)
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
	db, err := sql.Open("sqlite", filepath.Join(filepath.Dir(program), "exchange.db?_pragma=busy_timeout(10000)"))
	exampletest.Check(t, err)
	defer db.Close()
	awaitHandled := func() {
		pipelinetest.Eventually(t, "the seven incoming payments to be handled", func() bool {
			var n int
			return db.QueryRow("SELECT count(*) FROM xrn_deliveries WHERE status = 1").Scan(&n) == nil && n == 7
		})
		example.Stop(t)
	}
	awaitHandled()

	// The worst that a crash can do: the pipeline forgets that it has delivered.
	_, err = db.Exec("DELETE FROM xrn_deliveries; UPDATE xrn_source SET ledger_index = 0, hash = ''")
	exampletest.Check(t, err)
	example = exampletest.Start(t, program, args...)
	awaitHandled()

	var balances string
	exampletest.Check(t, db.QueryRow("SELECT group_concat(tag || ' ' || amount || ' ' || asset, ', ' ORDER BY tag, asset) FROM balances").Scan(&balances))
	if want := "0 5 drops, 7 0.001 USD, 7 123 drops"; balances != want {
		t.Errorf("the balances are %s, want %s", balances, want)
	}
}
