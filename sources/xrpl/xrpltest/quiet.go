package xrpltest

import (
	"fmt"
	"sync"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
)

const (
	// quietTail is how many ledgers at the end of a stretch are hashed at once.
	quietTail = 100
	// milestoneEvery is how far apart the hashes are that a stretch remembers.
	milestoneEvery = 1024
)

// Skip closes n empty ledgers, at least one, and returns the last. A [Server]
// that is given that one has them all. It makes each when asked for it, so ten
// million cost no more than a hundred. Call Skip only when no scripted payment
// is waiting for [Generator.Next].
//
// The ledgers continue the chain before them, and lead to the one after. But of
// more than 100, the last 100 descend from a made-up parent: a reader of every
// ledger finds the chain broken there. So does one that walks back to
// them under a quorum. One that only follows accounts does not.
func (g *Generator) Skip(n uint64) Ledger {
	n = max(n, 1)
	s := &stretch{
		first: g.open.index, last: g.open.index + n - 1, start: g.open.closeTime, interval: g.config.Interval,
		milestones: []codec.Hash{g.open.header.Parent},
	}
	last := s.ledger(s.last)
	last.quiet = s
	g.begin(last.index+1, last.header.Hash(), last.closeTime.Add(s.interval))
	return last
}

// stretch is a run of empty ledgers.
type stretch struct {
	first, last uint64
	start       time.Time
	interval    time.Duration

	mu sync.Mutex
	// milestones are the parent hashes of first, and of every milestoneEvery-th
	// ledger after it, as far as anyone has asked.
	milestones []codec.Hash
}

func (s *stretch) ledger(index uint64) Ledger {
	if s.last-s.first >= quietTail && s.last-index < quietTail {
		return s.walk(s.last-quietTail+1, codec.Sum(fmt.Append(nil, "seam", s.first, s.last)), index)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	wanted := (index - s.first) / milestoneEvery
	for known := uint64(len(s.milestones)) - 1; known < wanted; known++ {
		from := s.first + known*milestoneEvery
		s.milestones = append(s.milestones, s.walk(from, s.milestones[known], from+milestoneEvery-1).header.Hash())
	}
	return s.walk(s.first+wanted*milestoneEvery, s.milestones[wanted], index)
}

// walk hashes its way from one ledger, given its parent, to another.
func (s *stretch) walk(from uint64, parent codec.Hash, to uint64) Ledger {
	for index := from; ; index++ {
		closes := s.start.Add(time.Duration(index-s.first) * s.interval)
		l := newLedger(index, parent, closes.Add(-s.interval), closes)
		if index >= to {
			return l.hashed()
		}
		parent = l.header.Hash()
	}
}
