package deposits_test

import (
	"fmt"
	"math/big"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/classifiers/deposits"
	f "github.com/xrnotifyd/xrnotify/classifiers/internal/fixture"
	"github.com/xrnotifyd/xrnotify/classifiers/statements"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

const partial = `"Flags":131072,`

func pay(fields string, nodes ...string) f.Tx {
	return f.Tx{Type: "Payment", Fields: `"Destination":"$bob",` + fields, Nodes: nodes}
}

func dollars(value, issuer string, nodes ...string) f.Tx {
	return pay(`"Amount":`+f.USD(value, issuer), nodes...)
}

// credits wants a deposit for each "amount asset".
func credits(shares ...string) (want []f.Want) {
	for i, share := range shares {
		amount, asset, _ := strings.Cut(share, " ")
		want = append(want, f.Want{Type: deposits.TypeReceived, Payload: fmt.Sprintf(`"amount":%q,"asset":%q`, amount, asset)})
		if len(shares) > 1 {
			want[i].Type += fmt.Sprint(":", i)
		}
	}
	return want
}

func TestTheRecordedWorkloadGivesItsDeposits(t *testing.T) { f.ReproduceMoney(t, deposits.New(), 50) }

func TestOnlyMoneyThatArrivedFromAnotherAccountIsADeposit(t *testing.T) {
	mpt := strings.ToUpper(f.Expand("$mpt"))
	young := pay(partial+`"Amount":`+f.USD("0.123456789", "$gate"), f.Dollars(1, "$bob", "$gate", "1000000000", "1000000000.123456"))
	short := pay(partial+`"Amount":"900"`, f.XRP(1, "$bob", 10, 15))
	young.Ledger, short.Ledger = 9, 9
	toVault := `"Destination":"$bob","Amount":` + f.MPT("7")
	f.Run(t, deposits.New(), f.Schema(), []f.Case{
		{Name: "a payment", Tx: pay(`"Amount":"5","DestinationTag":0,"SourceTag":2,"InvoiceID":"$id(0a)$"`), Want: []f.Want{{
			Type: deposits.TypeReceived, Routing: "$alice>$bob#0 $bob",
			Payload: `"via":"payment","amount_xrp":"0.000005","currency":"XRP","issuer":null,"source_tag":2,"invoice_id":"$id(0A)$"`,
		}}},
		{Name: "a conversion", Tx: f.Tx{Type: "Payment", Fields: `"Destination":"$alice","Amount":"5"`}},
		{Name: "a failure", Tx: f.Tx{Type: "Payment", Fields: `"Destination":"$bob","Amount":"5"`, Result: "Unknown999"}},
		{Name: "minus one drop", Tx: f.Tx{Type: "Payment", Fields: partial + `"Destination":"$bob","Amount":"5"`, Meta: `"DeliveredAmount":"-1"`}},
		{Name: "a partial MPT payment", Tx: pay(partial+`"Amount":`+f.MPT("900"), f.Holding(1, "$bob", `"MPTAmount":"8"`, `"MPTAmount":"1"`)), Want: credits("7 " + mpt)},
		{Name: "one that moved nothing", Tx: pay(partial+`"Amount":`+f.MPT("900"), f.XRP(1, "$alice", 50, 38))},
		{Name: "a young network's full payment, in binary", Tx: young, Want: credits("0.123456789 USD.$gate")},
		{Name: "a shortfall that nothing records", Tx: short, Want: credits("5 XRP")},
		{Name: "a claim that only asks to close", Tx: f.Tx{Type: "PaymentChannelClaim", Nodes: []string{
			f.Modified("PayChannel", 1, `"Account":"$alice","Destination":"$bob"`, ""), f.XRP(2, "$alice", 50, 38),
		}}},
		{Name: "an escrow to the token's issuer", Want: credits("5 USD.$gate"), Tx: f.Tx{Type: "EscrowFinish", Nodes: []string{
			f.Deleted("Escrow", 1, `"Account":"$alice","Destination":"$gate","TransferRate":1100000000,"Amount":`+f.USD("5", "$gate"), ""),
		}}},
		{Name: "a withdrawal stated in shares", Want: credits("30 XRP"), Tx: f.Tx{Type: "VaultWithdraw", Fields: toVault, Nodes: []string{
			f.Modified("Vault", 1, `"Asset":{"currency":"XRP"}`, ""), f.XRP(2, "$bob", 10, 40),
		}}},
		{Name: "a broker's cover", Want: credits("2 USD.$gate"), Tx: f.Tx{
			Type: "LoanBrokerCoverWithdraw", Fields: `"Destination":"$bob","Amount":` + f.USD("2", "$gate"), Nodes: []string{f.Dollars(1, "$bob", "$gate", "1", "3")},
		}},
		{Name: "shares that were worth nothing", Tx: f.Tx{Type: "VaultWithdraw", Fields: toVault}},
		{Name: "a gain that no vault explains", Tx: f.Tx{Type: "VaultWithdraw", Fields: toVault, Nodes: []string{f.XRP(2, "$bob", 10, 40)}}, Error: "does not show what the withdrawal gave"},
		{Name: "a check that is not there", Tx: f.Tx{Type: "CheckCash", Fields: `"Amount":"5"`}, Error: "does not show the Check"},
	})
}

// As text, $gate comes before $carol, and $bob before $alice.
func TestTheIssuerIsWhoseTokenReallyArrived(t *testing.T) {
	line := func(id byte, other, before, after string) string { return f.Dollars(id, "$bob", other, before, after) }
	buys := func(issuer, value string) string {
		return f.Trade(8, "$bob", f.USD(value, issuer), f.USD("0", issuer), `"9"`, `"0"`)
	}
	sells := func(issuer, value string) string {
		return f.Trade(9, "$bob", `"9"`, `"0"`, f.USD(value, issuer), f.USD("0", issuer))
	}
	const open = "leaves it open whose token arrived"
	f.Run(t, deposits.New(), f.Schema(), []f.Case{
		{Name: "more than the holder held", Tx: dollars("40", "$bob", line(1, "$alice", "-15", "25")), Want: credits("15 USD.$bob", "25 USD.$alice")},
		{Name: "a redemption under the sender's name", Tx: dollars("7", "$alice", line(1, "$alice", "-15", "-8")), Want: credits("7 USD.$bob")},
		{Name: "only the named line counts", Tx: dollars("5", "$gate", line(1, "$gate", "0", "5"), line(2, "$carol", "0", "9")), Want: credits("5 USD.$gate")},
		{Name: "two issuers", Tx: dollars("5", "$bob", line(1, "$gate", "1", "3"), line(2, "$carol", "0", "3")), Want: credits("2 USD.$gate", "3 USD.$carol")},
		{Name: "never more than arrived", Tx: dollars("4", "$bob", line(1, "$gate", "1", "3"), line(2, "$carol", "0", "3")), Want: credits("2 USD.$gate", "2 USD.$carol")},
		{Name: "the rest vanished in a huge balance of another token", Tx: dollars("1000.001", "$bob", line(1, "$gate", "7", "7.001")), Want: credits("0.001 USD.$gate")},
		{Name: "but a line's own rounding takes nothing away", Tx: dollars("0.123456789", "$bob", line(1, "$gate", "1e9", "1000000000.123456")), Want: credits("0.123456789 USD.$gate")},
		{Name: "nor does the transfer fee of an offer", Tx: dollars("5", "$bob", line(1, "$gate", "9", "8.9"), sells("$gate", "5")), Want: credits("5 USD.$gate")},
		{Name: "dust that changed no balance", Tx: dollars("1e-20", "$gate"), Want: credits("0.00000000000000000001 USD.$gate")},
		{Name: "what an offer bought is set aside", Tx: dollars("5", "$bob", line(1, "$gate", "0", "20"), line(2, "$carol", "0", "5"), buys("$gate", "20")), Want: credits("5 USD.$carol")},
		{
			Name: "and so is its rounding", Want: credits("5 USD.$carol"),
			Tx: dollars("5", "$bob", line(1, "$gate", "1000", "1000.333333333334"), line(2, "$carol", "0", "5"), buys("$gate", "0.3333333333333333")),
		},
		{Name: "what an offer sold came straight back", Tx: dollars("5", "$bob", sells("$gate", "5")), Want: credits("5 USD.$gate")},
		{Name: "a gateway's own offer", Tx: dollars("5", "$bob", sells("$bob", "5")), Want: credits("5 USD.$bob")},
		{Name: "an own-token offer beside a held line", Tx: dollars("5", "$bob", line(1, "$gate", "0", "5"), line(2, "$carol", "0", "5"), buys("$bob", "5")), Error: open},
		{Name: "an offer on a line that crossed zero", Tx: dollars("5", "$gate", line(1, "$gate", "-5", "5"), buys("$gate", "5")), Error: open},
		{Name: "an offer that accounts for everything", Tx: dollars("5", "$bob", line(1, "$gate", "0", "5"), buys("$gate", "5")), Error: open},
	})
}

func TestAnEarlyPartialPaymentIsNotMistakenForTheReceiversOwnTrade(t *testing.T) {
	early := func(amount string, nodes ...string) f.Tx {
		tx := pay(partial+`"Amount":`+amount, nodes...)
		tx.Ledger, tx.Meta = 1_000_000, `"delivered_amount":"unavailable"`
		return tx
	}
	const euros, noEuros = `{"currency":"EUR","issuer":"$gate","value":"2"}`, `{"currency":"EUR","issuer":"$gate","value":"0"}`
	const open = "how much arrived"
	f.Run(t, deposits.New(), f.Schema(), []f.Case{
		{Name: "it bought the asset", Error: open, Tx: early(f.USD("5", "$bob"),
			f.Dollars(1, "$bob", "$gate", "0", "21"), f.Trade(2, "$bob", f.USD("20", "$gate"), f.USD("0", "$gate"), `"9"`, `"0"`))},
		{Name: "it sold what came back", Error: open, Tx: early(`"9"`, f.Trade(2, "$bob", euros, noEuros, `"9"`, `"0"`))},
		{Name: "it traded other assets", Want: credits("1 USD.$gate"), Tx: early(f.USD("5", "$gate"),
			f.Dollars(1, "$bob", "$gate", "0", "1"), f.Trade(2, "$bob", euros, noEuros, `"9"`, `"0"`))},
	})
}

func number(text string) *big.Rat {
	n, _ := new(big.Rat).SetString(text)
	return n
}

// The ceiling is read apart from the code under test: what the metadata says a
// payment delivered, and for any receiver without offers what its balances gained.
func TestDepositsNeverExceedWhatArrived(t *testing.T) {
	found := 0
	f.EachHistory(t, func(t *testing.T, records []pipeline.Record, _ bool) {
		for _, record := range records {
			all := f.Payloads[deposits.Deposit](t, f.Events(t, deposits.New(), record))
			if len(all) == 0 {
				continue
			}
			found++
			first, total, gained := all[0], new(big.Rat), new(big.Rat)
			for _, d := range all {
				if total.Add(total, number(d.Amount)); number(d.Amount).Sign() <= 0 || d.Sender == d.Receiver {
					t.Errorf("%s: %+v", record.ID, d)
				}
			}
			meta := record.Decoded.(*ledger.Transaction).Meta
			for _, delivered := range []ledger.Value{meta.Get("delivered_amount"), meta.Get("DeliveredAmount"), meta.Get("DeliveredAmount").Get("value")} {
				if text, _ := delivered.Text(); number(text) != nil && total.Cmp(number(text)) > 0 {
					t.Errorf("%s: credited %s of %s", record.ID, total.FloatString(20), text)
				}
			}
			entries := f.Payloads[statements.Entry](t, f.Events(t, statements.New(), record))
			for _, e := range entries {
				sameCurrency := e.Currency != nil && first.Currency != nil && *e.Currency == *first.Currency
				if e.Account == first.Receiver && (e.Asset == first.Asset || sameCurrency) {
					gained.Add(gained, number(e.Delta))
					if e.Asset != "XRP" { // a token's balance has 16 digits
						gained.Add(gained, new(big.Rat).Mul(number("1e-14"), new(big.Rat).Abs(number(e.Balance))))
						gained.Add(gained, new(big.Rat).Mul(number("1e-14"), total))
					}
				}
			}
			if ownOffer := first.LedgerIndex == 39 && first.Asset == "XRP"; total.Cmp(gained) > 0 && !ownOffer {
				t.Errorf("%s: credited %s, and the receiver gained %s", record.ID, total.FloatString(20), gained.FloatString(20))
			}
		}
	})
	if found < 500 {
		t.Errorf("only %d transactions had deposits", found)
	}
}
