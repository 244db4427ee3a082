package xrplevents_test

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	f "github.com/xrnotifyd/xrnotify/classifiers/internal/fixture"
	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

func run(t *testing.T, cases []f.Case) {
	t.Helper()
	f.Run(t, xrplevents.New(), xrplevents.Schema(), cases)
}

func TestWhatIsUnknownIsNotAFault(t *testing.T) {
	run(t, []f.Case{
		{Name: "a pseudo-transaction with no account", Tx: f.Tx{Type: "UNLModify", Fields: `"Account":""`, Nodes: []string{f.Modified("NegativeUNL", 1, `"Flags":0`, "")}}},
		{Name: "a node with no fields", Tx: f.Tx{Type: "TrustSet", Nodes: []string{`{"ModifiedNode":{"LedgerEntryType":"RippleState","LedgerIndex":"$id(01)$"}}`}}},
		{
			Name: "an unknown type, with an unknown entry and a known one",
			Tx: f.Tx{Type: "Teleport", Fields: `"Amount":[1]`, Nodes: []string{
				f.Created("Portal", 1, `"Balance":true`), f.Created("AccountRoot", 2, `"Account":"$bob"`),
			}},
			Want: one("account.created", `"tx_type":"Teleport"`, ""),
		},
	})
}

func TestAMalformedFieldWithholdsOnlyTheTypeThatNeedsIt(t *testing.T) {
	good := f.Modified("Offer", 1, offer("$bob", 3, "1", "1"), sides("2", "2"))
	bad := f.Modified("Offer", 2, offer("$bob", 4, "one", "1"), sides("2", "2"))
	run(t, []f.Case{
		{Name: "an offer", Tx: pay(`"Amount":"5"`, "", good, bad), Want: one("payment.xrp", `"amount":"5"`, ""), Error: f.Hash + " in ledger 80000000: dex.offer_partial: value of TakerGets"},
		{Name: "drops with a fraction", Tx: pay(`"Amount":"1.5"`, ""), Error: "Amount of the transaction is not a whole amount"},
		{Name: "an amount as a number", Tx: pay(`"Amount":5`, ""), Error: "Amount of the transaction"},
		{Name: "a tag out of range", Tx: pay(`"Amount":"5","DestinationTag":4294967296`, ""), Error: "DestinationTag"},
		{Name: "a bad delivered amount", Tx: pay(`"Amount":"5"`, `"delivered_amount":"some"`), Error: "delivered_amount"},
		{Name: "no destination", Tx: f.Tx{Type: "Payment", Fields: `"Amount":"5"`}, Error: "has no Destination"},
		{Name: "a node of no kind", Tx: pay(`"Amount":"5"`, "", `{}`), Error: "LedgerEntryType"},
	})
}

func TestARecordWithOnlyDataCarriesItsOwnEnvelope(t *testing.T) {
	tx := pay(`"Amount":"5","Memos":[{"Memo":{"MemoData":"3C263E"}}]`, "")
	// A queue's position and time say nothing about the ledger.
	events := classifyAll(t, []pipeline.Record{{ID: "message-1", LedgerIndex: 3, Time: time.Now(), Data: tx.Record().Data}})
	want := `{"event_id":"xrpl:80000000:` + f.Hash + `:payment.xrp","event_type":"payment.xrp","ledger_index":80000000,` +
		`"timestamp":"2024-01-15T14:23:07Z","network":"mainnet","payload":{`
	if body := string(events[0].AppendEnvelope(nil, "")); !strings.HasPrefix(body, want) || !strings.Contains(body, `"<&>"`) {
		t.Errorf("body = %s", body)
	}

	unvalidated := strings.Replace(tx.JSON(), `"validated":true`, `"validated":false`, 1)
	events, err := xrplevents.New().Classify(t.Context(), pipeline.Record{Data: []byte(unvalidated)})
	if len(events) != 0 || !errors.Is(err, ledger.ErrUnvalidated) {
		t.Errorf("an unvalidated transaction gave %d events and the error %v", len(events), err)
	}
}

