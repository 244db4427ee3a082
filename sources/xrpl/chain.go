package xrpl

import (
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/rpc"
)

// checkChain compares the due ledger with the one before it, if that was read.
func (s *session) checkChain(slot *slot) error {
	switch {
	case slot.mend != nil:
		return s.compare(slot.gotFrom, slot.index, "hash", slot.got.Checkpoint.Hash, slot.mend.hash)
	case slot.index == s.next && slot.got.parentHash != "":
		return s.compare(slot.gotFrom, slot.index, "parent hash", slot.got.parentHash, s.parentHash)
	}
	return nil
}

// checkAnchor asks a server for the header that ties it to the last ledger
// accepted. Where ledgers are passed over, nothing else would show a server on
// another chain, which finds every account quiet. It is called without the lock.
func (s *session) checkAnchor(l *link, conn rpc.Conn, anchor pipeline.Checkpoint, tip uint64) error {
	index := anchor.LedgerIndex
	if tip > index {
		index++ // its history may begin there
	}
	header, err := s.fetchHeader(l, conn, index)
	if err != nil {
		return err
	}
	what, have := "hash", header.Checkpoint.Hash
	if index > anchor.LedgerIndex {
		what, have = "parent hash", header.parentHash
	}
	s.update(func() {
		err = s.compare(l, index, what, have, anchor.Hash)
		l.anchored = err == nil && l.conn == conn
	})
	return err
}

// compare checks a hash, and keeps track of which servers are on another chain.
func (s *session) compare(l *link, index uint64, what, have, want string) error {
	if want == "" || strings.EqualFold(have, want) {
		l.forkedAt = time.Time{}
		return nil
	}
	if l.anchored = false; l.forkedAt.IsZero() {
		l.forkedAt = time.Now()
		s.after(s.config.StuckAfter, func() {}) // that is when it turns foreign
	}
	return flawf("its ledger %d has the %s %s, where the ledgers read so far have %q", index, what, l.Quote(have), want)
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
