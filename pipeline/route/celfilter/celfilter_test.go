package celfilter_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/route/celfilter"
)

var payment = pipeline.Event{
	ID: "e1", Type: "payment.xrp", LedgerIndex: 7, Network: "mainnet", Time: time.Date(2024, 1, 15, 14, 23, 7, 0, time.UTC),
	Payload: []byte(`{"amount":"9007199254740993","tag":0,"source_tag":null,"percent":10.5,"memos":[{"text":"hi"}],"partial":false,"word":"x"}`),
}

func TestExpressions(t *testing.T) {
	compiler := celfilter.New()
	nested := strings.Repeat("[1,2,3,4,5,6,7,8,9].all(x, ", 8) + "x > 0" + strings.Repeat(")", 8)
	for expression, want := range map[string]string{
		`decimal(payload.amount) > decimal("9007199254740992")`:      "true", // equal as floats
		`decimal(payload.amount) == decimal("9007199254740993.000")`: "true",
		`decimal(payload.amount) != decimal("9007199254740993")`:     "false",
		`decimal(payload.amount) <= 1000000`:                         "false",
		`decimal(payload.percent) >= decimal(10)`:                    "true",
		`payload.tag == 0 && payload.source_tag == null`:             "true",
		`payload.percent > 10 && !payload.partial`:                   "true",
		`payload.memos.exists(m, m.text == "hi")`:                    "true",
		`has(payload.issuer) && payload.issuer == "r"`:               "false",
		`event_id == "e1" && event_type.startsWith("payment.") && ledger_index == 7 && network == "mainnet" && webhook_id == "wh_1"`: "true",
		`timestamp(timestamp) < timestamp("2025-01-01T00:00:00Z")`:                                                                   "true",

		`payload.issuer == "r"`:     "fails: no such key",
		`decimal(payload.word) > 0`: "fails: \"x\" is not a decimal",
		`payload.word`:              "fails: the expression gave neither",
		nested:                      "fails: operation cancelled: actual cost limit",

		`payload.amount >`: "refused: line 1, column 17",
		`amount > 5`:       "refused: line 1, column 1: undeclared reference to 'amount'",
		`ledger_index + 1`: "refused: the expression must be true or false",
		`decimal(payload.amount) > decimal("1,000")`:                        `refused: line 1, column 35: "1,000" is not a decimal`,
		`decimal("1e999999") > 0`:                                           "refused: line 1",
		`payload.amount >= "9000000"`:                                       "refused: line 1, column 19: this compares text",
		`"0.5" < payload["amount"]`:                                         "refused: line 1, column 1: this compares text",
		`timestamp < "2025" && payload.word > "a" && payload.amount != "1"`: "true",
		`decimal("NaN") > 0`:                                                "refused: line 1",
	} {
		var got string
		if filter, err := compiler.Compile(expression); err != nil {
			got = "refused: " + err.Error()
		} else if matched, err := filter(payment, "wh_1"); err != nil {
			got = "fails: " + err.Error()
		} else {
			got = fmt.Sprint(matched)
		}
		if !strings.HasPrefix(got, want) {
			t.Errorf("%s\n got %s\nwant %s", expression, got, want)
		}
	}
}

func Example() {
	filter, err := celfilter.New().Compile(`decimal(payload.amount) >= decimal("1000000")`)
	if err != nil {
		panic(err)
	}
	for _, drops := range []string{"999999", "1000000"} {
		fmt.Println(filter(pipeline.Event{Payload: []byte(`{"amount":"` + drops + `"}`)}, ""))
	}
	// Output:
	// false <nil>
	// true <nil>
}