func TestTheOrderOfNodesChangesNoEvent(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		var nodes []string
		for id := range byte(rapid.IntRange(1, 12).Draw(rt, "offers")) {
			previous := rapid.SampledFrom([]string{"", sides("9", "9")}).Draw(rt, "previous")
			nodes = append(nodes, f.Deleted("Offer", id, offer("$bob", int(id), "1", "1"), previous))
		}
		want := classifyAll(t, []pipeline.Record{pay(`"Amount":"5"`, "", nodes...).Record()})
		got := classifyAll(t, []pipeline.Record{pay(`"Amount":"5"`, "", rapid.Permutation(nodes).Draw(rt, "order")...).Record()})
		ids := map[string]bool{}
		for _, event := range got {
			ids[event.ID] = true
		}
		if !reflect.DeepEqual(got, want) || len(ids) != len(nodes)+1 {
			rt.Fatalf("%d nodes gave %d distinct ids, or events that depend on their order", len(nodes), len(ids))
		}
	})
}

func TestAPartialPaymentNeverCreditsMoreThanArrived(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		stated := rapid.Int64Range(2, 1e17).Draw(rt, "stated")
		arrived := rapid.Int64Range(1, stated-1).Draw(rt, "arrived")
		meta := rapid.SampledFrom([]string{
			"", `"delivered_amount":"unavailable"`, fmt.Sprintf(`"delivered_amount":"%d"`, arrived),
			fmt.Sprintf(`"DeliveredAmount":"%d","delivered_amount":"%d"`, arrived, stated),
		}).Draw(rt, "meta")
		field := rapid.SampledFrom([]string{"Amount", "DeliverMax"}).Draw(rt, "field")
		tx := early(pay(fmt.Sprintf(`%s%q:"%d"`, partial, field, stated), meta, f.XRP(1, "$bob", 10, 10+arrived)))
		var p xrplevents.Payment
		if err := classifyAll(t, []pipeline.Record{tx.Record()})[0].Decode(&p); err != nil {
			rt.Fatal(err)
		}
		if p.Amount != fmt.Sprint(arrived) || !p.Partial || *p.AmountXRP != fmt.Sprintf("%d.%06d", arrived/1e6, arrived%1e6) {
			rt.Fatalf("%d of %d arrived, and the payload is %+v", arrived, stated, p)
		}
	})
}

func FuzzClassify(fz *testing.F) {
	for _, tx := range []f.Tx{
		pay(partial+`"Amount":`+f.MPT("9"), "", f.Holding(1, "$bob", `"MPTAmount":"8"`, ""), f.Outstanding(2, "0", "8")),
		early(pay(partial+`"Amount":`+f.USD("1e3", "$bob"), "", f.Dollars(1, "$bob", "$gate", "0", "2"), f.XRP(2, "$alice", 50, 38))),
		{Type: "OfferCreate", Fields: sides("1", "1"), Nodes: []string{f.Modified("Offer", 1, offer("$bob", 3, "1", "1"), sides("2", "2"))}},
		{Type: "NFTokenMint", Nodes: []string{f.Created("NFTokenPage", 1, tokens(1, 1, -1)), nftOffer(2, "01", "$bob", "")}},
		{Type: "TrustSet", Nodes: []string{f.Dollars(1, "$bob", "$gate", "0", "2")}},
		{Type: "AMMDeposit", Fields: `"Paths":[[{"currency":"usd"}]],"AssetsMaximum":"10e900"`, Nodes: []string{f.Created("AMM", 1, `"Account":"$bank"`)}},
	} {
		fz.Add(tx.Record().Data)
	}
	classifiers := f.Classifiers()
	schema := f.Compile(fz, f.Schema())
	fz.Fuzz(func(t *testing.T, data []byte) {
		for _, classifier := range classifiers {
			events, _ := classifier.Classify(t.Context(), pipeline.Record{Data: data})
			for _, event := range events {
				f.Validate(t, schema, event)
				if slices.Contains(event.Accounts, "") {
					t.Errorf("%s involves an empty account", event.ID)
				}
			}
		}
	})
}
