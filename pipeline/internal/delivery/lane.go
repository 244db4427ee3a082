package delivery

import (
	"time"

	"golang.org/x/time/rate"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/registry"
)

const (
	// slowAfter failed attempts in a row leave a lane one attempt at a time.
	slowAfter = 20
	// A lane can always have one attempt in flight. It can have up to fairSlots
	// while all lanes together have under crowded, and more while they have
	// under busy. Endpoints that hang can thus take each other's extra slots,
	// but it takes some two hundred of them to touch a healthy lane's fair ones.
	fairSlots = 16
	busy      = 1024
	crowded   = 4096
	// maxUnsettled bounds a lane's attempts that a crash would repeat.
	maxUnsettled = 2048
)

// lane is one subscription's share of the dispatcher. It has no goroutine of its
// own: whatever changes it then calls advance, with the dispatcher locked.
type lane struct {
	d       *Dispatcher
	lease   *Lease
	plan    *registry.Subscription
	leaving bool
	limiter *rate.Limiter

	ready []*task
	// held is the deliveries that are ready, in flight or uncommitted, which a
	// read must pass over.
	held                map[int64]struct{}
	inFlight, unsettled int
	failedInARow        int
	// heldUntil is until when the endpoint has asked to be left alone, and holds
	// counts such requests that are not yet committed.
	heldUntil time.Time
	holds     int
	// troubled says that the log has been told of its failures, last at troubledAt.
	troubled   bool
	troubledAt time.Time

	reader

	timer   *time.Timer
	timerAt time.Time
}

func newLane(d *Dispatcher, plan *registry.Subscription, lease *Lease) *lane {
	l := &lane{d: d, lease: lease, held: map[int64]struct{}{}}
	l.adopt(plan)
	return l
}

func (l *lane) adopt(plan *registry.Subscription) {
	if plan.Settings.RateLimit == 0 {
		l.limiter = nil
	} else if l.plan == nil || l.plan.Settings.RateLimit != plan.Settings.RateLimit {
		// The burst only makes up for late timers at high rates.
		l.limiter = rate.NewLimiter(rate.Limit(plan.Settings.RateLimit), max(1, int(plan.Settings.RateLimit/100)))
	}
	if l.holds == 0 {
		l.heldUntil = plan.HeldUntil
	}
	l.plan, l.failedInARow = plan, plan.FailedAttempts
}

// replan drops what was read under the old plan, since a new revision can mean
// that the deliveries themselves were changed.
func (l *lane) replan(plan *registry.Subscription) {
	l.adopt(plan)
	l.dropReady()
	l.rescan()
	l.advance()
}

func (l *lane) retire() {
	l.leaving = true
	l.dropReady()
	l.stopTimer()
}

func (l *lane) dropReady() {
	for _, t := range l.ready {
		l.letGo(t)
	}
	l.ready = nil
}

// advance starts the attempts that the limits allow, and reads ahead.
func (l *lane) advance() {
	if l.d.stopping || l.d.stalled || l.leaving || !l.plan.Active || l.plan.Sink == nil || !l.lease.Holds() {
		return
	}
	if !l.heldUntil.IsZero() {
		// A longer one was set by a clock that has since gone back.
		if wait := l.heldUntil.Sub(l.d.DB.Now()); wait > 0 && wait < 2*MaxHold {
			l.wakeIn(wait)
			return
		}
		l.heldUntil = time.Time{}
	}
	for len(l.ready) > 0 && l.hasRoom() && l.isItsTurn() {
		t := l.ready[0]
		l.ready[0], l.ready = nil, l.ready[1:]
		l.start(t)
	}
	l.readAhead()
}

func (l *lane) limit() int {
	if l.plan.Settings.Ordered || l.failedInARow >= slowAfter {
		return 1
	}
	return l.plan.Settings.MaxInFlight
}

func (l *lane) hasRoom() bool {
	if l.inFlight >= l.limit() || l.unsettled >= maxUnsettled {
		return false
	}
	return l.inFlight == 0 || l.d.inFlight < busy || (l.inFlight < fairSlots && l.d.inFlight < crowded)
}

// isItsTurn takes a token of the rate limit, or sets the timer for the next.
func (l *lane) isItsTurn() bool {
	if l.limiter == nil {
		return true
	}
	now := time.Now()
	if l.limiter.AllowN(now, 1) {
		return true
	}
	missing := 1 - l.limiter.TokensAt(now)
	l.wakeIn(time.Duration(missing/l.plan.Settings.RateLimit*float64(time.Second)) + time.Microsecond)
	return false
}

// wakeIn has advance called after the wait, or sooner.
func (l *lane) wakeIn(wait time.Duration) {
	at := time.Now().Add(wait)
	if l.timer != nil && l.timerAt.Before(at.Add(time.Millisecond)) {
		return
	}
	l.stopTimer()
	var timer *time.Timer
	timer = time.AfterFunc(wait, func() {
		l.d.mu.Lock()
		defer l.d.mu.Unlock()
		if l.timer == timer {
			l.timer = nil
			l.advance()
		}
	})
	l.timer, l.timerAt = timer, at
}

func (l *lane) stopTimer() {
	if l.timer != nil {
		l.timer.Stop()
		l.timer = nil
	}
}
