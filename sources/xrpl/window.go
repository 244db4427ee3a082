package xrpl

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cenkalti/backoff/v4"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/rpc"
)

// How far fetching may run ahead of Emit. One ledger is always allowed, whatever
// its size.
const (
	windowRequests = 8
	windowLedgers  = 256
	windowBytes    = 2 << 20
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
	// listed is why the ledger is wanted, if it was searched for. A quiet ledger
	// ends a run of those that are not, and a late one is outside the window.
	listed      listing
	quiet, late bool
	// walk is a late ledger's own. proves is set for a header of a walk, to the
	// ledger that it leads to.
	walk   *walk
	proves uint64
	// heldUntil is how long a ledger with a quorum waits for the votes of a proof.
	heldUntil time.Time
	// forged says that some server's was. dropped marks a slot that is no longer wanted.
	forged, dropped bool
	attempts
}

// attempts is the failures to get one thing.
type attempts struct {
	// tried holds the servers that have failed since the last pause.
	tried        map[*link]bool
	failures     map[*link]error
	failingSince time.Time
	pauses       backoff.BackOff
	pausing      bool
}

// following returns the first ledger that is neither accepted nor in the window.
func (s *session) following() uint64 {
	following := s.next
	for _, slot := range s.window.slots {
		following = max(following, slot.index+1)
	}
	return following
}

// request asks for every ledger that can be asked for.
func (s *session) request() {
	if s.next == 0 {
		return
	}
	w := &s.window
	following, underWay, blocked := s.following(), 0, false
	for i, slot := range w.slots {
		if slot.got == nil && slot.asking == nil {
			if l := s.pick(slot.index, slot.tried, i == 0); l != nil {
				s.launch(slot, l)
			} else if blocked = true; i == 0 {
				// Only the due ledger is retried, so a stuck source asks little.
				s.pause(&slot.attempts)
			}
		}
		if slot.asking != nil {
			underWay++
		}
	}

	if s.search != nil {
		s.aim(following)
	}
	for ; !blocked && following <= s.last && s.hasRoom(underWay); underWay++ {
		upcoming := &slot{index: following}
		if s.search != nil {
			if upcoming = s.search.peek(following); upcoming == nil {
				break
			}
		}
		l := s.pick(upcoming.index, nil, len(w.slots) == 0)
		if l == nil {
			break
		}
		w.slots, following = append(w.slots, upcoming), upcoming.index+1
		s.launch(upcoming, l)
	}
	if s.search != nil {
		s.seek(following)
	}
}

func (s *session) hasRoom(underWay int) bool {
	w := &s.window
	held := len(w.slots) + int(s.unstored)
	// Until a reply has shown how large ledgers are, few are asked for at once.
	expected := (underWay + 1) * cmp.Or(w.typical, windowBytes/4)
	return held == 0 || underWay < windowRequests && held < windowLedgers && w.bytes+expected <= windowBytes
}

// send makes requests on a goroutine of its own, and calls done in update. With
// offChain, whose answer no parent hash will check, the server must first have
// shown that it is on our chain.
func (s *session) send(l *link, offChain bool, ask func(rpc.Conn) error, done func(error)) {
	conn, anchor, tip := l.conn, pipeline.Checkpoint{LedgerIndex: s.next - 1, Hash: s.parentHash}, l.tip.index
	offChain = offChain && !l.anchored && anchor.Hash != ""
	s.work.Go(func() {
		if s.reporter != nil {
			defer s.live.claim()()
		} else {
			s.live.yield(s.ctx)
		}
		var err error
		if offChain {
			err = s.checkAnchor(l, conn, anchor, tip)
		}
		if err == nil {
			err = ask(conn)
		}
		s.update(func() { done(err) })
	})
}

// launch fetches and decodes a ledger.
func (s *session) launch(slot *slot, l *link) {
	slot.asking = l
	var got *fetched
	newest := l.header
	s.send(l, s.search != nil || slot.late, func(conn rpc.Conn) (err error) {
		switch {
		case !slot.quiet:
			got, err = s.fetch(l, conn, slot.index)
		case s.reporter == nil && s.verify != VerifyQuorum: // nothing would check its hash, or resume from it
			got = &fetched{Batch: pipeline.Batch{Checkpoint: pipeline.Checkpoint{LedgerIndex: slot.index}}, quiet: true}
		case newest != nil && newest.Checkpoint.LedgerIndex == slot.index && slot.failures == nil:
			got = new(*newest)
		default:
			got, err = s.fetchHeader(l, conn, slot.index)
		}
		return err
	}, func(err error) { s.receive(slot, got, err) })
}

