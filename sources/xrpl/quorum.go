package xrpl

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/ancestry"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/rpc"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/trust"
)

// walkAhead is how many headers may be held or asked for ahead of a walk.
const walkAhead = 4 * windowRequests

var errForged = errors.New("it sent a ledger that the validators did not sign")

// walk proves a ledger that has no quorum of its own, by the parent hashes that
// lead back to it from one that has.
type walk struct {
	trail ancestry.Trail
	// headers are those that the trail needs next, in descending order.
	headers []*slot
}

func (f *fetched) id() trust.LedgerID {
	return trust.LedgerID{Index: f.header.Index, Hash: f.header.Hash()}
}

func forged(l trust.LedgerID, want codec.Hash) error {
	return flawf("%w: its ledger %d has the hash %s, and theirs has %s", errForged, l.Index, l.Hash, want)
}

// prove reports whether a ledger that has come may be used, and asks for the
// headers that would show it. Its error is that of a forged ledger.
func (s *session) prove(slot *slot, w *walk) (proved bool, _ error) {
	got := slot.got
	if s.verify != VerifyQuorum {
		return true, nil
	}
	id := got.id()
	tally, err := s.validators.Tally(id, time.Now())
	switch {
	case err != nil: // without a list, even a walk that has begun proves nothing
		w.headers = nil
		return false, nil
	case !s.canvassed: // some of the votes may be by revoked keys
		return false, nil
	case tally.Reached():
		if w.headers = nil; tally.Signed < tally.Listed && s.awaitsEvidence(slot) {
			return false, nil
		}
	default:
		known := s.walkTo(id.Index, w)
		if known.Index != id.Index {
			return false, nil
		}
		if known != id {
			return false, forged(id, known.Hash)
		}
	}
	got.Verified = pipeline.VerifiedQuorum
	return true, nil
}

// awaitsEvidence holds the newest ledger back for a moment, while its votes make
// a quorum but no proof. A proof counts by one list's manifests, which lag, so
// it often needs the last few votes.
func (s *session) awaitsEvidence(slot *slot) bool {
	if slot.got.quiet || s.reporter == nil || s.validators.Newest() > slot.index {
		return false
	}
	if _, err := s.validators.Evidence(slot.got.header); err == nil {
		return false
	}
	if slot.heldUntil.IsZero() {
		slot.heldUntil = time.Now().Add(s.config.QuietAfter / 20)
		s.after(s.config.QuietAfter/20, func() {})
	}
	return time.Now().Before(slot.heldUntil)
}

// walkTo goes back as far as the headers at hand allow, and returns the oldest
// proved ledger from an index on, or the zero value.
func (s *session) walkTo(index uint32, w *walk) trust.LedgerID {
	known, best := w.trail.Seek(index), s.furthest()
	// A ledger that no server has reached may be of a network that was reset.
	if best != nil && (known.Index == 0 || uint64(known.Index) > best.tip.index) {
		if validated := s.validators.Validated(index, time.Now()); len(validated) > 0 && uint64(validated[0].Index) <= best.tip.index {
			w.trail.Start(validated[0])
			if known = w.trail.Seek(index); known.Index-index > windowLedgers {
				s.config.logger().Info("proving old XRPL ledgers by their parent hashes, at one request for each", "from", known.Index, "back_to", index)
			}
		}
	}
	if len(w.headers) > 0 && w.headers[0].index != uint64(known.Index) {
		w.headers = nil
	}
	for ; known.Index > index && len(w.headers) > 0 && w.headers[0].got != nil; known = w.trail.Seek(index) {
		if due := w.headers[0]; !w.trail.Step(due.got.header) {
			s.fail(&due.attempts, due.index, due.gotFrom, forged(due.got.id(), known.Hash))
			due.got = nil
			break
		}
		w.headers = slices.Delete(w.headers, 0, 1)
	}
	if known.Index <= index {
		w.headers = nil
		return known
	}
	for n := len(w.headers); n < min(walkAhead, int(known.Index-index)); n++ {
		w.headers = append(w.headers, &slot{index: uint64(known.Index) - uint64(n), proves: uint64(index)})
	}
	s.requestHeaders(w.headers)
	return known
}

func (s *session) requestHeaders(headers []*slot) {
	underWay := 0
	for _, slot := range headers {
		if slot.asking != nil {
			underWay++
		}
	}
	for i, slot := range headers {
		if slot.got != nil || slot.asking != nil || underWay >= windowRequests {
			continue
		}
		l := s.pick(slot.index, slot.tried, true)
		if l == nil {
			if i == 0 {
				s.pause(&slot.attempts)
			}
			return
		}
		slot.asking = l
		underWay++
		var got *fetched
		s.send(l, false, func(conn rpc.Conn) (err error) {
			got, err = s.fetchHeader(l, conn, slot.index)
			return err
		}, func(err error) { s.receive(slot, got, err) })
	}
}

// unsigned reports whether reading waits for nothing but signatures.
func (s *session) unsigned() bool {
	best, slots := s.furthest(), s.window.slots
	switch {
	case s.verify != VerifyQuorum || best == nil:
		return false
	case len(slots) > 0:
		return slots[0].got != nil && slots[0].heldUntil.IsZero() && len(s.walk.headers) == 0
	}
	return s.next == 0 || s.search != nil && s.validators.Newest() < s.next && s.next <= min(best.tip.index, s.last)
}

// timeSignatures keeps track of how long reading has waited for signatures.
func (s *session) timeSignatures() {
	switch {
	case !s.unsigned():
		s.unsignedSince = time.Time{}
	case s.unsignedSince.IsZero() || s.unsignedSince.Before(s.acceptedAt):
		since := time.Now()
		s.unsignedSince = since
		s.after(s.config.StuckAfter/2, func() {
			if s.unsignedSince.Equal(since) {
				s.doubtManifests() // a validator may have changed its key unannounced
				s.after(s.config.StuckAfter/2, func() {})
			}
		})
	}
}

// diagnoseQuorum explains a wait for a list or for signatures. A range fails
// when it is stuck, so it has longer.
func (s *session) diagnoseQuorum(d *diagnosis) {
	if s.verify != VerifyQuorum {
		return
	}
	forList, forSignatures := time.Duration(0), s.config.StuckAfter
	if s.reporter == nil {
		forList, forSignatures = s.config.StuckAfter, 3*s.config.StuckAfter
	}
	id := s.validators.Heard()
	if uint64(id.Index) < s.next {
		id = trust.LedgerID{}
	}
	tally, err := s.validators.Tally(id, time.Now())
	faults, tried := s.validators.Faults()
	switch waited := time.Since(s.unsignedSince); {
	case err != nil && tried:
		d.problem = "no ledger can be verified, because " + err.Error()
		if faults != "" {
			d.problem += " (" + faults + ")"
		}
		d.advice = "Check --validator-list and --validator-list-key, and this machine's clock; the source keeps trying"
		if time.Since(s.began) >= forList {
			d.state = pipeline.SourceStuck
		}
	case err == nil && !s.unsignedSince.IsZero() && waited >= s.config.StuckAfter/2:
		which := "the newest ledger"
		if id.Index != 0 {
			which = fmt.Sprint("ledger ", id.Index)
		}
		d.problem = fmt.Sprintf("waiting for signatures: for %s, %s (%s)", which, tally, s.describeServers())
		d.advice = "The source goes on when they come; if this lasts, add a ws(s) server, and check that the validator list is this network's"
		if waited >= forSignatures {
			d.state = pipeline.SourceStuck
		}
	}
}
