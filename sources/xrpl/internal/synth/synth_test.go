package synth_test

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/recorded"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/synth"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

func TestRecordedLedgersEncodeToTheirOwnHashes(t *testing.T) {
	t.Parallel()
	for _, pair := range recorded.Twins {
		twins := recorded.Values(t, pair.JSON)
		for i, data := range recorded.Values(t, pair.Binary) {
			header, err := codec.ReadHeaderReply(data)
			if err != nil {
				t.Fatal(err)
			}
			// From a server's JSON, and from ours.
			for version, form := range [][]byte{twins[i], data} {
				l, err := ledger.Decode(form)
				if err != nil {
					t.Fatal(err)
				}
				var transactions []codec.Transaction
				for _, tx := range l.Transactions {
					encoded, err := synth.Transaction(tx.Fields.Raw(), tx.Meta.Raw())
					if err != nil || encoded.ID.String() != tx.Hash {
						t.Fatalf("transaction %s became %s, with the error %v", tx.Hash, encoded.ID, err)
					}
					transactions = append(transactions, encoded)
				}
				built, err := synth.NewLedger(header, transactions...)
				if err != nil {
					t.Fatal(err)
				}
				if again, err := ledger.Decode(built.Reply(version + 1)); err != nil || again.Hash != l.Hash {
					t.Fatalf("%s: ledger %d has another hash, or the error %v", pair.JSON, l.Index, err)
				}
				if again, err := codec.ReadHeaderReply(built.HeaderReply()); err != nil || again != header {
					t.Fatalf("the header of ledger %d became %+v, with the error %v", l.Index, again, err)
				}
			}
		}
	}
}

// The loose transactions have types of field that the whole ledgers lack.
func TestLooseTransactionsSurviveBothDirections(t *testing.T) {
	t.Parallel()
	for _, line := range recorded.Values(t, "transactions.jsonl") {
		var stated struct{ Hash codec.Hash }
		blob, err := synth.Encode(line)
		if err != nil || json.Unmarshal(line, &stated) != nil {
			t.Fatalf("%.200s: %v", line, err)
		}
		tx, _ := codec.NewTransaction(blob, []byte{0x20, 0x1c, 0, 0, 0, 0})
		rendered, _, err := new(codec.Renderer).Render(&tx, codec.Place{})
		var back struct {
			Fields json.RawMessage `json:"tx_json"`
		}
		if err != nil || tx.ID != stated.Hash || json.Unmarshal(rendered, &back) != nil {
			t.Fatalf("transaction %s became %s, with the error %v", stated.Hash, tx.ID, err)
		}
		if again, err := synth.Encode(back.Fields); err != nil || !bytes.Equal(again, blob) {
			t.Errorf("transaction %s changed on its way back: %v", tx.ID, err)
		}
	}
}

func TestWhatNoLedgerCanHoldIsRefused(t *testing.T) {
	for text, want := range map[string]string{
		`{"Amont":"1"}`:                    `"Amont" is no field`,
		`{"Amount":"lots"}`:                "Amount: ",
		`{"Memos":[{"Memo":{"URI":"x"}}]}`: "Memos: Memo: URI: ",
		`{"InvoiceID":"AB"}`:               "not 32 bytes",
		`{"TransactionType":"Paymint"}`:    "TransactionType: ",
		`{"Amount":{"currency":"USD","issuer":"rrrrrrrrrrrrrrrrrrrrBZbvji","value":"1.2345678901234567"}}`: "up to 16 digits",
	} {
		if _, err := synth.Encode([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v, want %q", text, err, want)
		}
	}
}