// receive takes the outcome of a slot's request.
func (s *session) receive(slot *slot, got *fetched, err error) {
	l := slot.asking
	if slot.asking = nil; err == nil {
		err = s.checkForm(l, got)
	}
	switch {
	case err != nil:
		s.fail(&slot.attempts, slot.index, l, err)
	case slot.dropped:
	case got.quiet:
		slot.got, slot.gotFrom = got, l
	default:
		slot.got, slot.gotFrom = got, l
		s.window.bytes += got.size
		s.window.typical, l.servedAt = max(got.size, s.window.typical/2), time.Now()
	}
}

func (s *session) fail(a *attempts, index uint64, l *link, err error) {
	if a.failures == nil {
		a.tried, a.failures = map[*link]bool{}, map[*link]error{}
		a.failingSince, a.pauses = time.Now(), s.config.newBackoff()
	}
	a.tried[l], a.failures[l] = true, err
	if index >= s.next { // to lack an old ledger says nothing about new ones
		l.failedAt = time.Now()
	}
	if errors.Is(err, errAltered) || errors.Is(err, errForged) {
		s.catch(l, index, err)
	} else {
		s.warn(l, "XRPL server did not supply a ledger; trying again", "ledger", index, "error", err.Error())
	}
}

// catch takes note of a false ledger.
func (s *session) catch(l *link, index uint64, err error) {
	l.caught.Store(true)
	l.alarms.Do(func() {
		s.config.logger().Error("XRPL server sent a false ledger; asking the next", "server", l.String(), "ledger", index, "error", err.Error())
	})
	s.lie, s.liedAt = fmt.Sprintf("ledger %d was refused (%s: %v)", index, l, err), time.Now()
}

// pause lets every server be tried again after a while.
func (s *session) pause(a *attempts) {
	if a.pausing || len(a.tried) == 0 {
		return
	}
	wait := a.pauses.NextBackOff()
	if untilStuck := s.config.StuckAfter - time.Since(a.failingSince); untilStuck > 0 {
		wait = min(wait, untilStuck)
	}
	a.pausing = true
	s.after(wait, func() {
		a.pausing = false
		clear(a.tried)
	})
}

// accept moves ledgers from the front of the window to the ready list, for as
// long as they have come, fit the chain and are proved.
func (s *session) accept() {
	w := &s.window
	for len(w.slots) > 0 && w.slots[0].got != nil {
		slot := w.slots[0]
		got, l := slot.got, slot.gotFrom
		offChain := s.checkChain(slot)
		if offChain != nil && !got.inJSON() {
			l.caught.Store(true) // in JSON it could claim any parent
		}
		if !s.judge(slot, &s.walk, cmp.Or(offChain, s.tally.check(got), slot.checkListed())) {
			return
		}
		if slot.forged && s.search != nil && (slot.quiet || slot.index > s.next) {
			s.searchAgain()
			return
		}
		if got.inJSON() {
			s.noteUnchecked(l)
		}
		s.tally.accept(got)
		if slot.mend != nil {
			got.keepOnlyAfter(slot.mend.transactions)
		} else {
			got.passedBefore = slot.index - s.next
			s.next, s.parentHash, s.parentClosed = slot.index+1, got.Checkpoint.Hash, got.Time
		}
		s.acceptedAt, s.servedBy = time.Now(), l
		s.ready = append(s.ready, got)
		s.unstored++
		w.slots = slices.Delete(w.slots, 0, 1)
	}
}

// judge reports whether a ledger that has come may be used now. One that has a
// flaw, found here or by the caller, is thrown away.
func (s *session) judge(slot *slot, w *walk, flaw error) (usable bool) {
	if flaw = cmp.Or(flaw, s.checkForm(slot.gotFrom, slot.got)); flaw == nil {
		usable, flaw = s.prove(slot, w)
	}
	if flaw != nil {
		s.window.bytes -= slot.got.size
		slot.got, slot.heldUntil, slot.forged = nil, time.Time{}, slot.forged || errors.Is(flaw, errForged)
		s.fail(&slot.attempts, slot.index, slot.gotFrom, flaw)
	}
	return usable
}

func (s *session) noteUnchecked(l *link) {
	l.unchecked.Do(func() {
		s.config.logger().Warn("XRPL server does not answer in binary, so its ledgers are read without checking their hashes; "+
			"--verify hashes would refuse them", "server", l.String())
	})
}

// checkListed holds a server to its own word on why a ledger is wanted. That
// stands in for txn_count, which only the ledger stream has.
func (s *slot) checkListed() error {
	isListed := func(r pipeline.Record) bool { return strings.EqualFold(r.ID, s.listed.hash) }
	if s.listed.hash == "" || s.listed.by != s.gotFrom || !s.got.inJSON() || slices.ContainsFunc(s.got.Records, isListed) {
		return nil
	}
	return flawf("it sent the ledger without transaction %s, which it had listed", s.gotFrom.Quote(s.listed.hash))
}
