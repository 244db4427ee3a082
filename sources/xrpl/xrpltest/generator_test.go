package xrpltest_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

func decode(t *testing.T, data []byte) *ledger.Ledger {
	t.Helper()
	l, err := ledger.Decode(data)
	if err != nil {
		t.Fatal(err)
	}
	if err := l.Check(); err != nil {
		t.Fatal(err)
	}
	return l
}

func TestASeedDecidesEveryByte(t *testing.T) {
	third := func(seed uint64) []byte {
		return xrpltest.NewGenerator(xrpltest.GeneratorConfig{Seed: seed}).Take(3)[2].JSON(2)
	}
	if first, again := third(1), third(1); !bytes.Equal(first, again) {
		t.Error("one seed gave two ledgers")
	}
	if bytes.Equal(third(1), third(2)) {
		t.Error("two seeds gave one ledger")
	}
}

func TestGeneratedLedgersFormAChain(t *testing.T) {
	start := time.Date(2030, time.May, 1, 12, 0, 0, 0, time.UTC)
	g := xrpltest.NewGenerator(xrpltest.GeneratorConfig{FirstIndex: 7, Start: start, Interval: 3 * time.Second, Transactions: 15})
	seen, parent := map[string]bool{}, ""
	for i, generated := range g.Take(10) {
		l := decode(t, generated.JSON(1+i%2))
		if l.Index != uint64(7+i) || !l.Validated || l.Hash != generated.Hash() || i > 0 && l.ParentHash != parent {
			t.Fatalf("ledger %d is %d, hash %s, parent %s; the last hash was %s", i, l.Index, l.Hash, l.ParentHash, parent)
		}
		if want := start.Add(time.Duration(3*i) * time.Second); !l.CloseTime.Equal(want) {
			t.Errorf("ledger %d closed at %s, want %s", i, l.CloseTime, want)
		}
		for position, tx := range l.Transactions {
			if seen[tx.Hash] = true; tx.Hash != generated.TransactionHashes()[position] {
				t.Errorf("ledger %d: TransactionHashes is out of order at %d", i, position)
			}
		}
		parent = l.Hash
	}
	if len(seen) != 150 {
		t.Errorf("got %d different transactions, want 150", len(seen))
	}
}

func TestEveryEntryNamesTheTransactionThatLastTouchedIt(t *testing.T) {
	const first = 500
	type place struct {
		hash   string
		ledger uint32
	}
	last, links := map[string]place{}, 0
	for _, generated := range xrpltest.NewGenerator(xrpltest.GeneratorConfig{Seed: 5, FirstIndex: first}).Take(20) {
		for _, tx := range decode(t, generated.JSON(1)).Transactions {
			for _, item := range tx.Meta.Get("AffectedNodes").Members() {
				for kind, node := range item.Members() {
					if entry, _ := node.Get("LedgerEntryType").Text(); entry == "DirectoryNode" {
						continue
					}
					key, _ := node.Get("LedgerIndex").Text()
					if kind == "DeletedNode" {
						node = node.Get("FinalFields")
					}
					var named place
					named.hash, _ = node.Get("PreviousTxnID").Text()
					named.ledger, _ = node.Get("PreviousTxnLgrSeq").Uint32()
					want, known := last[key]
					if kind != "CreatedNode" && (known && named != want || !known && named.ledger != first-1) {
						t.Fatalf("%s: the entry %s names %v, and was last touched in %v", tx.Hash, key, named, want)
					}
					if last[key] = (place{tx.Hash, uint32(tx.LedgerIndex)}); known {
						links++
					}
				}
			}
		}
	}
	if links < 500 {
		t.Errorf("only %d entries were touched again", links)
	}
}

func TestRepeatRenumbersALedger(t *testing.T) {
	original := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Seed: 1}).Next()
	g := xrpltest.NewGenerator(xrpltest.GeneratorConfig{FirstIndex: 10})
	first, second := g.Repeat(original), g.Repeat(original)
	if l := decode(t, second.JSON(2)); l.Index != 11 || l.ParentHash != first.Hash() || l.Hash == first.Hash() {
		t.Errorf("the second repeat is ledger %d, hash %s, parent %s", l.Index, l.Hash, l.ParentHash)
	}
	if !slices.Equal(second.TransactionHashes(), original.TransactionHashes()) {
		t.Error("the transactions changed")
	}
}

func TestParseLedgerReadsWhatJSONWrites(t *testing.T) {
	original := xrpltest.NewGenerator(xrpltest.GeneratorConfig{}).Next()
	var results [][]byte
	for _, recording := range [][]byte{original.JSON(1), slices.Concat([]byte(`{"result":`), original.JSON(2), []byte("}"))} {
		parsed, err := xrpltest.ParseLedger(recording)
		if err != nil {
			t.Fatal(err)
		}
		if parsed.Hash() != original.Hash() || len(parsed.JSON(1)) != len(original.JSON(1)) {
			t.Errorf("got %s\nwant %s", parsed.JSON(1), original.JSON(1))
		}
		results = append(results, parsed.JSON(2))
	}
	if !bytes.Equal(results[0], results[1]) {
		t.Error("the two API versions parse differently")
	}
	if _, err := xrpltest.ParseLedger([]byte(`{"ledger":{}}`)); err == nil {
		t.Error("an empty object passed for a ledger")
	}
}

func TestPayRefusesWhatNoLedgerCouldHold(t *testing.T) {
	a, b := xrpltest.Address("a"), xrpltest.Address("b")
	for want, p := range map[string]xrpltest.Payment{
		"From":      {From: "alice", To: b, Amount: "1"},
		"To":        {From: a, Amount: "1"},
		"drops":     {From: a, To: b, Amount: "1.5"},
		"Currency":  {From: a, To: b, Amount: "1", Currency: "RLUSD", Issuer: a},
		"more than": {From: a, To: b, Amount: "1", Delivered: "2"},
		"Issuer":    {From: a, To: b, Amount: "1", Currency: "USD"},
		"Delivered": {From: a, To: b, Amount: "1", Currency: "USD", Issuer: a, Delivered: "-1"},
	} {
		if _, err := xrpltest.NewGenerator(xrpltest.GeneratorConfig{}).Pay(p); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error about %s", err, want)
		}
	}
}
