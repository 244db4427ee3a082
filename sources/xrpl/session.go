package xrpl

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// batchRecords is about how many records go into one Emit.
const batchRecords = 400

// session is one run of a reader, live or of a range. Its goroutines, a watcher
// for each server and one for each request, change its state only through
// update, which then does whatever has become possible. Every decision is made
// there, under one lock, and nothing waits for a scheduler.
type session struct {
	*Source
	ctx  context.Context
	stop context.CancelFunc
	work sync.WaitGroup
	// first and last bound the ledgers; first is 0 until a server names its newest.
	first, last uint64
	began       time.Time
	verify      Verify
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

	// canvassed is set once a server has been asked for the listed validators' manifests.
	canvassed bool
	// unsignedSince is since when reading has waited for signatures alone.
	unsignedSince time.Time
	// lie is the last false ledger, and liedAt when it came.
	lie    string
	liedAt time.Time

	window window
	walk   walk
	// search is nil when every ledger is read.
	search *search
	// late holds the ledgers that are owed, and overheard some that may be.
	late      []*slot
	overheard map[uint64]bool
	tally     tally
	// ready holds accepted ledgers until take; unstored counts them until release.
	ready    []*fetched
	unstored uint64
}

func (s *Source) newSession(ctx context.Context, first, last uint64) *session {
	run := &session{Source: s,
		first: first, next: first, last: last, began: time.Now(), verify: s.config.Verify,
		wake: make(chan struct{}, 1), tally: newTally(), overheard: map[uint64]bool{},
	}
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
	connect := sync.OnceFunc(func() {
		for _, l := range s.links {
			s.work.Go(func() { s.watch(l) })
		}
	})
	if s.verify == VerifyQuorum {
		// The lists come first, as servers are asked for their validators'
		// manifests. But a site that is slow must not hold up the stored ones.
		s.after(s.config.QuietAfter/10, connect)
		s.work.Go(func() { s.keepLists(connect) })
	} else {
		connect()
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
		s.next = min(best.firstTip, s.reach(best))
		s.first = s.next
	}
	s.awaitRests()
	s.accept()
	s.request()
	s.tendLate()
	s.timeSignatures()
	if s.reporter != nil {
		s.reporter.report(s.diagnose())
	}
	nudge(s.wake)
}

// reach returns how far a server is believed to have got. Under a quorum, one
// that invents a future must not make the source wait for it.
func (s *session) reach(l *link) uint64 {
	if s.verify == VerifyQuorum {
		return min(l.tip.index, s.validators.Newest())
	}
	return l.tip.index
}

// after is update, later.
func (s *session) after(wait time.Duration, change func()) {
	s.work.Go(func() {
		if sleep(s.ctx, wait) == nil {
			s.update(change)
		}
	})
}

// listening reports whether the session follows accounts as ledgers close. It
// then does without the ledger stream, which would be most of its traffic.
func (s *session) listening() bool { return s.search != nil && s.reporter != nil }

// settled reports whether every server has had its chance to speak. Before
// that, the first to answer may be one that is behind.
func (s *session) settled() bool {
	return s.graceOver || !slices.ContainsFunc(s.links, func(l *link) bool { return !l.heardOf() })
}

func (l *link) heardOf() bool { return l.conn != nil || l.err != nil }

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

// release makes room in the window once ledgers have been emitted, and asks for
// those that they showed to be owed.
func (s *session) release(emitted []*fetched, owed []uint64) {
	s.update(func() {
		s.readLate(owed)
		for _, f := range emitted {
			s.window.bytes -= f.size
			s.unstored--
		}
	})
}

func batches(ledgers []*fetched) []pipeline.Batch {
	all := make([]pipeline.Batch, 0, len(ledgers))
	for _, f := range ledgers {
		if f.passedBefore > 0 && !f.quiet {
			parent := pipeline.Checkpoint{LedgerIndex: f.Checkpoint.LedgerIndex - 1, Hash: f.parentHash}
			all = append(all, pipeline.Batch{Checkpoint: parent, Verified: f.Verified})
		}
		all = append(all, f.Batch)
	}
	return all
}

func nudge(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
