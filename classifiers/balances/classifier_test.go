package balances_test

import (
	"fmt"
	"testing"

	"github.com/xrnotifyd/xrnotify/classifiers/balances"
	f "github.com/xrnotifyd/xrnotify/classifiers/internal/fixture"
	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
)

func run(t *testing.T, cases []f.Case) {
	t.Helper()
	f.Run(t, balances.New(), xrplevents.Schema(balances.New().Types()...), cases)
}

// changed wants the event with a number, or with none if that is negative.
func changed(n int, account, changes, more string) f.Want {
	want := f.Want{Type: "balance.changed", Payload: fmt.Sprintf(`"account":%q,"changes":[%s]%s`, account, changes, more)}
	if n >= 0 {
		want.Type += fmt.Sprint(":", n)
	}
	return want
}

func change(currency, issuer, mpt, delta, balance string) string {
	return fmt.Sprintf(`{"currency":%s,"issuer":%s,"mpt_issuance_id":%s,"delta":%q,"balance":%q}`, currency, issuer, mpt, delta, balance)
}

func drops(delta, balance string) string { return change(`"XRP"`, "null", "null", delta, balance) }

func units(delta, balance string) string { return change("null", `"$gate"`, `"$mpt"`, delta, balance) }

func dollars(other, delta, balance string) string {
	return change(`"USD"`, `"`+other+`"`, "null", delta, balance)
}

func TestBalancesMoveWithoutTheFee(t *testing.T) {
	const payment = `"Destination":"$bob","DestinationTag":0,"Amount":"100"`
	run(t, []f.Case{{
		Name: "a payment that funds an account",
		Tx: f.Tx{Type: "Payment", Fields: payment, Nodes: []string{
			f.Created("AccountRoot", 1, `"Account":"$bob","Balance":"100"`), f.XRP(2, "$alice", 500, 388),
		}},
		Want: []f.Want{
			changed(0, "$bob", drops("100", "100"), `,"fee":null,"destination_tag":0`),
			changed(1, "$alice", drops("-100", "388"), `,"fee":"12","destination_tag":null`),
		},
	}, {
		Name: "a fee alone", Tx: f.Tx{Type: "AccountSet", Nodes: []string{f.XRP(1, "$alice", 500, 488)}},
	}, {
		Name: "a pseudo-transaction", Tx: f.Tx{Type: "UNLModify", Fields: `"Account":""`},
	}, {
		Name: "a delegate's fee",
		Tx:   f.Tx{Type: "EscrowCreate", Fields: `"Delegate":"$bob"`, Nodes: []string{f.XRP(1, "$alice", 500, 400), f.XRP(2, "$bob", 50, 38)}},
		Want: []f.Want{changed(-1, "$alice", drops("-100", "400"), `,"fee":null`)},
	}, {
		Name: "a sponsor's fee",
		Tx: f.Tx{Type: "AccountSet", Fields: `"Sponsor":"$bob","SponsorFlags":1`, Nodes: []string{
			f.Modified("AccountRoot", 1, `"Account":"$alice","Balance":"500"`, `"Sequence":7`), f.XRP(2, "$bob", 50, 38),
		}},
	}, {
		Name: "a credit that equals the fee",
		Tx: f.Tx{Type: "CheckCash", Nodes: []string{
			f.Modified("AccountRoot", 1, `"Account":"$alice","Balance":"500"`, `"Sequence":7`),
			f.Deleted("Check", 2, `"Destination":"$alice","DestinationTag":5`, ""),
		}},
		Want: []f.Want{changed(-1, "$alice", drops("12", "500"), `,"fee":"12","destination_tag":5`)},
	}, {
		Name: "a channel that pays out and refunds",
		Tx: f.Tx{Type: "PaymentChannelClaim", Nodes: []string{
			f.XRP(1, "$alice", 500, 558), f.XRP(2, "$bob", 10, 40), f.Deleted("PayChannel", 3, `"Destination":"$bob","DestinationTag":5`, ""),
		}},
		Want: []f.Want{changed(0, "$bob", drops("30", "40"), `,"destination_tag":5`), changed(1, "$alice", drops("70", "558"), `,"destination_tag":null`)},
	}, {
		Name: "a token locked in an escrow to its issuer is no deposit",
		Tx:   f.Tx{Type: "EscrowCreate", Fields: `"Destination":"$bob","DestinationTag":7`, Nodes: []string{f.Dollars(1, "$bob", "$alice", "-100", "-50")}},
		Want: []f.Want{changed(0, "$bob", dollars("$alice", "50", "-50"), `,"destination_tag":null`), changed(1, "$alice", dollars("$bob", "-50", "50"), "")},
	}, {
		Name: "nor are the proceeds of the receiver's own offer",
		Tx: f.Tx{Type: "Payment", Fields: payment, Nodes: []string{
			f.XRP(1, "$alice", 1500, 488), f.XRP(2, "$bob", 10, 1010), f.Dollars(3, "$bob", "$alice", "500", "0"),
		}},
		Want: []f.Want{
			changed(0, "$bob", drops("1000", "1010")+","+dollars("$alice", "-500", "0"), `,"destination_tag":null`),
			changed(1, "$alice", drops("-1000", "488")+","+dollars("$bob", "500", "0"), ""),
		},
	}, {
		Name: "even if the payment made good all that the offer sold",
		Tx: f.Tx{Type: "Payment", Fields: payment, Nodes: []string{
			f.Dollars(1, "$bob", "$alice", "0", "5"), f.Trade(2, "$bob", f.USD("9", "$alice"), f.USD("4", "$alice"), `"180"`, `"80"`),
		}},
		Want: []f.Want{changed(0, "$bob", dollars("$alice", "5", "5"), `,"destination_tag":null`), changed(1, "$alice", dollars("$bob", "-5", "-5"), "")},
	}, {
		Name: "both sides of a trust line",
		Tx:   f.Tx{Type: "AMMWithdraw", Nodes: []string{f.Dollars(1, "$bob", "$alice", "-1", "-1.5"), f.XRP(2, "$alice", 500, 490)}},
		Want: []f.Want{
			{Type: "balance.changed:0", Payload: `"changes":[` + dollars("$alice", "-0.5", "-1.5") + `]`, Routing: "$bob> $alice $bob"},
			changed(1, "$alice", drops("2", "490")+","+dollars("$bob", "0.5", "1.5"), ""),
		},
	}})
}

