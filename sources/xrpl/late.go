package xrpl

import (
	"slices"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/audit"
)

const leftOut = "an XRPL server left a watched account's transaction out of account_tx; reading its ledger late"

// audit enters a ledger into a book, and returns those that it shows to be owed.
func (s *Source) audit(book *audit.Book, got *fetched) (owed []uint64) {
	switch index := got.Checkpoint.LedgerIndex; {
	case got.late != 0:
		book.Settle(got.late)
	case got.quiet:
		book.Pass(index-got.passedBefore, index)
	case got.passedBefore > 0:
		book.Pass(index-got.passedBefore, index-1)
	}
	for tx := range got.transactions {
		for _, o := range book.Inspect(tx) {
			s.config.logger().Warn(leftOut, "ledger", o.Ledger, "account", o.Account, "shown_by", tx.Hash)
			owed = append(owed, o.Ledger)
		}
	}
	return owed
}

// readLate asks for ledgers that were wrongly passed over. They stay out of the
// window: one may be older than any server's history, and must hold nothing up.
func (s *session) readLate(indexes []uint64) {
	for _, index := range indexes {
		s.late = append(s.late, &slot{index: index, late: true, walk: new(walk)})
	}
}

// tendLate accepts the late ledgers that have come, and asks for one more.
func (s *session) tendLate() {
	s.late = slices.DeleteFunc(s.late, func(slot *slot) bool {
		if slot.got == nil || !s.judge(slot, slot.walk, nil) {
			return false
		}
		slot.got.Checkpoint, slot.got.late = pipeline.Checkpoint{}, slot.index
		s.ready = append(s.ready, slot.got)
		s.unstored++
		return true
	})
	// A range emits nothing until its late ledger has come, so no room would be made.
	if s.window.bytes > windowBytes && s.reporter != nil || slices.ContainsFunc(s.late, func(slot *slot) bool { return slot.asking != nil }) {
		return
	}
	for _, slot := range s.late {
		if slot.got != nil {
			continue // it waits for its proof
		}
		if l := s.pick(slot.index, slot.tried, false); l != nil {
			s.launch(slot, l)
			return
		}
		s.pause(&slot.attempts)
	}
}

// needed returns a late ledger's slot, or that of the header which its proof needs.
func (s *slot) needed() *slot {
	if len(s.walk.headers) > 0 {
		return s.walk.headers[0]
	}
	return s
}

// overheardBefore removes and returns the ledgers before an index that the
// accounts stream named only after their turn.
func (s *session) overheardBefore(next uint64) []uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	var indexes []uint64
	for index := range s.overheard {
		if index < next {
			indexes = append(indexes, index)
			delete(s.overheard, index)
		}
	}
	return indexes
}
