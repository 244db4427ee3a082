package ledger_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

var closed = time.Date(2024, 1, 15, 14, 23, 7, 0, time.UTC)

const fields = `"TransactionType":"Payment","Fee":"12"`

func hash(index int) string { return fmt.Sprintf("%064X", 0xF0-index) }

func meta(index int) string {
	return fmt.Sprintf(`{"TransactionIndex":%d,"TransactionResult":"tesSUCCESS","AffectedNodes":[]}`, index)
}

func listedV1(index int) string {
	return fmt.Sprintf(`{%s,"hash":%q,"metaData":%s}`, fields, strings.ToLower(hash(index)), meta(index))
}

func listedV2(index int) string {
	return fmt.Sprintf(`{"tx_json":{%s},"hash":%q,"meta":%s,"validated":true,"ledger_index":9,"close_time_iso":"2024-01-15T14:23:07Z"}`,
		fields, hash(index), meta(index))
}

func bare(transactions ...string) string {
	return `{"ledger_index":"9","ledger_hash":"aa","parent_hash":"BB","close_time":758643787,"closed":true,"transactions":[` +
		strings.Join(transactions, ",") + `]}`
}

func reply(header string) string {
	return `{"ledger":` + header + `,"ledger_index":9,"validated":true}`
}

func TestEveryFormOfALedgerReadsTheSame(t *testing.T) {
	v1, v2 := bare(listedV1(1), listedV1(0)), strings.Replace(bare(listedV2(1), listedV2(0)), `"9"`, "9", 1)
	for name, text := range map[string]string{
		"bare": v1, "v1": reply(v1), "v2": reply(v2), "wrapped": `{"id":1,"result":` + reply(v2) + `,"status":"success"}`,
	} {
		l, err := ledger.Decode([]byte(text))
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if l.Index != 9 || l.Hash != "AA" || l.ParentHash != "BB" || !l.CloseTime.Equal(closed) || l.Validated != (name != "bare") || l.Check() != nil {
			t.Errorf("%s: %+v", name, l)
		}
		records := l.Records("testnet")
		if len(records) != 2 {
			t.Fatalf("%s: %d records", name, len(records))
		}
		for i, r := range records {
			if data := string(r.Data); r.ID != hash(i) || r.Network != "testnet" || data != listedV1(i) && data != listedV2(i) {
				t.Errorf("%s: record %d is %s with %s", name, i, r.ID, r.Data)
			}
			r.Decoded = nil // as in the quarantine
			checkOnlyTransaction(t, name, r, i)
		}
	}
}

func checkOnlyTransaction(t *testing.T, name string, r pipeline.Record, index int) {
	t.Helper()
	found, err := ledger.TransactionsOf(r)
	if err != nil || len(found) != 1 {
		t.Fatalf("%s: %d transactions, and the error %v", name, len(found), err)
	}
	tx := found[0]
	fee, _ := tx.Fields.Get("Fee").Text()
	if tx.Hash != hash(index) || tx.LedgerIndex != 9 || !tx.CloseTime.Equal(closed) || fee != "12" || string(tx.Meta.Raw()) != meta(index) {
		t.Errorf("%s: %+v", name, tx)
	}
}

func TestEveryFormOfALoneTransactionReadsTheSame(t *testing.T) {
	inner := fmt.Sprintf(`%s,"hash":%q,"date":758643787`, fields, hash(0))
	for name, text := range map[string]string{
		"tx v1":         `{"result":{` + inner + `,"ledger_index":9,"validated":true,"meta":` + meta(0) + `}}`,
		"tx v2":         listedV2(0),
		"stream v1":     `{"type":"transaction","ledger_index":9,"validated":true,"transaction":{` + inner + `},"meta":` + meta(0) + `}`,
		"account_tx v1": `{"account":"r","transactions":[{"tx":{` + inner + `,"inLedger":9},"validated":true,"meta":` + meta(0) + `}]}`,
		"account_tx v2": `{"result":{"account":"r","validated":true,"transactions":[` + listedV2(0) + `]}}`,
		"array":         `[{"type":"ledgerClosed"},{"result":{}},` + listedV2(0) + `]`,
	} {
		checkOnlyTransaction(t, name, pipeline.Record{Data: []byte(text)}, 0)
	}
}

