package ledger_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/recorded"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/synth"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

func payment(t testing.TB, index int, more, result string) codec.Transaction {
	t.Helper()
	tx, err := synth.Transaction(
		fmt.Appendf(nil, `{"TransactionType":"Payment","Account":%q,"Destination":%q,"Amount":"5","Fee":"12","Sequence":%d%s}`,
			ledger.EncodeAddress([20]byte{1}), ledger.EncodeAddress([20]byte{2}), index+1, more),
		fmt.Appendf(nil, `{"TransactionIndex":%d,"TransactionResult":%q,"AffectedNodes":[]}`, index, result))
	if err != nil {
		t.Fatal(err)
	}
	return tx
}

func build(t testing.TB, transactions ...codec.Transaction) synth.Ledger {
	t.Helper()
	l, err := synth.NewLedger(codec.Header{Index: 9, CloseTime: codec.Seconds(closed)}, transactions...)
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func TestABinaryLedgerThatWasChangedIsRefused(t *testing.T) {
	a, b, c := payment(t, 0, "", "tesSUCCESS"), payment(t, 1, "", "tecPATH_DRY"), payment(t, 2, "", "tesSUCCESS")
	honest := build(t, a, b)
	with := func(transactions ...codec.Transaction) []byte {
		return synth.Ledger{Header: honest.Header, Transactions: transactions}.Reply(1)
	}
	replace := func(old, other any) []byte {
		return bytes.Replace(honest.Reply(2), fmt.Append(nil, old), fmt.Append(nil, other), 1)
	}
	for name, reply := range map[string][]byte{
		"one left out":      with(a),
		"all left out":      with(),
		"one added":         with(a, b, c),
		"one twice":         with(a, b, b),
		"a field":           with(a, payment(t, 1, `,"DestinationTag":1`, "tecPATH_DRY")),
		"the metadata":      with(a, payment(t, 1, "", "tesSUCCESS")),
		"a zero root":       synth.Ledger{Header: build(t).Header, Transactions: honest.Transactions}.Reply(2),
		"an id":             replace(a.ID, c.ID),
		"the header":        replace(`"0000000900`, `"0000000901`),
		"the ledger's hash": replace(honest.Header.Hash(), a.ID),
	} {
		_, err := ledger.Decode(reply)
		records, again := ledger.DecodeRecords(reply, "")
		if !errors.Is(err, ledger.ErrHashMismatch) || !strings.HasPrefix(err.Error(), "ledger 9: ") || again == nil || len(records) > 0 {
			t.Errorf("%s gave %v, and %d records with %v", name, err, len(records), again)
		}
	}
	for want, reply := range map[string][]byte{
		"that of ledger 9":        replace(`"ledger_index":9`, `"ledger_index":10`),
		"no list of transactions": honest.HeaderReply(),
		"tx_blob is not hex":      replace(`"tx_blob":"12`, `"tx_blob":"1x`),
		"119 bytes":               replace(`"00000009`, `"0000000009`),
		"not validated":           replace(`"validated":true`, `"validated":false`),
	} {
		if _, err := ledger.Decode(reply); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestWhatCannotBeDecodedTroublesOnlyItsTransaction(t *testing.T) {
	newType, noMeta := payment(t, 0, "", "tesSUCCESS"), payment(t, 2, "", "tesSUCCESS")
	newType, _ = codec.NewTransaction(append(newType.Blob, 0x01, 99, 0), newType.Meta)
	noMeta.Meta = []byte{0xff}
	l := decode(t, build(t, newType, payment(t, 1, "", "tesSUCCESS"), noMeta, payment(t, 3, "", "Unknown250")).Reply(1))
	if err := l.Check(); err != nil {
		t.Fatal(err)
	}
	for i, want := range []string{"its type is unknown", "payment.xrp", "decode the metadata", ""} {
		r := l.Records("mainnet")[i]
		for _, r := range []pipeline.Record{r, {Data: r.Data}} {
			events, err := classifiers[0].Classify(t.Context(), r)
			got := ""
			switch {
			case err != nil && len(events) == 0 && strings.Contains(err.Error(), l.Transactions[i].Hash):
				got = err.Error()
			case len(events) > 0:
				got = events[0].Type
			}
			if !strings.Contains(got, want) || want == "" && (got != "" || err != nil) || !json.Valid(r.Data) {
				t.Errorf("transaction %d gave %q and %v, want %q", i, got, err, want)
			}
		}
	}
	if data := string(l.Records("")[3].Data); !strings.Contains(data, `"Unknown250"`) || !strings.Contains(data, `"meta_blob"`) {
		t.Errorf("a later release could not name the result in %s", data)
	}
}

// Hosts' classifiers and plugins read these from Data.
func TestBinaryHasTheFieldsThatServersDerive(t *testing.T) {
	for _, c := range []struct {
		index, closed uint32
		result, want  string
	}{
		{9, 800000000, "tesSUCCESS", "5"}, {4594095, 1, "tesSUCCESS", "5"}, {4594094, 1, "tesSUCCESS", "unavailable"}, {4594095, 1, "tecPATH_DRY", ""},
	} {
		l, _ := synth.NewLedger(codec.Header{Index: c.index, CloseTime: c.closed}, payment(t, 0, "", c.result))
		var got struct {
			Fields struct{ Amount, DeliverMax string } `json:"tx_json"`
			Meta   struct {
				Delivered string `json:"delivered_amount"`
			}
			Hash codec.Hash
		}
		data := decode(t, l.Reply(1)).Records("")[0].Data
		if err := json.Unmarshal(data, &got); err != nil || got.Meta.Delivered != c.want || got.Fields.Amount != "5" || got.Fields.DeliverMax != "5" || got.Hash != l.Transactions[0].ID {
			t.Errorf("%+v gave %s and %v", c, data, err)
		}
	}
}

func TestAListThatContradictsItsLedgerIsRefused(t *testing.T) {
	rooted := func(digit string, transactions ...string) string {
		return `{"transaction_hash":"` + strings.Repeat(digit, 64) + `",` + bare(transactions...)[1:]
	}
	for want, text := range map[string]string{
		"transaction_hash is zero":     rooted("0", listedV1(0)),
		"transaction_hash is not zero": rooted("A"),
		"twice":                        rooted("A", listedV2(0), strings.Replace(listedV2(1), hash(1), hash(0), 1)),
	} {
		l, err := ledger.Decode([]byte(text))
		if err == nil {
			err = l.Check()
		}
		records, fromFile := ledger.DecodeRecords([]byte("["+reply(text)+"]"), "")
		_, fromRecord := ledger.TransactionsOf(pipeline.Record{Data: []byte(text)})
		_, alone := ledger.DecodeReply([]byte(text), "")
		for _, err := range []error{err, fromFile, fromRecord, alone} {
			if err == nil || !strings.Contains(err.Error(), want) || len(records) > 0 {
				t.Errorf("got %d records and %v, want %q", len(records), err, want)
			}
		}
	}
}

func TestOnlyAWholeLedgerMakesAWholeBatch(t *testing.T) {
	for text, whole := range map[string]bool{
		bare(listedV1(1), listedV1(0)): true,
		bare(listedV1(1)):              false,
		listedV2(0):                    false,
		"[" + listedV2(0) + "]":        false,
		`{"account":"r","transactions":[` + listedV2(0) + `]}`: false,
	} {
		if got, err := ledger.DecodeReply([]byte(text), ""); err != nil || got.Batch.Whole != whole || got.Batch.SharesTime || got.Batch.Verified != pipeline.VerifiedNone {
			t.Errorf("%s gave %+v and %v", text, got.Batch, err)
		}
	}
	in2015 := strings.Replace(bare(listedV1(0)), "758643787", "474575280", 1) // when ledgers shared close times
	if got, err := ledger.DecodeReply([]byte(in2015), ""); err != nil || !got.Batch.Whole || !got.Batch.SharesTime {
		t.Errorf("an early ledger gave %+v and %v", got.Batch, err)
	}
	for parent, shares := range map[string]bool{"758643786": false, "758643787": true} {
		text := strings.Replace(bare(listedV1(0)), `"close_time"`, `"parent_close_time":`+parent+`,"close_time"`, 1)
		if got, err := ledger.DecodeReply([]byte(text), ""); err != nil || got.Batch.SharesTime != shares {
			t.Errorf("with a parent that closed at %s, it gave %+v and %v", parent, got.Batch, err)
		}
	}
}

func TestALedgerSavedByPHPGivesTheSameEvents(t *testing.T) {
	changed := 0
	for _, data := range slices.Concat(recorded.Values(t, "money/json.jsonl"), recorded.Values(t, "ledgers/standalone-v1.jsonl")) {
		saved := bytes.ReplaceAll(data, []byte("{}"), []byte("[]"))
		if bytes.Equal(saved, data) {
			continue
		}
		changed++
		records := decode(t, data).Records("")
		for i, r := range decode(t, saved).Records("") {
			if got, want := envelopes(classify(t, r)), envelopes(classify(t, records[i])); !bytes.Equal(got, want) {
				t.Errorf("got %s, want %s", got, want)
			}
		}
	}
	if changed == 0 {
		t.Error("no ledger had an empty object")
	}
	if nodes := decode(t, []byte(bare(listedV1(0)))).Transactions[0].Meta.Get("AffectedNodes"); !nodes.IsArray() || nodes.IsObject() {
		t.Error("an empty list was taken for an object")
	}
}

// Whatever the bytes hold, a ledger with true hashes is read, and each record
// reads the same again from its Data.
func FuzzBinaryTransaction(f *testing.F) {
	tx := payment(f, 0, `,"Memos":[{"Memo":{"MemoData":"AB"}}]`, "tesSUCCESS")
	f.Add(tx.Blob, tx.Meta)
	f.Fuzz(func(t *testing.T, blob, meta []byte) {
		tx, err := codec.NewTransaction(blob, meta)
		if err != nil {
			return
		}
		r := decode(t, build(t, tx).Reply(2)).Records("")[0]
		for _, c := range classifiers {
			first, err := c.Classify(t.Context(), r)
			second, again := c.Classify(t.Context(), pipeline.Record{Data: r.Data})
			if !bytes.Equal(envelopes(first), envelopes(second)) || (err == nil) != (again == nil) {
				t.Errorf("%s gave %v, and then %v", r.Data, err, again)
			}
		}
	})
}
