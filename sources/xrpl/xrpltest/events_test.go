package xrpltest_test

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/classifiers/activity"
	"github.com/xrnotifyd/xrnotify/classifiers/balances"
	"github.com/xrnotifyd/xrnotify/classifiers/deposits"
	"github.com/xrnotifyd/xrnotify/classifiers/statements"
	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

func classify(t *testing.T, classifier pipeline.Classifier, version int, ledgers ...xrpltest.Ledger) []pipeline.Event {
	t.Helper()
	var all []pipeline.Event
	for _, l := range ledgers {
		for _, record := range decode(t, l.JSON(version)).Records("mainnet") {
			events, err := classifier.Classify(t.Context(), record)
			if err != nil {
				t.Fatalf("%v in %s", err, record.Data)
			}
			all = append(all, events...)
		}
	}
	return all
}

func TestTheFirstLedgersReachEveryTypeInBothVersions(t *testing.T) {
	for seed := range uint64(5) {
		ledgers := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Seed: seed}).Take(9)
		for classifier, within := range map[pipeline.Classifier]int{xrplevents.New(): 3, balances.New(): 3, deposits.New(): 1, statements.New(): 1, activity.New(): 5} {
			if !reflect.DeepEqual(classify(t, classifier, 1, ledgers...), classify(t, classifier, 2, ledgers...)) {
				t.Errorf("seed %d: the API versions give different events", seed)
			}
			seen := map[string]bool{}
			for _, event := range classify(t, classifier, 2, ledgers[:within]...) {
				seen[event.Type] = true
			}
			for _, eventType := range classifier.Types() {
				if !seen[eventType.Name] {
					t.Errorf("seed %d: no %s", seed, eventType.Name)
				}
			}
		}
	}
}

func TestScriptedPaymentsChainWithinTheLedgersDigits(t *testing.T) {
	a, b := xrpltest.Address("a"), xrpltest.Address("b")
	g := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: xrpltest.ScriptedOnly})
	for _, p := range []xrpltest.Payment{
		{From: a, To: b, Amount: "0.123456789", Currency: "USD", Issuer: a},
		{From: b, To: a, Amount: "7", Delivered: "2", Currency: "USD", Issuer: b}, // the same line, from its other side
		{From: b, To: a, Amount: "7", Currency: "USD", Issuer: a, Fail: true},
	} {
		if _, err := g.Pay(p); err != nil {
			t.Fatal(err)
		}
	}
	var got []string
	for _, event := range classify(t, statements.New(), 2, g.Next()) {
		var e statements.Entry
		if err := event.Decode(&e); err == nil && e.Account == b && e.Asset != "XRP" {
			got = append(got, e.PreviousBalance, e.Balance)
		}
	}
	if want := "1000000000 1000000000.123457 1000000000.123457 999999998.123457"; strings.Join(got, " ") != want {
		t.Errorf("the balances went %v, want %s", got, want)
	}
}

func TestAScriptedPaymentGivesItsOneEvent(t *testing.T) {
	alice, exchange, bank := xrpltest.Address("alice"), xrpltest.Address("exchange"), xrpltest.Address("bank")
	for name, c := range map[string]struct {
		payment xrpltest.Payment
		want    []string // parts of the payload; none for no event
	}{
		"a tag of zero": {xrpltest.Payment{Amount: "5000000", DestinationTag: new(uint32)}, []string{`"amount":"5000000"`, `"destination_tag":0`}},
		"a partial token payment": {
			xrpltest.Payment{Amount: "1000", Currency: "USD", Issuer: bank, Delivered: "0.001"},
			[]string{`"amount":"0.001"`, `"requested_amount":"1000"`, `"partial":true`, `"issuer":"` + bank},
		},
		"a token from its issuer": {xrpltest.Payment{Amount: "7.5", Currency: "EUR", Issuer: alice}, []string{`"amount":"7.5"`}},
		"a script tag":            {xrpltest.Payment{Amount: "1", Memo: "<script>"}, []string{fmt.Sprintf(`"data":"%X"`, "<script>")}},
		"NUL and invalid UTF-8":   {xrpltest.Payment{Amount: "1", Memo: "\x00\xc3\x28"}, []string{`"data":"00C328"`, `"data_text":null`}},
		"a failure":               {xrpltest.Payment{Amount: "1", Fail: true}, nil},
		"too much XRP":            {xrpltest.Payment{Amount: "900000000000000"}, nil},
		"too many tokens":         {xrpltest.Payment{Amount: "2000000000", Currency: "USD", Issuer: bank}, nil},
	} {
		t.Run(name, func(t *testing.T) {
			g := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: xrpltest.ScriptedOnly})
			c.payment.From, c.payment.To = alice, exchange
			hash, err := g.Pay(c.payment)
			if err != nil {
				t.Fatal(err)
			}
			events := classify(t, xrplevents.New(), 2, g.Next())
			if len(events) != min(len(c.want), 1) {
				shown, _ := json.Marshal(events)
				t.Fatalf("got %s", shown)
			}
			for _, part := range c.want {
				if e := events[0]; !strings.Contains(string(e.Payload), part) || !strings.Contains(e.ID, hash) || e.Receiver != exchange {
					t.Errorf("want %s in %s %s", part, e.ID, e.Payload)
				}
			}
		})
	}
}
