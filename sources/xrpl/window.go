package xrpl

import (
	"cmp"
	"slices"
	"time"

	"github.com/cenkalti/backoff/v4"
)

// How far fetching may run ahead of Emit. One ledger is always allowed, whatever
// its size.
const (
	windowRequests = 8
	windowLedgers  = 256
	windowBytes    = 4 << 20
)

// window is the ledgers that are wanted and not yet accepted, in order. The
// first of them is due.
type window struct {
	slots []*slot
	// bytes is the size of every reply from its arrival until it is emitted.
	bytes int
	// typical is the expected size of a reply that has not come yet.
	typical int
}

// slot is one ledger of the window.
type slot struct {
	index uint64
	// asking is the server with a request under way; got came from gotFrom.
	asking  *link
	got     *fetched
	gotFrom *link
	// mend is set for a ledger that was accepted before and has proved short.
	mend *count

	// tried holds the servers that have failed since the last pause.
	tried        map[*link]bool
	failures     map[*link]error
	failingSince time.Time
	pauses       backoff.BackOff
	pausing      bool
}

// request asks for every ledger that can be asked for.
func (s *session) request() {
	if s.next == 0 {
		return
	}
	w := &s.window
	following, underWay, blocked := s.next, 0, false
	for i, slot := range w.slots {
		following = max(following, slot.index+1)
		if slot.got == nil && slot.asking == nil {
			if l := s.pick(slot.index, slot.tried, i == 0); l != nil {
				s.launch(slot, l)
			} else if blocked = true; i == 0 {
				// Only the due ledger is retried, so a stuck source asks little.
				s.pause(slot)
			}
		}
		if slot.asking != nil {
			underWay++
		}
	}

	for ; !blocked && following <= s.last && s.hasRoom(underWay); following, underWay = following+1, underWay+1 {
		l := s.pick(following, nil, len(w.slots) == 0)
		if l == nil {
			return
		}
		w.slots = append(w.slots, &slot{index: following})
		s.launch(w.slots[len(w.slots)-1], l)
	}
}

func (s *session) hasRoom(underWay int) bool {
	w := &s.window
	held := len(w.slots) + int(s.unstored)
	// Until a reply has shown how large ledgers are, few are asked for at once.
	expected := (underWay + 1) * cmp.Or(w.typical, windowBytes/4)
	return held == 0 || underWay < windowRequests && held < windowLedgers && w.bytes+expected <= windowBytes
}

// launch fetches and decodes a ledger on a goroutine of its own.
func (s *session) launch(slot *slot, l *link) {
	slot.asking = l
	conn, live := l.conn, s.reporter != nil
	s.work.Go(func() {
		if live {
			defer s.live.claim()()
		} else {
			s.live.yield(s.ctx)
		}
		got, err := l.fetch(s.ctx, conn, slot.index, s.network.name)
		s.update(func() {
			if slot.asking = nil; err != nil {
				s.fail(slot, l, err)
				return
			}
			slot.got, slot.gotFrom = got, l
			s.window.bytes += got.size
			s.window.typical = max(got.size, s.window.typical/2)
		})
	})
}

func (s *session) fail(slot *slot, l *link, err error) {
	if slot.failures == nil {
		slot.tried, slot.failures = map[*link]bool{}, map[*link]error{}
		slot.failingSince, slot.pauses = time.Now(), s.config.newBackoff()
	}
	slot.tried[l], slot.failures[l], l.failedAt = true, err, time.Now()
	s.warn(l, "XRPL server did not supply a ledger; trying again", "ledger", slot.index, "error", err.Error())
}

// pause lets every server be tried again after a while.
func (s *session) pause(slot *slot) {
	if slot.pausing || len(slot.tried) == 0 {
		return
	}
	wait := slot.pauses.NextBackOff()
	if untilStuck := s.config.StuckAfter - time.Since(slot.failingSince); untilStuck > 0 {
		wait = min(wait, untilStuck)
	}
	slot.pausing = true
	s.after(wait, func() {
		slot.pausing = false
		clear(slot.tried)
	})
}

// accept moves ledgers from the front of the window to the ready list, for as
// long as they have come and fit the chain.
func (s *session) accept() {
	w := &s.window
	for len(w.slots) > 0 && w.slots[0].got != nil {
		slot := w.slots[0]
		got, l := slot.got, slot.gotFrom
		if err := cmp.Or(s.checkChain(slot), s.tally.check(got)); err != nil {
			slot.got = nil
			w.bytes -= got.size
			s.fail(slot, l, err)
			return
		}
		s.tally.accept(got)
		if slot.mend != nil {
			got.keepOnlyAfter(slot.mend.transactions)
		} else {
			s.next, s.parentHash, s.parentClosed = slot.index+1, got.Checkpoint.Hash, got.Time
		}
		s.acceptedAt, s.servedBy = time.Now(), l
		s.ready = append(s.ready, got)
		s.unstored++
		w.slots = slices.Delete(w.slots, 0, 1)
	}
}
