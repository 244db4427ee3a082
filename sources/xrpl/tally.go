package xrpl

import (
	"maps"
	"slices"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

const (
	// tallyBehind is for how many ledgers a late announcement is still heeded.
	tallyBehind = 256
	// tallyLimit bounds the announcements kept while the source is far behind.
	tallyLimit = 1 << 16
)

// tally compares ledgers with their announced txn_count. A list that lacks its
// last transactions has contiguous indexes, so in JSON nothing else can reveal
// it. A ledger whose hashes fit is whole, whatever any server announces.
type tally struct {
	announced map[uint64][]count
	accepted  map[uint64]count
}

// count is the number of transactions in the ledger with that hash.
type count struct {
	hash         string
	transactions int
}

func newTally() tally {
	return tally{announced: map[uint64][]count{}, accepted: map[uint64]count{}}
}

func countOf(f *fetched) count { return count{f.Checkpoint.Hash, len(f.Records)} }

// about reports whether an announcement can be of that ledger.
func (c count) about(l count) bool { return c.hash == "" || strings.EqualFold(c.hash, l.hash) }

// check holds a ledger to the highest count that any server announced for it.
func (t tally) check(f *fetched) error {
	have, want := countOf(f), -1
	for _, c := range t.announced[f.Checkpoint.LedgerIndex] {
		if c.about(have) {
			want = max(want, c.transactions)
		}
	}
	if want >= 0 && !f.quiet && f.inJSON() && want != have.transactions {
		return flawf("it sent %d transactions where txn_count announced %d", have.transactions, want)
	}
	return nil
}

func (t tally) accept(f *fetched) {
	index := f.Checkpoint.LedgerIndex
	if !f.quiet && f.inJSON() {
		t.accepted[index] = countOf(f)
	}
	if len(t.accepted) > 2*tallyBehind { // ledgers are being passed over
		maps.DeleteFunc(t.accepted, func(old uint64, _ count) bool { return old+tallyBehind < index })
	}
	delete(t.accepted, index-tallyBehind)
	delete(t.announced, index-tallyBehind)
}

// noteCount takes an announced count. If it shows that a ledger was accepted
// without its last transactions, that ledger is read again before any other.
func (s *session) noteCount(index uint64, c count) {
	t := s.tally
	if index+tallyBehind < s.next || index > s.last || slices.Contains(t.announced[index], c) {
		return
	}
	if len(t.announced) >= tallyLimit {
		maps.DeleteFunc(t.announced, func(index uint64, _ []count) bool { return index > s.next+tallyLimit/2 })
	}
	t.announced[index] = append(t.announced[index], c)

	if had, ok := t.accepted[index]; ok && c.about(had) && c.transactions > had.transactions && s.reporter != nil {
		s.config.logger().Error("an XRPL server sent a ledger without its last transactions; reading it again",
			"ledger", index, "transactions", had.transactions, "announced", c.transactions)
		delete(t.accepted, index)
		s.window.slots = slices.Insert(s.window.slots, 0, &slot{index: index, mend: &had})
	}
}

// keepOnlyAfter reduces a ledger that is read again to what was missing the
// first time, and leaves the checkpoint where it is.
func (f *fetched) keepOnlyAfter(emitted int) {
	f.Batch = pipeline.Batch{Records: f.Records[emitted:]}
}
