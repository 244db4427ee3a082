// Package ancestry finds the true hashes of old ledgers, by walking headers back
// from a ledger whose hash is known.
//
// The walk goes backwards and reading goes forwards, so hashes must be kept. Of
// a long walk only evenly spaced ones are, and the stretch before each is walked
// again when its turn comes. Memory is thus bounded, at twice the requests.
package ancestry

import (
	"cmp"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/trust"
)

// usualLimit is three days of ledgers, in 2.4 MB. No index needs a third walk.
const usualLimit = 1 << 16

// Trail is the known hashes that lie ahead of a reader. The zero value is empty.
type Trail struct {
	// limit is how many hashes one walk keeps, if it is not the usual.
	limit uint32
	// marks is in descending order.
	marks []trust.LedgerID
	// A walk is under way if at is above goal. It keeps every stride-th hash.
	at           trust.LedgerID
	goal, stride uint32
}

// Start gives an empty trail a ledger that is proved in another way.
func (t *Trail) Start(proved trust.LedgerID) {
	t.marks, t.at, t.goal = append(t.marks[:0], proved), trust.LedgerID{}, 0
}

// Seek forgets the ledgers before an index, and returns the oldest that is known
// from there on, or the zero value. If that is a later one, [Trail.Step] needs
// its header.
func (t *Trail) Seek(index uint32) trust.LedgerID {
	if t.goal == index && t.at.Index > index {
		return t.at
	}
	for len(t.marks) > 0 && t.marks[len(t.marks)-1].Index < index {
		t.marks = t.marks[:len(t.marks)-1]
	}
	if len(t.marks) == 0 {
		*t = Trail{limit: t.limit}
		return trust.LedgerID{}
	}
	t.at, t.goal = t.marks[len(t.marks)-1], index
	t.stride = (max(t.at.Index-index, 1)-1)/cmp.Or(t.limit, usualLimit) + 1
	return t.at
}

// Step goes back by one ledger, if the header is that of the one which
// [Trail.Seek] returns.
func (t *Trail) Step(h codec.Header) bool {
	if t.at.Index <= t.goal || h.Hash() != t.at.Hash {
		return false
	}
	if t.at = (trust.LedgerID{Index: t.at.Index - 1, Hash: h.Parent}); (t.at.Index-t.goal)%t.stride == 0 {
		t.marks = append(t.marks, t.at)
	}
	return true
}
