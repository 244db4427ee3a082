package celfilter_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/classifiers/activity"
	"github.com/xrnotifyd/xrnotify/classifiers/balances"
	"github.com/xrnotifyd/xrnotify/classifiers/deposits"
	"github.com/xrnotifyd/xrnotify/classifiers/statements"
	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/route/celfilter"
)

const rlusd = "524C555344000000000000000000000000000000"

var subscribed = append(
	slices.DeleteFunc(xrplevents.New().Types(), func(t pipeline.EventType) bool { return !strings.HasPrefix(t.Name, "payment.") }),
	deposits.New().Types()[0],
)

func check(t *testing.T, expression string, types ...pipeline.EventType) string {
	compiler := celfilter.New()
	if _, err := compiler.Compile(expression); err != nil {
		t.Errorf("%s: %v", expression, err)
	}
	return strings.Join(compiler.(pipeline.FilterChecker).Check(expression, types), "\n")
}

var mistaken = map[string]string{
	`payload.amount >= 1000000`:                                   "payload.amount is a string in payment.xrp, payment.issued, so comparing it with a number fails: put both sides in decimal()",
	`5 < payload["amount"]`:                                       "payload.amount is a string",
	`payload.amount > decimal("5")`:                               "comparing it with a decimal fails",
	`payload.amount > payload.fee`:                                `"9" is more than "10"`,
	`payload.amount == 5`:                                         "never equals a number",
	`payload.amount / 1000000 > 5`:                                "arithmetic needs numbers",
	`payload.amount == "1.50"`:                                    "one spelling",
	`payload.destinationTag == 42`:                                "there is no payload.destinationTag in payment.xrp, payment.issued; did you mean destination_tag?",
	`has(payload.reciever)`:                                       "did you mean receiver?",
	`has(payload.destination_tag)`:                                "test payload.destination_tag != null",
	`payload.destination_tag in ["42"]`:                           "leave out the quotes",
	`payload.destination_tag == -1`:                               "out of its range",
	`payload.partial == "false"`:                                  "never equals a string",
	`payload.sender`:                                              "compare it with something",
	`payload.memos.contains("x")`:                                 "is a list",
	`payload.memos.data == "00"`:                                  "only an object has fields",
	`payload.amount.value == "1"`:                                 "only an object has fields",
	`payload.memos.exists(m, m.text == "x")`:                      "there is no m.text",
	`payload.memos[0].data.contains("invoice")`:                   "the text is in data_text",
	`payload.currency == "USD"`:                                   "there is no payload.currency in payment.xrp, so the filter fails on those events: test has(payload.currency)",
	`has(payload.currency) && payload.currency == "RLUSD"`:        `the ledger spells that currency "` + rlusd,
	`payload.currency in ["USD", "RLUSD"]`:                        rlusd,
	`payload.currency == "` + strings.ToLower(rlusd) + `"`:        `spells that currency "` + rlusd,
	`payload.tx_hash == "` + strings.Repeat("a", 64) + `"`:        "upper case",
	`payload.receiver == "X` + strings.Repeat("7", 46) + `"`:      "classic addresses",
	`event_type == "payment.xpr"`:                                 "did you mean payment.xrp?",
	`event_type.startsWith("nft.") || payload.partial`:            `no subscribed type matches "nft."`,
	`event_type in ["payment.xrp", "payment.*"]`:                  `"payment.*"`,
	`event_type == "payment.xrp" && payload.issuer == "r"`:        "there is no payload.issuer in payment.xrp",
	`network == "Mainnet"`:                                        "lower case",
	`payload.source_tag == 1 && payload.source_tag == 2`:          "cannot be both 1 and 2",
	`payload.sender != "rA" || payload.sender != "rB"`:            "use &&",
	`payload.partial && false`:                                    "false for every event",
	`payload["a\nb"] == 1`:                                        `there is no payload["a\nb"]`,
	`payload.tx_type == "Payment" && payload.destinationTag == 1`: "did you mean",
}

