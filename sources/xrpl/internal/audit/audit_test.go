package audit

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

func TestSpansBehaveAsASet(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	var s spans
	var model [64]bool
	for range 2000 {
		from, add := 1+random.Uint64N(50), random.IntN(2) == 0
		x := span{from, from + 1 + random.Uint64N(8)}
		if add {
			s = s.with(x)
		} else {
			s = s.without(x)
		}
		for index := x.from; index < x.to; index++ {
			model[index] = add
		}
		s = decode(s.encode())
		for index, want := range model {
			if s.has(uint64(index)) != want {
				t.Fatalf("%v is wrong about %d", s, index)
			}
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(spans{{5, 9}, {90_000_000, forever}}.encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if s := decode(data); !slices.Equal(s, decode(s.encode())) {
			t.Errorf("%v does not survive encoding", s)
		}
	})
}

func TestEachKindOfEntryShowsAnOmission(t *testing.T) {
	// The genesis account, and the key of its AccountRoot on every network.
	const account, root = "rHb9CJAWyB4rj91VRWn96DkukG4bwdtyTh", "2B6AC232AA4C4BE41BF49D2459FA4A0347E1B543A4C92FCEE0821C0201E2E9A8"
	const mine = `"Account":"` + account + `"`
	for node, shows := range map[string]bool{
		`"ModifiedNode":{"LedgerEntryType":"AccountRoot","PreviousTxnLgrSeq":16384,"LedgerIndex":"` + root + `"}`:                             true,
		`"DeletedNode":{"LedgerEntryType":"AccountRoot","FinalFields":{"PreviousTxnLgrSeq":16384,` + mine + `}}`:                              true,
		`"ModifiedNode":{"LedgerEntryType":"MPToken","PreviousTxnLgrSeq":16384,"FinalFields":{` + mine + `}}`:                                 true,
		`"ModifiedNode":{"LedgerEntryType":"RippleState","PreviousTxnLgrSeq":16384,"FinalFields":{"HighLimit":{"issuer":"` + account + `"}}}`: true,
		`"ModifiedNode":{"LedgerEntryType":"AccountRoot","PreviousTxnLgrSeq":16384,"FinalFields":{"Account":"rSomebodyElse"}}`:                false,
		`"ModifiedNode":{"LedgerEntryType":"AccountRoot","PreviousTxnLgrSeq":99,"FinalFields":{` + mine + `}}`:                                false,
	} {
		records, err := ledger.DecodeRecords(fmt.Appendf(nil, `{"hash":%q,"ledger_index":40000,"date":1,"meta":{"AffectedNodes":[{%s}]}}`, root, node), "")
		if err != nil {
			t.Fatal(err)
		}
		transactions, _ := ledger.TransactionsOf(records[0])
		b := Open(t.Context(), nil)
		b.Watch(100, []string{account})
		b.Pass(100, 39_999)
		first, again := b.Inspect(transactions[0]), b.Inspect(transactions[0])
		if slices.Equal(first, []Omission{{16384, account}}) != shows || len(again) != 0 || (len(b.Owed()) == 1) != shows {
			t.Errorf("%s showed %v, then %v", node, first, again)
		}
	}
}

// What is stored must be read the same by every later release.
func TestTheNotesKeepTheirForm(t *testing.T) {
	b := Open(t.Context(), nil)
	b.Watch(5, []string{"rA"})
	b.Pass(5, 7)
	b.Pass(9, 9)
	b.Claim(Omission{6, "rA"})
	notes, err := b.Notes()
	const want = `map["xrpl/extent":"\x01\t" "xrpl/owed":"\x06\x01" "xrpl/passed/0":"\x05\x01\x01\x01\x01\x01" ` +
		`"xrpl/roster":"{\"since\":5,\"accounts\":[\"rA\"]}" "xrpl/watched/rA":"\x05\xfb\xff\xff\xff\x0f"]`
	if got := fmt.Sprintf("%q", notes); got != want || err != nil {
		t.Errorf("got %s, %v", got, err)
	}
}
