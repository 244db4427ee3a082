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
