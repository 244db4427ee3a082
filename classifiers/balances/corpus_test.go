package balances_test

import (
	"math/big"
	"strconv"
	"testing"

	"github.com/xrnotifyd/xrnotify/classifiers/balances"
	f "github.com/xrnotifyd/xrnotify/classifiers/internal/fixture"
	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// impossible has metadata that no server can have written: a failed payment
// that takes 90 XRP from its destination. It must give no change.
const impossible = "EB5933399A49541B65552C5B5959AEECC520D10B946EC30F5A39B9EAA16C7D56"

// No XRP appears or vanishes but the fee: what accounts gain, entries release.
// Tokens add up too, since each trust line moves for both its sides.
func TestRecordedBalanceChangesAddUpInEveryTransaction(t *testing.T) {
	classifier := balances.New()
	schema := f.Compile(t, xrplevents.Schema(classifier.Types()...))
	changes := 0
	for _, record := range f.Recorded(t, "ledgers", "transactions.jsonl") {
		events, err := classifier.Classify(t.Context(), record)
		if err != nil {
			t.Error(err)
		}
		tx := record.Decoded.(*ledger.Transaction)
		locked, burnt := xrpFlows(tx)
		sums := map[string]*big.Rat{"XRP": big.NewRat(locked, 1)}
		for _, event := range events {
			f.Validate(t, schema, event)
			var p balances.BalanceChanged
			if err := event.Decode(&p); err != nil {
				t.Fatal(err)
			}
			for _, change := range p.Changes {
				changes++
				if change.Currency == nil {
					continue
				}
				delta, _ := new(big.Rat).SetString(change.Delta)
				if sum := sums[*change.Currency]; sum != nil {
					delta.Add(delta, sum)
				}
				sums[*change.Currency] = delta
			}
		}
		for currency, sum := range sums {
			if sum.Sign() != 0 {
				t.Errorf("%s: the moves of %s add up to %s", record.ID, currency, sum.FloatString(20))
			}
		}
		if fee := dropsIn(tx.Fields.Get("Fee")); (burnt == fee) == (record.ID == impossible) {
			t.Errorf("%s: %d drops vanished, and the fee is %d", record.ID, burnt, fee)
		}
	}
	if changes < 1000 {
		t.Errorf("only %d changes were found", changes)
	}
}

// xrpFlows reads from the metadata, apart from the code under test, how much
// more XRP the entries lock, and how much is gone from entries and accounts.
func xrpFlows(tx *ledger.Transaction) (locked, burnt int64) {
	for _, item := range tx.Meta.Get("AffectedNodes").Members() {
		for kind, node := range item.Members() {
			span := func(field string) (before, after int64) {
				if kind == "CreatedNode" {
					return 0, dropsIn(node.Get("NewFields").Get(field))
				}
				after = dropsIn(node.Get("FinalFields").Get(field))
				if before = after; node.Get("PreviousFields").Get(field).Exists() {
					before = dropsIn(node.Get("PreviousFields").Get(field))
				}
				return before, after
			}
			switch entry, _ := node.Get("LedgerEntryType").Text(); entry {
			case "AccountRoot":
				before, after := span("Balance")
				burnt += before - after
			case "Escrow", "PayChannel":
				before, after := span("Amount")
				paidBefore, paidAfter := span("Balance")
				if kind == "DeletedNode" {
					after = paidAfter
				}
				locked += (after - paidAfter) - (before - paidBefore)
			}
		}
	}
	return locked, burnt - locked
}

func dropsIn(amount ledger.Value) int64 {
	text, _ := amount.Text()
	n, _ := strconv.ParseInt(text, 10, 64) // tokens and absent fields count as none
	return n
}
