package ancestry

import (
	"math/rand/v2"
	"testing"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/trust"
)

func chainOf(n uint32) []codec.Header {
	headers := make([]codec.Header, n+1)
	for i := uint32(1); i <= n; i++ {
		headers[i] = codec.Header{Index: i, Parent: headers[i-1].Hash()}
	}
	return headers
}

func TestALongWalkKeepsFewHashesAndFindsEveryOne(t *testing.T) {
	t.Parallel()
	const limit = 64
	headers := chainOf(limit * limit)
	for seed, length := range []uint32{1, 2, limit, limit + 1, limit + 2, 1000, limit * limit} {
		for _, sparse := range []bool{false, true} {
			random, trail := rand.New(rand.NewPCG(uint64(seed), 0)), Trail{limit: limit}
			trail.Start(trust.LedgerID{Index: length, Hash: headers[length].Hash()})
			var steps uint32
			for index := uint32(1); index <= length; index++ {
				if sparse && random.IntN(20) != 0 {
					continue
				}
				known := trail.Seek(index)
				for ; known.Index > index; known = trail.Seek(index) {
					if steps++; !trail.Step(headers[known.Index]) || len(trail.marks) > 2*limit+1 {
						t.Fatalf("of %d: header %d was refused, or %d hashes are too many", length, known.Index, len(trail.marks))
					}
				}
				if known.Hash != headers[index].Hash() {
					t.Fatalf("of %d: ledger %d has the wrong hash", length, index)
				}
			}
			if steps > 2*length || length <= limit && steps >= length {
				t.Errorf("%d ledgers took %d headers", length, steps)
			}
			if trail.Seek(length+1) != (trust.LedgerID{}) || trail.marks != nil {
				t.Errorf("of %d: the trail is not empty at its end", length)
			}
		}
	}
}

func TestAForgedHeaderLeadsNowhere(t *testing.T) {
	t.Parallel()
	headers := chainOf(3)
	var trail Trail
	start := trust.LedgerID{Index: 3, Hash: headers[3].Hash()}
	trail.Start(start)
	forged := headers[3]
	forged.Parent[0]++
	if trail.Seek(1); trail.Step(forged) || trail.Step(headers[2]) || trail.Seek(1) != start {
		t.Error("the walk moved")
	}
}
