package xrpl

import (
	"cmp"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/rpc"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// link is a session's view of one server. The session's lock guards it.
type link struct {
	*server
	// conn is set while the server is connected and admitted; err says why it
	// is not. Both are nil until the first attempt has ended.
	conn rpc.Conn
	err  error

	tip tip
	// firstTip is where the tip stood when this connection began.
	firstTip uint64
	// history is the server's complete_ledgers. It can overstate, so it is only
	// shown, and never decides whom to ask.
	history string
	// advancedAt is when the tip last rose, announcedAt when the stream raised it.
	advancedAt, announcedAt time.Time
	// servedAt is when it last supplied a ledger.
	servedAt time.Time
	// wakesAt is the end of the last rest for which a timer has been set.
	wakesAt time.Time
	// failedAt is when the server last failed to supply a ledger.
	failedAt time.Time
	// forkedAt is since when its ledgers have not continued the chain.
	forkedAt time.Time
	// anchored is set once this connection has passed checkAnchor.
	anchored bool
	// header is the newest that the server was asked for.
	header *fetched
	// noValidations is why the server relays none, if it was asked to.
	noValidations error
	// manifestsKnown is set while it need not be asked for them. It needs no lock.
	manifestsKnown atomic.Bool

	// doubt asks the watcher to check on the server now; refuse, to drop it.
	doubt  chan struct{}
	refuse chan error
	// warnings keeps a failing server to one log line a minute, and alarms a lying one.
	warnings, alarms rate.Sometimes
}

// tip is a server's newest validated ledger. Its close time may be unknown.
type tip struct {
	index  uint64
	closed time.Time
}

func newTip(index, rippleTime rpc.Number) tip {
	if rippleTime == 0 {
		return tip{index: uint64(index)}
	}
	return tip{index: uint64(index), closed: ledger.Time(uint32(rippleTime))}
}

func newLink(s *server) *link {
	return &link{
		server: s, doubt: make(chan struct{}, 1), refuse: make(chan error, 1),
		warnings: rate.Sometimes{Interval: time.Minute}, alarms: rate.Sometimes{Interval: time.Minute},
	}
}

func (l *link) moveTip(t tip) {
	if t.index > l.tip.index {
		l.advancedAt = time.Now()
	}
	l.anchored = l.anchored && t.index >= l.tip.index
	l.tip, l.firstTip = t, cmp.Or(l.firstTip, t.index)
}

// foreign reports whether a server has been on another chain for too long to
// put it down to one bad answer.
func (s *session) foreign(l *link) bool {
	return !l.forkedAt.IsZero() && time.Since(l.forkedAt) >= s.config.StuckAfter
}

// furthest returns the usable server with the newest ledger, or nil.
func (s *session) furthest() *link {
	var best *link
	for _, l := range s.links {
		if l.conn != nil && l.tip.index != 0 && !s.foreign(l) && (best == nil || l.tip.index > best.tip.index) {
			best = l
		}
	}
	return best
}

// pick returns the server to ask for a ledger, or nil: the first in order of
// preference that has not failed lately, else the one that failed longest ago.
// A server that may be on another chain is asked only for the ledger that is
// due, since only that one can show it.
func (s *session) pick(index uint64, tried map[*link]bool, due bool) *link {
	var fallback *link
	for _, l := range s.links {
		switch {
		case l.conn == nil, l.tip.index < index, tried[l], l.resting(), !due && !l.forkedAt.IsZero():
		case time.Since(l.failedAt) > 3*s.config.MaxBackoff:
			return l
		case fallback == nil || l.failedAt.Before(fallback.failedAt):
			fallback = l
		}
	}
	return fallback
}

// awaitRests has the session look again when a server's rest ends.
func (s *session) awaitRests() {
	for _, l := range s.links {
		if r, resting := l.throttle.resting(); resting && !r.until.Equal(l.wakesAt) {
			l.wakesAt = r.until
			s.after(time.Until(r.until), func() {})
		}
	}
}

func (s *session) warn(l *link, message string, args ...any) {
	l.warnings.Do(func() { s.config.logger().Warn(message, append([]any{"server", l.String()}, args...)...) })
}
