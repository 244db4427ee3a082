package statements_test

import (
	"encoding/json"
	"fmt"
	"math/big"
	"os"
	"strings"
	"testing"

	f "github.com/xrnotifyd/xrnotify/classifiers/internal/fixture"
	"github.com/xrnotifyd/xrnotify/classifiers/statements"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

func entriesOf(t *testing.T, records ...pipeline.Record) []statements.Entry {
	return f.Payloads[statements.Entry](t, f.Events(t, statements.New(), records...))
}

func number(text string) *big.Rat {
	if n, ok := new(big.Rat).SetString(text); ok {
		return n
	}
	return new(big.Rat) // tokens and absent fields count as no drops
}

func TestTheRecordedWorkloadGivesItsEntries(t *testing.T) { f.ReproduceMoney(t, statements.New(), 333) }

func TestTheEntriesEndOnTheNodesOwnBalances(t *testing.T) {
	final := map[string]string{}
	for _, e := range entriesOf(t, f.Recorded(t, f.Money)...) {
		final[e.Account+" "+e.Asset] = e.Balance
	}
	var state struct {
		Balances map[string]struct {
			XRP         string
			Lines, MPTs []map[string]string
		}
	}
	text, err := os.ReadFile(f.Corpus(t, "money/state.json"))
	if err != nil || json.Unmarshal(text, &state) != nil {
		t.Fatalf("cannot read state.json: %v", err)
	}
	compared := 0
	for account, held := range state.Balances {
		want := map[string]string{"XRP": held.XRP}
		for _, line := range held.Lines {
			want[line["currency"]+"."+line["issuer"]] = line["balance"]
		}
		for _, mpt := range held.MPTs {
			want[mpt["mpt_issuance_id"]] = mpt["balance"]
		}
		for asset, balance := range want {
			if compared++; number(final[account+" "+asset]).Cmp(number(balance)) != 0 {
				t.Errorf("%s ends with %q of %s, want %s", account, final[account+" "+asset], asset, balance)
			}
		}
	}
	if compared != 37 {
		t.Errorf("compared %d balances, want 37", compared)
	}
}

func TestEntriesChainAndConserveMoney(t *testing.T) {
	links := 0
	f.EachHistory(t, func(t *testing.T, records []pipeline.Record, complete bool) {
		last := map[string]string{}
		for _, record := range records {
			tx := record.Decoded.(*ledger.Transaction)
			drops, fees, lines := lockedBy(tx), new(big.Rat), map[[3]string]*big.Rat{}
			for _, e := range entriesOf(t, record) {
				sum := number(e.PreviousBalance)
				if sum.Add(sum, number(e.Delta)).Sub(sum, number(e.Fee)).Cmp(number(e.Balance)) != 0 || e.Delta == "0" && e.Fee == "0" {
					t.Errorf("%s: %+v does not add up, or is empty", record.ID, e)
				}
				if before, known := last[e.Account+e.Asset]; known && complete {
					if links++; before != e.PreviousBalance {
						t.Errorf("%s: %s had %s of %s, and starts with %s", record.ID, e.Account, before, e.Asset, e.PreviousBalance)
					}
				}
				last[e.Account+e.Asset] = e.Balance
				switch fees.Add(fees, number(e.Fee)); {
				case e.Asset == "XRP":
					drops.Add(drops, number(e.Delta))
				case e.Currency != nil:
					line := [3]string{*e.Currency, min(e.Account, *e.Issuer), max(e.Account, *e.Issuer)}
					if lines[line] == nil {
						lines[line] = new(big.Rat)
					}
					lines[line].Add(lines[line], number(e.Delta))
				}
			}
			for line, sum := range lines {
				if sum.Sign() != 0 {
					t.Errorf("%s: the sides of %v add up to %s", record.ID, line, sum.FloatString(20))
				}
			}
			// EB593339… is a mock, whose failed payment takes XRP from its destination.
			fee, _ := tx.Fields.Get("Fee").Text()
			if (drops.Sign() != 0 || fees.Cmp(number(fee)) != 0) != strings.HasPrefix(record.ID, "EB593339") {
				t.Errorf("%s: %s drops appeared, and %s of a fee of %s were paid", record.ID, drops.RatString(), fees.RatString(), fee)
			}
		}
	})
	if links < 2000 {
		t.Errorf("only %d entries followed another", links)
	}
}

// lockedBy reads, apart from the code under test, how much more XRP lies in
// escrows and channels after the transaction.
func lockedBy(tx *ledger.Transaction) *big.Rat {
	locked := new(big.Rat)
	for _, item := range tx.Meta.Get("AffectedNodes").Members() {
		for kind, node := range item.Members() {
			if entry, _ := node.Get("LedgerEntryType").Text(); entry != "Escrow" && entry != "PayChannel" {
				continue
			}
			field := func(name string, sections ...string) *big.Rat {
				for _, section := range sections {
					if text, ok := node.Get(section).Get(name).Text(); ok {
						return number(text)
					}
				}
				return new(big.Rat)
			}
			if kind != "DeletedNode" {
				locked.Add(locked, field("Amount", "NewFields", "FinalFields")).Sub(locked, field("Balance", "NewFields", "FinalFields"))
			}
			locked.Sub(locked, field("Amount", "PreviousFields", "FinalFields")).Add(locked, field("Balance", "PreviousFields", "FinalFields"))
		}
	}
	return locked
}

func TestAFeeIsOnTheEntryOfWhoeverPaidIt(t *testing.T) {
	entry := func(account, previous, delta, fee, balance string) []f.Want {
		return []f.Want{{
			Type: statements.TypeEntry, Routing: account + ">" + account + " " + account,
			Payload: fmt.Sprintf(`"account":%q,"previous_balance":%q,"delta":%q,"fee":%q,"balance":%q`, account, previous, delta, fee, balance),
		}}
	}
	const sponsored = `"Sponsor":"$bob","SponsorFlags":1`
	still := f.Modified("AccountRoot", 1, `"Account":"$alice","Balance":"500"`, `"Sequence":7`)
	f.Run(t, statements.New(), f.Schema(), []f.Case{
		{Name: "a failure", Tx: f.Tx{Type: "Payment", Result: "tecPATH_DRY", Nodes: []string{f.XRP(1, "$alice", 500, 488)}}, Want: entry("$alice", "500", "0", "12", "488")},
		{Name: "less than the fee", Tx: f.Tx{Type: "AccountSet", Result: "tecINSUFF_FEE", Nodes: []string{f.XRP(1, "$alice", 5, 0)}}, Want: entry("$alice", "5", "0", "5", "0")},
		{Name: "a credit that equals it", Tx: f.Tx{Type: "CheckCash", Nodes: []string{still}}, Want: entry("$alice", "500", "12", "12", "500")},
		{Name: "a delegate", Tx: f.Tx{Type: "AccountSet", Fields: `"Delegate":"$bob"`, Nodes: []string{still, f.XRP(2, "$bob", 50, 38)}}, Want: entry("$bob", "50", "0", "12", "38")},
		{Name: "a sponsor", Tx: f.Tx{Type: "AccountSet", Fields: sponsored, Nodes: []string{still, f.XRP(2, "$bob", 50, 38)}}, Want: entry("$bob", "50", "0", "12", "38")},
		{Name: "a prefunded sponsorship", Tx: f.Tx{Type: "AccountSet", Fields: sponsored, Nodes: []string{
			still, f.Modified("Sponsorship", 2, `"Owner":"$bob","FeeAmount":"88"`, `"FeeAmount":"100"`),
		}}},
		{Name: "a sponsor, while the actor changes a sponsorship of its own", Want: entry("$bob", "50", "0", "12", "38"), Tx: f.Tx{Type: "SponsorshipSet", Fields: sponsored, Nodes: []string{
			still, f.XRP(2, "$bob", 50, 38), f.Modified("Sponsorship", 3, `"Owner":"$alice","FeeAmount":"88"`, `"FeeAmount":"100"`),
		}}},
		{Name: "a part of a batch", Tx: f.Tx{Type: "AccountSet", Fields: `"Fee":"0"`, Nodes: []string{still}}},
	})
}
