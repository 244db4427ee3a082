package xrpl

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// batchRecords is about how many records go into one Emit.
const batchRecords = 1000

// session is one call of Read or ReadRange. Its goroutines, a watcher for each
// server and one for each request, change its state only through update, which
// then does whatever has become possible. Every decision is made there, under
// one lock, and nothing waits for a scheduler.
type session struct {
	*Source
	ctx  context.Context
	stop context.CancelFunc
	work sync.WaitGroup
	last uint64
	// reporter is nil in a range.
	reporter *reporter
	// wake tells the caller's goroutine, in take, to look again.
	wake chan struct{}

	mu    sync.Mutex
	links []*link
	// graceOver is set once slow servers are no longer waited for.
	graceOver bool

	// next is the ledger to accept next, and 0 until a server names its newest.
	next uint64
	// parentHash and parentClosed are of the ledger before next, if known.
	parentHash   string
	parentClosed time.Time
	acceptedAt   time.Time
	servedBy     *link

	window window
	tally  tally
	// ready holds accepted ledgers until take; unstored counts them until release.
	ready    []*fetched
	unstored uint64
}

func (s *Source) newSession(ctx context.Context, first, last uint64) *session {
	run := &session{Source: s, next: first, last: last, wake: make(chan struct{}, 1), tally: newTally()}
	run.ctx, run.stop = context.WithCancel(ctx)
	for _, server := range s.servers {
		run.links = append(run.links, newLink(server))
	}
	return run
}

// start connects to every server. The function it returns ends the session.
func (s *session) start() (end func()) {
	s.after(s.config.QuietAfter/5, func() { s.graceOver = true })
	s.update(func() {})
	for _, l := range s.links {
		s.work.Go(func() { s.watch(l) })
	}
	return func() {
		s.stop()
		s.work.Wait()
	}
}

func (s *session) update(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return
	}
	change()
	if best := s.furthest(); s.next == 0 && best != nil && s.settled() {
		s.next = min(best.firstTip, best.tip.index)
	}
	s.accept()
	s.request()
	if s.reporter != nil {
		s.reporter.report(s.diagnose())
	}
	nudge(s.wake)
}

// after is update, later.
func (s *session) after(wait time.Duration, change func()) {
	s.work.Go(func() {
		if sleep(s.ctx, wait) == nil {
			s.update(change)
		}
	})
}

// settled reports whether every server has had its chance to speak. Before
// that, the first to answer may be one that is behind.
func (s *session) settled() bool {
	return s.graceOver || !slices.ContainsFunc(s.links, func(l *link) bool { return l.conn == nil && l.err == nil })
}

// take waits for accepted ledgers. While there are none it consults giveUp, if
// given, with the lock held.
func (s *session) take(giveUp func() error) ([]*fetched, error) {
	var tick <-chan time.Time
	if giveUp != nil {
		tick = time.Tick(s.config.StuckAfter / 4)
	}
	for s.ctx.Err() == nil {
		s.mu.Lock()
		var err error
		taken := s.popReady()
		if taken == nil && giveUp != nil {
			err = giveUp()
		}
		s.mu.Unlock()
		if taken != nil || err != nil {
			return taken, err
		}
		select {
		case <-s.wake:
		case <-tick:
		case <-s.ctx.Done():
		}
	}
	return nil, s.ctx.Err()
}

func (s *session) popReady() []*fetched {
	var taken []*fetched
	records := 0
	for _, f := range s.ready {
		if records += len(f.Records); records > batchRecords && taken != nil {
			break
		}
		taken = append(taken, f)
	}
	s.ready = slices.Delete(s.ready, 0, len(taken))
	return taken
}

// release makes room in the window once ledgers have been emitted.
func (s *session) release(emitted []*fetched) {
	s.update(func() {
		for _, f := range emitted {
			s.window.bytes -= f.size
			s.unstored--
		}
	})
}

func batches(ledgers []*fetched) []pipeline.Batch {
	all := make([]pipeline.Batch, len(ledgers))
	for i, f := range ledgers {
		all[i] = f.Batch
	}
	return all
}

func nudge(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
