package activity_test

import (
	"bytes"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/classifiers/activity"
	f "github.com/xrnotifyd/xrnotify/classifiers/internal/fixture"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// run adds the transaction.validated that follows every other event.
func run(t *testing.T, cases []f.Case) {
	t.Helper()
	for i := range cases {
		cases[i].Want = append(cases[i].Want, f.Want{Type: activity.TypeTransactionValidated})
	}
	f.Run(t, activity.New(), f.Schema(), cases)
}

func one(eventType, payload, routing string) []f.Want {
	return []f.Want{{Type: eventType, Payload: payload, Routing: routing}}
}

func TestAChannelsAmountsAreWhatMoved(t *testing.T) {
	const channel = `"Account":"$alice","Destination":"$bob","Amount":"100"`
	run(t, []f.Case{{
		Name: "a tag of zero", Tx: f.Tx{Type: "PaymentChannelCreate", Fields: `"DestinationTag":0`, Nodes: []string{f.Created("PayChannel", 1, channel)}},
		Want: one("channel.created", `"channel_id":"$id(01)$","amount":"100","settle_delay":0,"cancel_after":null`, "$alice>$bob#0 $alice $bob"),
	}, {
		Name: "more", Tx: f.Tx{Type: "PaymentChannelFund", Nodes: []string{f.Modified("PayChannel", 1, channel, `"Amount":"70"`)}},
		Want: one("channel.funded", `"amount":"30","total":"100"`, ""),
	}, {
		Name: "a closing claim leaves the balance stale",
		Tx: f.Tx{Type: "PaymentChannelClaim", Nodes: []string{
			f.Deleted("PayChannel", 1, channel+`,"Balance":"10"`, ""), f.XRP(2, "$alice", 500, 548), f.XRP(3, "$bob", 5, 35),
		}},
		Want: append(one("channel.claimed", `"amount":"30"`, ""), one("channel.closed", `"refund":"60"`, "")...),
	}})
}

// held is a pool's line: $bank is the pool.
func held(before, after string) string {
	return f.Modified("RippleState", 1, f.LineFields("$bank", "0", "$gate", "0", after, 0x1000000), f.LineBalance(before))
}

func pooled(before, after int) string {
	return f.Modified("AccountRoot", 2, fmt.Sprintf(`"Account":"$bank","AMMID":"$id(09)$","Balance":"%d"`, after), fmt.Sprintf(`"Balance":"%d"`, before))
}

func TestAPoolsEventsSurviveRounding(t *testing.T) {
	sell := func(more string, nodes ...string) f.Tx {
		return f.Tx{Type: "Payment", Fields: more + `"Destination":"$bob","Amount":"5","SendMax":` + f.USD("9", "$gate"), Nodes: nodes}
	}
	swapped := func(received, paid string) []f.Want {
		return one("amm.swapped", `"pool":"$bank","pool_received":`+received+`,"pool_paid":`+paid, "")
	}
	run(t, []f.Case{
		{Name: "a swap", Tx: sell("", held("10", "12"), pooled(50, 45)), Want: one("amm.swapped", `"pool_received":`+f.USD("2", "$gate")+`,"pool_paid":"5"`, "$alice> $alice $bank $gate")},
		{Name: "minus one drop", Tx: sell("", held("10", "12"), pooled(50, 51)), Want: swapped(f.USD("2", "$gate"), `"-1"`)},
		{Name: "and dust for it", Tx: sell("", pooled(50, 51)), Want: swapped(f.USD("0", "$gate"), `"-1"`)},
		{Name: "dust along a path", Tx: sell(`"Paths":[],`, pooled(50, 45)), Want: swapped("null", `"5"`)},
		{Name: "LP tokens changing hands", Tx: sell("", pooled(50, 50), f.Dollars(3, "$bob", "$bank", "0", "4"))},
		{
			Name: "a deposit too small for the pool's total",
			Tx:   f.Tx{Type: "AMMDeposit", Fields: `"Asset":{"currency":"USD","issuer":"$gate"},"Asset2":{"currency":"XRP"}`, Nodes: []string{pooled(50, 51)}},
			Want: one("amm.deposited", `"amounts":["1"],"lp_tokens":{"currency":"03930D02208264E2E40EC1B0C09E4DB96EE197B1","issuer":"$bank","value":"0"}`, ""),
		},
		{Name: "no pool", Tx: f.Tx{Type: "AMMWithdraw"}, Error: "does not show the pool"},
	})
}

func TestEachChangeToAnMPTHasItsName(t *testing.T) {
	var cases []f.Case
	for _, c := range [][4]string{
		{"MPTokenIssuanceSet", `"Flags":1`, "locked", "null"},
		{"MPTokenIssuanceSet", `"Flags":2,"Holder":"$bob"`, "unlocked", `"$bob"`},
		{"MPTokenIssuanceSet", `"Flags":2147483648`, "settings", "null"},
		{"MPTokenAuthorize", `"Holder":"$bob"`, "authorized", `"$bob"`},
		{"MPTokenAuthorize", `"Flags":1,"Holder":"$bob"`, "unauthorized", `"$bob"`},
		{"MPTokenAuthorize", `"Flags":0`, "opted_in", `"$alice"`},
		{"MPTokenAuthorize", `"Flags":1`, "opted_out", `"$alice"`},
	} {
		cases = append(cases, f.Case{
			Name: c[2], Tx: f.Tx{Type: c[0], Fields: c[1] + `,"MPTokenIssuanceID":"$mpt"`},
			Want: one("mpt.modified", fmt.Sprintf(`"issuer":"$gate","change":%q,"holder":%s`, c[2], c[3]), ""),
		})
	}
	run(t, cases)
}

func TestAClawbackIsWhatLeftAndAChangedNFTNamesItsHolder(t *testing.T) {
	run(t, []f.Case{{
		Name: "more than the holder has",
		Tx:   f.Tx{Type: "Clawback", Fields: `"Amount":` + f.USD("900", "$bob"), Nodes: []string{f.Dollars(1, "$bob", "$alice", "7", "0")}},
		Want: one("token.clawed_back", `"issuer":"$alice","holder":"$bob","asset":"USD.$alice","amount":"7"`, "> $alice $bob"),
	}, {
		Name: "out of a pool",
		Tx:   f.Tx{Type: "AMMClawback", Fields: `"Account":"$gate","Holder":"$bob","Asset":{"currency":"USD","issuer":"$gate"}`, Nodes: []string{held("10", "6")}},
		Want: one("token.clawed_back", `"holder":"$bob","asset":"USD.$gate","amount":"4"`, ""),
	}, {
		Name: "a URI removed", Tx: f.Tx{Type: "NFTokenModify", Fields: `"NFTokenID":"$nft(01)$","Owner":"$bob"`},
		Want: one("nft.modified", `"owner":"$bob","uri":null`, "> $bob $gate"),
	}})
}

func TestATransactionHasOneFormFromAnyServer(t *testing.T) {
	const common = `"Account":"$alice","Fee":"12","Sequence":7`
	for want, tx := range map[string]f.Tx{
		`"Account":"$alice","DeliverMax":{"currency":"dad","issuer":"$gate","value":"0.0000015"},"Fee":"12","InvoiceID":"1E5A",` +
			`"Paths":[[{"currency":"XRP","type":16},{"account":"$bob","type":1}]],"Sequence":7,"TransactionType":"Payment"`: {
			Type: "Payment", Fields: `"InvoiceID":"1e5a","ctid":"C0","Amount":{"value":"15e-7","issuer":"$gate","currency":"dad"},` +
				`"Paths":[[{"type_hex":"10","currency":"XRP","type":16},{"account":"$bob"}]]`,
		},
		`"Account":"$alice","AssetPrice":"28F","AssetsMaximum":"100000","DebtMaximum":"1e903","Fee":"12","Sequence":7,"TransactionType":"Novel"`: {
			Type: "Novel", Fields: `"AssetPrice":"000000000000028f","AssetsMaximum":"1e5","DebtMaximum":"1000e900"`,
		},
		`"Account":"$alice","Fee":"12","RawTransactions":[{"RawTransaction":{"Amount":"5"}}],"Sequence":7,"TransactionType":"Batch"`: {
			Type: "Batch", Fields: common + `,"RawTransactions":[{"RawTransaction":{"DeliverMax":"5","Amount":"5","hash":"00"}}]`,
		},
	} {
		got := f.Payloads[activity.TransactionValidated](t, f.Events(t, activity.New(), tx.Record()))[0].Transaction
		if string(got) != f.Expand("{"+want+"}") {
			t.Errorf("got  %s\nwant {%s}", got, f.Expand(want))
		}
	}
}

func TestEveryTransactionIsSeenAndInvolvesWhomItNames(t *testing.T) {
	address := regexp.MustCompile(`"(r[1-9A-HJ-NP-Za-km-z]{24,34})"`)
	f.EachHistory(t, func(t *testing.T, records []pipeline.Record, _ bool) {
		for _, record := range records {
			events := f.Events(t, activity.New(), record)
			kind, _ := record.Decoded.(*ledger.Transaction).Fields.Get("TransactionType").Text()
			pseudo := slices.Contains([]string{"EnableAmendment", "SetFee", "UNLModify"}, kind)
			if pseudo != (len(events) == 0) {
				t.Fatalf("the %s %s has %d events", kind, record.ID, len(events))
			}
			for _, event := range events {
				text := []byte(event.Payload)
				if event.Type == activity.TypeTransactionValidated {
					text = record.Data
				}
				for _, match := range address.FindAllSubmatch(text, -1) {
					if name := string(match[1]); slices.Contains(event.Accounts, name) == strings.HasPrefix(name, "rrrrrrrrrrrrrrrrrrrr") {
						t.Errorf("%s is wrong about %s", event.ID, name)
					}
				}
			}
		}
	})
}

func TestEveryFormOfALedgerGivesTheSameEvents(t *testing.T) {
	asJSON, bare := f.Recorded(t, f.Money), f.Recorded(t, f.Money)
	for i := range bare { // without what a server derives
		bare[i].Decoded, bare[i].Data = nil, bytes.ReplaceAll(bare[i].Data, []byte(`"delivered_amount"`), []byte(`"other"`))
		bare[i].Data = bytes.ReplaceAll(bare[i].Data, []byte(`"DeliverMax"`), []byte(`"Amount"`))
	}
	for name, twins := range map[string][2][]pipeline.Record{
		"binary": {asJSON, f.Recorded(t, "money/binary.jsonl")},
		"bare":   {asJSON, bare},
		"v1":     {f.Recorded(t, "ledgers/standalone-v2.jsonl"), f.Recorded(t, "ledgers/standalone-v1.jsonl")},
	} {
		for _, classifier := range f.Classifiers() {
			want, got := f.Events(t, classifier, twins[0]...), f.Events(t, classifier, twins[1]...)
			if len(want) == 0 || !reflect.DeepEqual(got, want) {
				t.Errorf("%s: the %d events of %s and its like differ", name, len(got), classifier.Types()[0].Name)
			}
		}
	}
}
