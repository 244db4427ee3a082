package xrpl

import (
	"cmp"
	"encoding/json"
	"slices"
	"sort"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/rpc"
)

const (
	// searchAhead is about how many wanted ledgers may wait for the window.
	searchAhead = 1024
	// accountsPerLedger is how many account_tx requests take about as long as
	// fetching one ledger more.
	accountsPerLedger = 32
)

// search finds out, by account_tx, which ledgers a session has to read. It goes
// in rounds: every account is searched as far as the target before that moves.
type search struct {
	accounts []string
	target   uint64
	// idle is sorted by how far each has been searched; busy have a request under way.
	idle, busy []*trail
	// wanted is sorted, and is not in the window yet.
	wanted []listing

	// attempts date from the failure of the trail in failing, which is asked
	// about first until it succeeds.
	attempts
	failing *trail
	// restarts counts how often all that was found has been thrown away.
	restarts int
}

// trail is the search for one account.
type trail struct {
	account string
	// through is the last ledger of which it is known whether it is wanted.
	through uint64
	// paused is where to go on after an empty page.
	paused *bookmark
}

// bookmark is a marker, with the server and the range for which it holds.
type bookmark struct {
	server      *link
	first, last uint64
	marker      json.RawMessage
}

// listing is a ledger that is wanted, and a transaction that a server has said
// is in it: the last one named, as a short list would lack the last ones.
type listing struct {
	index uint64
	hash  string
	by    *link
}

func newSearch(accounts []string) *search {
	q := &search{accounts: accounts}
	for _, account := range accounts {
		q.idle = append(q.idle, &trail{account: account})
	}
	return q
}

func (q *search) find(index uint64) (int, bool) {
	return slices.BinarySearchFunc(q.wanted, index, func(l listing, index uint64) int { return cmp.Compare(l.index, index) })
}

func (q *search) want(l listing) {
	if i, known := q.find(l.index); !known {
		q.wanted = slices.Insert(q.wanted, i, l)
	} else if l.hash != "" {
		q.wanted[i] = l
	}
}

// covered returns the last ledger that has been searched for every account, or
// that comes before following, the first one that is not in the window.
func (q *search) covered(following uint64) uint64 {
	through := q.target
	if len(q.idle) > 0 {
		through = min(through, q.idle[0].through)
	}
	for _, t := range q.busy {
		through = min(through, t.through)
	}
	return max(through, following-1)
}

// peek returns the slot that comes next, or nil if that is not known yet.
func (q *search) peek(following uint64) *slot {
	before, _ := q.find(following)
	q.wanted = q.wanted[before:]
	switch covered := q.covered(following); {
	case len(q.wanted) > 0 && q.wanted[0].index <= covered+1:
		return &slot{index: q.wanted[0].index, listed: q.wanted[0]}
	case covered >= following:
		return &slot{index: covered, quiet: true}
	}
	return nil
}

// aim starts a round if the last one is over and there are new ledgers.
func (s *session) aim(following uint64) {
	q, best := s.search, s.furthest()
	if best == nil || q.covered(following) < q.target {
		return
	}
	q.attempts, q.failing = attempts{}, nil
	// A ledger that is read anyway needs no search, and a server may announce
	// one before account_tx has it.
	for q.target = min(s.reach(best), s.last); q.target >= following; q.target-- {
		if _, wanted := q.find(q.target); !wanted {
			break
		}
	}
}

// seek asks about the accounts that are furthest behind.
func (s *session) seek(following uint64) {
	q := s.search
	for len(q.idle) > 0 && len(q.busy) < windowRequests {
		t := q.idle[0]
		first := max(t.through+1, following)
		if first > q.target || first > following && len(q.wanted) >= searchAhead {
			return
		}
		l := s.pickSearcher(first)
		if l == nil {
			s.pause(&q.attempts)
			return
		}
		at := bookmark{server: l, first: first, last: min(q.target, l.tip.index)}
		if t.paused != nil && t.paused.server == l && t.paused.first == first {
			at = *t.paused
		}
		q.idle, q.busy = q.idle[1:], append(q.busy, t)
		var got page
		restarts := q.restarts
		s.send(l, true, func(conn rpc.Conn) (err error) {
			got, err = l.list(s.ctx, conn, t.account, at)
			return err
		}, func(err error) {
			if q.restarts != restarts {
				got = page{}
			}
			s.turn(t, at, got, err)
		})
	}
}

// pickSearcher is pick for account_tx, whose answer no hash checks. So a server
// that was caught is asked only when no other can be.
func (s *session) pickSearcher(first uint64) *link {
	due, shunned := len(s.window.slots) == 0, map[*link]bool{}
	for _, l := range s.links {
		shunned[l] = s.search.tried[l] || l.caught.Load()
	}
	return cmp.Or(s.pick(first, shunned, due), s.pick(first, s.search.tried, due))
}

// searchAgain forgets all that was found beyond the last ledger accepted, which
// may have been found on a forged chain.
func (s *session) searchAgain() {
	for _, slot := range s.window.slots {
		if slot.dropped = true; slot.got != nil {
			s.window.bytes -= slot.got.size
		}
	}
	q := s.search
	for _, t := range slices.Concat(q.idle, q.busy) {
		t.through, t.paused = 0, nil
	}
	s.window.slots, q.wanted, q.target = nil, nil, 0
	q.restarts++
}

// turn takes the outcome of a request for a page.
func (s *session) turn(t *trail, at bookmark, got page, err error) {
	q := s.search
	q.busy = slices.DeleteFunc(q.busy, func(other *trail) bool { return other == t })
	if err != nil {
		q.failing = cmp.Or(q.failing, t)
		s.fail(&q.attempts, at.first, at.server, err)
		if kind, _ := rpc.Inspect(err); kind != rpc.OverLimit {
			t.paused = nil // the marker may be what is wrong
		}
	} else {
		at.marker = got.marker
		if t.through, t.paused = max(t.through, got.through), nil; at.marker != nil {
			t.paused = &at
		}
		for _, l := range got.listed {
			l.by = at.server
			q.want(l)
		}
		if q.failing == t {
			q.attempts, q.failing = attempts{}, nil
		}
	}
	place := sort.Search(len(q.idle), func(i int) bool {
		return q.idle[i].through > t.through || err != nil && q.idle[i].through == t.through
	})
	q.idle = slices.Insert(q.idle, place, t)
}

// overhear takes a transaction from the accounts stream.
func (s *session) overhear(l listing) {
	q, following := s.search, s.following()
	switch {
	case following == 0 || l.index >= following:
		q.want(l)
	case l.index >= s.first && s.first != 0:
		s.overheard[l.index] = true // it may have been passed over
	}
	// With many accounts it is quicker to read the few ledgers in between.
	if following != 0 && l.index > following && l.index-following < uint64(len(q.accounts)+accountsPerLedger-1)/accountsPerLedger {
		for index := following; index < l.index; index++ {
			q.want(listing{index: index})
		}
	}
}

// unsearchable reports whether every server in use refuses account_tx.
func (s *session) unsearchable() bool {
	return len(s.search.failures) > 0 && s.settled() && s.furthest() != nil && !slices.ContainsFunc(s.links, func(l *link) bool {
		kind, _ := rpc.Inspect(s.search.failures[l])
		return l.conn != nil && kind != rpc.Unsupported
	})
}