func TestAnUnvalidatedLedgerIsToldApart(t *testing.T) {
	for _, text := range []string{
		strings.Replace(reply(bare(listedV1(0))), `"validated":true`, `"validated":false`, 1),
		strings.Replace(bare(), `"closed":true`, `"closed":false`, 1),
		`{"result":{"ledger":{"parent_hash":"BB","transactions":[{` + fields + `}]},"ledger_current_index":9}}`,
	} {
		if _, err := ledger.Decode([]byte(text)); !errors.Is(err, ledger.ErrUnvalidated) {
			t.Errorf("%s gave %v", text, err)
		}
	}
}

func TestAnUnusableLedgerIsRefusedWithItsCause(t *testing.T) {
	without := func(name string) string { return strings.Replace(bare(listedV1(0)), `"`+name+`"`, `"other"`, 1) }
	for text, want := range map[string]string{
		without("hash"):                        "transactions[0]: the transaction has no hash",
		without("metaData"):                    "has no metadata",
		without("TransactionIndex"):            "has no TransactionIndex",
		without("close_time"):                  "close_time",
		without("ledger_index"):                "ledger_index",
		without("transactions"):                `"transactions": true`,
		bare(`"` + hash(0) + `"`):              `"expand": true`,
		bare(`{"tx_blob":"12","meta":"20"}`):   `"binary": false`,
		`{"result":{"error":"lgrNotFound"}}`:   "lgrNotFound",
		listedV2(0):                            "not a ledger",
		bare(listedV1(0))[:90]:                 "malformed JSON at byte 90",
		bare() + "x":                           "malformed JSON",
		"":                                     "malformed JSON",
		strings.Repeat("[", ledger.MaxDepth+1): "deeper than 64",
	} {
		_, err := ledger.Decode([]byte(text))
		if err == nil || !strings.Contains(err.Error(), want) || errors.Is(err, ledger.ErrUnvalidated) {
			t.Errorf("%s gave %v, want %q", text, err, want)
		}
	}
}

func TestAMalformedFieldDoesNotFailItsLedger(t *testing.T) {
	l, err := ledger.Decode([]byte(bare(listedV1(0), strings.Replace(listedV1(1), `"12"`, `[{},"x"]`, 1))))
	if err != nil || len(l.Transactions) != 2 || !l.Transactions[1].Fields.Get("Fee").IsArray() {
		t.Errorf("got %+v and %v", l, err)
	}
}

func TestCheckFindsGapsAndRepeats(t *testing.T) {
	for want, text := range map[string]string{
		"no transaction with index 1":   bare(listedV1(0), listedV1(2)),
		"no transaction with index 0":   bare(listedV1(1)),
		"two transactions with index 0": bare(listedV1(0), listedV1(0)),
	} {
		l, err := ledger.Decode([]byte(text))
		if err != nil {
			t.Fatal(err)
		}
		if err := l.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestOneBadElementDoesNotHideTheOthers(t *testing.T) {
	pending := strings.Replace(listedV2(1), "true", "false", 1)
	records, err := ledger.DecodeRecords([]byte(`{"account":"r","transactions":[`+listedV2(0)+","+pending+","+listedV2(2)+`]}`), "mainnet")
	if len(records) != 2 || !errors.Is(err, ledger.ErrUnvalidated) || !strings.HasPrefix(err.Error(), "transactions[1]: ") {
		t.Errorf("got %d records and %v", len(records), err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte(reply(bare(listedV1(1), listedV1(0)))))
	f.Add([]byte(bare(listedV2(0))))
	f.Add(build(f, payment(f, 0, "", "tesSUCCESS")).Reply(2))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = ledger.DecodeRecords(data, "")
		l, err := ledger.Decode(data)
		if err != nil {
			return
		}
		sorted := slices.IsSortedFunc(l.Transactions, func(a, b ledger.Transaction) int { return int(a.Index) - int(b.Index) })
		if !sorted || l.Index == 0 || l.CloseTime.IsZero() {
			t.Errorf("accepted %+v", l)
		}
	})
}
