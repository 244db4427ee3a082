package readable

import (
	"slices"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

func ledgerEvent(fields string) pipeline.Event {
	return pipeline.Event{LedgerIndex: 1, Payload: []byte(`{"tx_hash":"AB","tx_type":"Payment",` + fields + `}`)}
}

func TestAmountsAreExactAndNoTokenPassesForXRP(t *testing.T) {
	pad := func(code string) string { return code + strings.Repeat("0", 40-len(code)) }
	for fields, want := range map[string]string{
		`"amount":"0"`:                                   "0 XRP",
		`"amount":"1"`:                                   "0.000001 XRP",
		`"amount":"100000000"`:                           "100 XRP",
		`"amount":"99999999999999999"`:                   "99,999,999,999.999999 XRP",
		`"amount":"1","requested_amount":"5000000"`:      "0.000001 XRP",
		`"amount":"1000","currency":"USD","issuer":"r1"`: "1,000 USD",
		`"amount":"9007199254740993","currency":null,"mpt_issuance_id":"0A"`:                          "9,007,199,254,740,993 units of MPT 0A",
		`"price":{"currency":"` + pad("524C555344") + `","issuer":"r1","value":"1234.0000000000001"}`: "1,234.0000000000001 RLUSD",
		`"price":{"currency":"` + pad("585250") + `","issuer":"r1","value":"5"}`:                      "5 of a token named “XRP”",
		`"amount":"5","currency":"XRP","issuer":"r1"`:                                                 "5 of a token named “XRP”",
		`"balance":"-123456.5","currency":"EUR","issuer":"r1"`:                                        "balance -123,456.5 EUR",
		`"changes":[{"currency":"XRP","issuer":null,"delta":"-1500000"}]`:                             "-1.5 XRP",
		`"amount":null`:  "",
		`"amount":"1.5"`: "",
	} {
		if got := Summarize(ledgerEvent(fields)).Amount; got != want {
			t.Errorf("%s: got %q, want %q", fields, got, want)
		}
	}
	if got := Summarize(pipeline.Event{Payload: []byte(`{"amount":"100"}`)}).Amount; got != "" {
		t.Errorf("a host's own amount was read as %q", got)
	}
}

func TestFactsSpellOutFeesAndMemos(t *testing.T) {
	got := Facts(ledgerEvent(`"currency":"USD","fee":"12","source_tag":null,"destination_tag":0,"memos":[{"data":"FF"},{"data_text":"a\u202eb"}]`))[3:]
	want := []Fact{{Name: "fee", Value: "0.000012 XRP"}, {Name: "destination_tag", Value: "0"}, {Name: "memo", Value: "FF"}, {Name: "memo", Value: "a\uFFFDb"}}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestDeepJSONIsNotIndented(t *testing.T) {
	if deep := strings.Repeat("[", 2000) + strings.Repeat("]", 2000); Body([]byte(deep)) != deep {
		t.Error("it was indented")
	}
}

func TestTheMoneyTypesHaveAReadableLine(t *testing.T) {
	const usd = `{"currency":"USD","issuer":"r1","value":"2.5"}`
	for _, c := range []struct {
		eventType, fields string
		want              Summary
	}{
		{"deposit.received", `"via":"payment","asset":"XRP","currency":"XRP","amount":"12500000","destination_tag":0`, Summary{Amount: "12.5 XRP", Asset: "XRP", Tag: "0"}},
		{"deposit.received", `"via":"check","sender":"a","receiver":"b","asset":"USD.r1","amount":"40","destination_tag":null`,
			Summary{Amount: "40 USD", From: "a", To: "b", Asset: "USD.r1", Issuer: "r1", Note: "by check"}},
		{"statement.entry", `"asset":"XRP","delta":"-1000000","fee":"12","balance":"5000000"`, Summary{Amount: "-1 XRP", Asset: "XRP", Note: "fee 0.000012 XRP, balance 5 XRP"}},
		{"token.clawed_back", `"issuer":"i","holder":"h","asset":"0A","amount":"7"`, Summary{Amount: "7 units of MPT 0A", From: "h", To: "i", Asset: "0A"}},
		{"channel.closed", `"refund":"1000000"`, Summary{Amount: "refund 1 XRP"}},
		{"amm.deposited", `"account":"a","pool":"p","amounts":["1000000",` + usd + `]`, Summary{Amount: "1 XRP and 2.5 USD", From: "a", To: "p"}},
		{"amm.swapped", `"pool_received":"1000000","pool_paid":` + usd, Summary{Amount: "1 XRP", Note: "for 2.5 USD"}},
		{"mpt.modified", `"mpt_issuance_id":"0A","issuer":"i","holder":"h","change":"opted_in"`, Summary{From: "i", To: "h", Note: "MPT 0A opted in"}},
		{"transaction.validated", `"result":"tecPATH_DRY"`, Summary{Note: "Payment tecPATH_DRY"}},
	} {
		e := ledgerEvent(c.fields)
		if e.Type = c.eventType; Summarize(e) != c.want {
			t.Errorf("%s: got %+v, want %+v", e.Type, Summarize(e), c.want)
		}
	}
}
