package xrpl

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// outagePatience is how many times StuckAfter a range waits for servers that
// are unreachable or overloaded, as opposed to lacking the ledger.
const outagePatience = 12

// ReadRange emits the ledgers first to last, checked as Read checks them. It
// has connections of its own, and holds its requests back while Read has any
// under way. It fails when every server has lacked a ledger for StuckAfter, or
// none has been usable for twelve times as long.
func (s *Source) ReadRange(ctx context.Context, first, last uint64, emit func(pipeline.Batch) error) error {
	if first == 0 || last < first {
		return fmt.Errorf("read ledgers %d to %d: a range starts at 1 or later, and does not end before it starts", first, last)
	}
	run := s.newSession(ctx, first, last)
	defer run.start()()

	for reached := uint64(0); reached < last; {
		ready, err := run.take(run.rangePatience())
		if err != nil {
			return fmt.Errorf("read ledgers %d to %d: %w", first, last, err)
		}
		for _, batch := range batches(ready) {
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := emit(batch); err != nil {
				return err
			}
			reached = batch.Checkpoint.LedgerIndex
		}
		run.release(ready)
	}
	return nil
}

// rangePatience returns a check that fails once trouble with the next ledger
// has lasted too long. Time spent yielding to Read is no trouble.
func (s *session) rangePatience() func() error {
	lastWell := time.Now()
	return func() error {
		d, best, lasted := s.diagnose(), s.furthest(), time.Since(lastWell)
		switch {
		case best != nil && best.tip.index < s.next && s.settled():
			if lasted >= s.config.StuckAfter {
				return fmt.Errorf("no server has ledger %d: the newest is %d (%s)", s.next, best.tip.index, s.describeServers())
			}
		case d.problem == "":
			lastWell = time.Now()
		case d.state == pipeline.SourceStuck, lasted >= outagePatience*s.config.StuckAfter:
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