func TestAnMPTokenWithNoPreviousAmountIsCreditedOnlyIfSomethingAccountsForIt(t *testing.T) {
	escrow := f.Deleted("Escrow", 9, `"Account":"$alice","Destination":"$bob","Amount":`+f.MPT("10"), "")
	unlocked := f.Holding(1, "$alice", `"MPTAmount":"10"`, `"LockedAmount":"10"`)
	bobHasTen := f.Holding(2, "$bob", `"MPTAmount":"10"`, "")
	toBob := []f.Want{changed(-1, "$bob", units("10", "10"), "")}
	run(t, []f.Case{
		{Name: "first credit from the issuer", Tx: f.Tx{Type: "VaultDeposit", Nodes: []string{bobHasTen, f.Outstanding(3, "5", "15")}}, Want: toBob},
		{Name: "first credit by payment", Tx: f.Tx{Type: "Payment", Fields: `"Destination":"$bob","Amount":` + f.MPT("10"), Nodes: []string{bobHasTen}}, Want: toBob},
		{Name: "the owner of a finished escrow is unchanged", Tx: f.Tx{Type: "EscrowFinish", Nodes: []string{unlocked, bobHasTen, escrow}}, Want: toBob},
		{
			Name: "unchanged beside a plain credit",
			Tx:   f.Tx{Type: "EscrowFinish", Nodes: []string{unlocked, f.Holding(2, "$bob", `"MPTAmount":"11"`, `"MPTAmount":"1"`), escrow}},
			Want: []f.Want{changed(-1, "$bob", units("10", "11"), "")},
		},
		{
			Name: "all that was locked comes back", Tx: f.Tx{Type: "EscrowCancel", Nodes: []string{unlocked, escrow}},
			Want: []f.Want{changed(-1, "$alice", units("10", "10"), "")},
		},
		{Name: "only a flag moved", Tx: f.Tx{Type: "MPTokenIssuanceSet", Nodes: []string{f.Holding(2, "$bob", `"MPTAmount":"10"`, `"Flags":0`)}}},
		{
			Name: "a whole balance paid, less a transfer fee",
			Tx:   f.Tx{Type: "CheckCash", Nodes: []string{f.Holding(1, "$alice", "", `"MPTAmount":"12"`), bobHasTen, f.Outstanding(3, "12", "10")}},
			Want: []f.Want{changed(0, "$bob", units("10", "10"), ""), changed(1, "$alice", units("-12", "0"), "")},
		},
		{
			Name:  "two holders fit",
			Tx:    f.Tx{Type: "Novel", Nodes: []string{f.Holding(1, "$carol", `"MPTAmount":"10"`, ""), bobHasTen, f.Outstanding(3, "10", "20")}},
			Error: "which holder received 10",
		},
	})
}

func TestAFailureIsReportedAndMovesNothing(t *testing.T) {
	run(t, []f.Case{{
		Name: "a dry path",
		Tx:   f.Tx{Type: "Payment", Result: "tecPATH_DRY", Fields: `"Destination":"$bob","DestinationTag":0,"DeliverMax":` + f.USD("1e2", "$gate"), Nodes: []string{f.XRP(1, "$alice", 500, 488)}},
		Want: []f.Want{{
			Type: "transaction.failed", Routing: "$alice>$bob $alice $bob",
			Payload: `"account":"$alice","destination":"$bob","result":"tecPATH_DRY","fee":"12","sequence":7,"destination_tag":0,"requested_amount":` + f.USD("100", "$gate"),
		}},
	}, {
		Name: "less in the account than the fee",
		Tx:   f.Tx{Type: "AccountSet", Result: "tecINSUFF_FEE", Nodes: []string{f.XRP(1, "$alice", 5, 0)}},
		Want: []f.Want{{Type: "transaction.failed", Payload: `"destination":null,"fee":"5","requested_amount":null`}},
	}})
}