var sound = []string{
	`decimal(payload.amount) >= decimal("1000000") && decimal(payload.fee) < 100`,
	`payload.destination_tag == 42 || payload.destination_tag > 100 || payload.source_tag == null`,
	`has(payload.destination_tag) && payload.destination_tag != null && payload.amount != null`,
	`has(payload.currency) && payload.currency == "` + rlusd + `"`,
	`payload.currency_name == "RLUSD" && event_type == "payment.issued"`,
	`event_type != "payment.issued" || payload.currency in ["USD", "usd"]`,
	`!("issuer" in payload) || "rA" in payload.issuers`,
	`event_type.endsWith("xrp") ? decimal(payload.amount_xrp) > 1 : payload.issuer == "rA"`,
	`event_type.matches("iss") && payload.currency.startsWith("524C")`,
	`(event_type == "payment.xrp" && payload.amount == "1") || (event_type == "payment.issued" && payload.value == "1.5")`,
	`event_id.contains("issued") && payload.issuer == "rA"`,
	`payload.memos.exists(m, m.data_text != null && m.data_text.contains("invoice ") || m.data == "4142")`,
	`payload.memos.map(payload, payload.type).exists(event_type, event_type == "AB")`,
	`size(payload.memos) > 0 && !payload.partial && !has(payload.test) && int(payload.fee) * 2 < 50`,
	`payload.sender != payload.receiver && payload.sender + payload.receiver != "" && payload.sequence % 2 == 0`,
	`timestamp(timestamp) - duration("1h") > timestamp(0) && network == "mainnet" && ledger_index > 5`,
	`decimal(payload.amount) > payload.sequence && payload.sequence > 1.5`,
}

func TestAFilterThatCannotDoWhatItSeemsToIsWarnedOf(t *testing.T) {
	for expression, want := range mistaken {
		if got := check(t, expression, subscribed[:2]...); !strings.Contains(got, want) {
			t.Errorf("%s\n got %s\nwant %s", expression, got, want)
		}
	}
	for expression, want := range map[string]string{
		`payload.asset == "RLUSD.rA"`:        `"` + rlusd + `.rA"`,
		`payload.asset.startsWith("RLUSD.")`: rlusd,
		`payload.asset == "USD"`:             `"USD.r…"`,
	} {
		if got := check(t, expression, subscribed[2]); !strings.Contains(got, want) {
			t.Errorf("%s\n got %s\nwant %s", expression, got, want)
		}
	}
}

func TestARightFilterGetsNoWarning(t *testing.T) {
	for _, expression := range sound {
		if got := check(t, expression, subscribed[:2]...); got != "" {
			t.Errorf("%s: %s", expression, got)
		}
	}
	for _, expression := range []string{
		`has(payload.taker_gets) && type(payload.taker_gets) == map && payload.taker_gets.currency == "USD"`,
		`payload.tx_type == "Payment" && decimal(payload.amount) > 5`,
		`event_type == "account.settings_changed" && has(payload.changes.domain)`,
		`event_type == "` + subscribed[2].Name + `" && (payload.asset in ["XRP", "USD.rA", "` + rlusd + `.rA"] || payload.asset.startsWith("USD.") || payload.asset.contains("rAbcd"))`,
	} {
		if got := check(t, expression, append(xrplevents.New().Types(), subscribed[2])...); got != "" {
			t.Errorf("%s: %s", expression, got)
		}
	}
}

func TestAFilterOnWhatASampleHoldsGetsNoWarning(t *testing.T) {
	compiler := celfilter.New().(pipeline.FilterChecker)
	for _, classifier := range []pipeline.Classifier{xrplevents.New(), balances.New(), deposits.New(), statements.New(), activity.New()} {
		for _, eventType := range classifier.Types() {
			var fields map[string]json.RawMessage
			if err := json.Unmarshal(eventType.Sample, &fields); err != nil {
				t.Fatal(err)
			}
			// The mistake at the end shows that the rest was checked.
			expression := ""
			for name, value := range fields {
				if value[0] != '{' && value[0] != '[' {
					expression += fmt.Sprintf("payload.%s == %s && ", name, value)
				}
			}
			got := compiler.Check(expression+"payload.txHash != null", []pipeline.EventType{eventType})
			if len(got) != 1 || !strings.Contains(got[0], "did you mean tx_hash?") {
				t.Errorf("%s: %q", eventType.Name, got)
			}
		}
	}
}

func TestAHostsSchemaIsTakenAtItsWord(t *testing.T) {
	const open = `{"properties":{"userId":{"type":"string"},"currency":{"type":"string"},"any":true,"status":{"enum":["Done",1]}}}`
	for _, c := range []struct{ schema, expression, want string }{
		{open, `payload.other == 1 && payload.currency == "USDC" && payload.any.x > 1 && payload.status in [1]`, ""},
		{open, `payload.user_id == "1"`, "there is no payload.user_id in own; did you mean userId?"},
		{open, `payload.status == "done"`, `payload.status is never "done" in own: it is one of [Done 1]`},
		{`{"properties":{},"additionalProperties":false}`, `payload.other == 1`, "there is no payload.other in own"},
		{`{"$ref":"#/$defs/a"}`, `payload.a.b[0] > 1`, ""},
		{``, `payload.a.b[0] > 1`, ""},
	} {
		if got := check(t, c.expression, pipeline.EventType{Name: "own", Schema: []byte(c.schema)}); got != c.want {
			t.Errorf("%s\n got %s\nwant %s", c.expression, got, c.want)
		}
	}
}
