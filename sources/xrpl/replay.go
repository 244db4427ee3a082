package xrpl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/audit"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// outagePatience is how many times StuckAfter a range waits for servers that
// are unreachable or overloaded, as opposed to lacking the ledger.
const outagePatience = 12

// ReadRange emits the ledgers first to last, checked as Read checks them. It
// has connections of its own, and holds its requests back while Read has any
// under way. It fails when every server has lacked a ledger for StuckAfter, or
// none has been usable for twelve times as long.
func (s *Source) ReadRange(ctx context.Context, first, last uint64, emit func(pipeline.Batch) error) error {
	return s.ReadHistory(ctx, pipeline.History{First: first, Last: last}, emit)
}

// ReadHistory is [Source.ReadRange] for a range of any length, of which it reads
// only the ledgers in which one of h.Accounts appears, if there are any. The
// rest are passed over by batches without records. When no server can search the
// whole range, the error names the ledgers that each has. A ledger that a later
// one shows to have been left out comes just before that one, without a checkpoint.
//
// Under a quorum, every header between the range and the newest ledger is read
// first. h.Verify may ask for less than the source's setting, or for more.
func (s *Source) ReadHistory(ctx context.Context, h pipeline.History, emit func(pipeline.Batch) error) error {
	first, last := h.First, h.Last
	if first == 0 || last < first {
		return fmt.Errorf("read ledgers %d to %d: a range starts at 1 or later, and does not end before it starts", first, last)
	}
	for _, account := range h.Accounts {
		if _, err := ledger.AccountID(account); err != nil {
			return fmt.Errorf("read ledgers %d to %d: %w", first, last, err)
		}
	}
	run := s.newSession(ctx, first, last)
	defer run.stop()
	switch run.verify = cmp.Or(Verify(h.Verify), run.verify); {
	case h.Verify == pipeline.VerifiedNone:
		run.verify = VerifyAuto
	case run.verify == VerifyQuorum && !s.streams():
		return fmt.Errorf("read ledgers %d to %d: %w", first, last, errNoValidations)
	case run.verify != VerifyAuto && run.verify != VerifyHashes && run.verify != VerifyQuorum:
		return fmt.Errorf("read ledgers %d to %d: Verify is %q: want hashes or quorum", first, last, h.Verify)
	}
	book := audit.Open(ctx, nil)
	if accounts := slices.Compact(slices.Sorted(slices.Values(h.Accounts))); len(accounts) > 0 {
		run.search = newSearch(accounts)
		book.Watch(first, accounts)
	}
	defer run.start()()
	return (&historian{session: run, emit: emit, book: book}).run()
}

// rangePatience returns a check that fails once trouble with the next ledger
// has lasted too long. Time spent yielding to Read is no trouble, and nor is a
// wait that a server has asked for, or for the first word of any server.
func (s *session) rangePatience() func() error {
	lastWell := time.Now()
	return func() error {
		d, best, lasted := s.diagnose(), s.furthest(), time.Since(lastWell)
		switch {
		case slices.ContainsFunc(s.links, (*link).resting), !slices.ContainsFunc(s.links, (*link).heardOf):
			lastWell = time.Now()
		case best != nil && best.tip.index < s.next && s.next <= s.last && s.settled():
			if lasted >= s.config.StuckAfter {
				return fmt.Errorf("no server has ledger %d: the newest is %d (%s)", s.next, best.tip.index, s.describeServers())
			}
		case d.problem == "":
			lastWell = time.Now()
		case d.state == pipeline.SourceStuck, lasted >= outagePatience*s.config.StuckAfter:
			if s.next > s.last { // only a late ledger is missing, which the problem names
				return errors.New(d.problem)
			}
			return fmt.Errorf("cannot get ledger %d: %s", s.next, d.problem)
		}
		return nil
	}
}

// rightOfWay lets ranges wait until the live reader has no request under way.
type rightOfWay struct {
	mu       sync.Mutex
	underWay int
	clear    chan struct{}
}

func (r *rightOfWay) claim() (release func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.underWay++; r.underWay == 1 {
		r.clear = make(chan struct{})
	}
	return func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.underWay--; r.underWay == 0 {
			close(r.clear)
		}
	}
}

func (r *rightOfWay) yield(ctx context.Context) {
	r.mu.Lock()
	busy, cleared := r.underWay > 0, r.clear
	r.mu.Unlock()
	if busy {
		select {
		case <-cleared:
		case <-ctx.Done():
		}
	}
}
