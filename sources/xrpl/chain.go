package xrpl

import (
	"strings"
	"time"
)

// checkChain compares the due ledger with the one before it, and keeps track of
// which servers are on another chain.
func (s *session) checkChain(slot *slot) error {
	what, have, want := "parent hash", slot.got.parentHash, s.parentHash
	if slot.mend != nil {
		what, have, want = "hash", slot.got.Checkpoint.Hash, slot.mend.hash
	}
	l := slot.gotFrom
	if want == "" || strings.EqualFold(have, want) {
		l.forkedAt = time.Time{}
		return nil
	}
	if l.forkedAt.IsZero() {
		l.forkedAt = time.Now()
		s.after(s.config.StuckAfter, func() {}) // that is when it turns foreign
	}
	return flawf("its ledger %d has the %s %s, where the ledgers read so far have %q", slot.index, what, l.Quote(have), want)
}

// wasReset reports whether a tip below the last ledger read is that of a new
// chain, and not of a server that has fallen behind on ours.
func (s *session) wasReset(t tip) bool {
	read := s.next - 1
	if s.parentHash == "" || t.index >= read {
		return false
	}
	missing := read - t.index
	if missing > t.index && missing > windowLedgers {
		return true // no server trails by half of all history
	}
	if t.closed.IsZero() {
		return false
	}
	if !s.parentClosed.IsZero() && !t.closed.Before(s.parentClosed) {
		return true // an earlier ledger of our chain cannot have closed later
	}
	// Each ledger closes at least a second after its parent. If the missing ones
	// do not fit between the tip and now, they never followed it.
	const clockError = time.Minute
	return float64(missing) > (time.Since(t.closed) + clockError).Seconds()
}
