package dispatch

import (
	"time"

	"golang.org/x/time/rate"
)

const (
	// slowAfter failed attempts in a row leave a lane one attempt at a time.
	slowAfter = 20
	// sharedSlots bounds the attempts in flight beyond each lane's first.
	sharedSlots = 1024
	// maxUnsettled bounds a lane's attempts that a crash would repeat.
	maxUnsettled = 2048
)

// lane is one subscription's share of the dispatcher. It has no goroutine of its
// own: whatever changes it then calls advance, with the dispatcher locked.
type lane struct {
	d       *Dispatcher
	lease   *Lease
	plan    *Plan
	leaving bool
	limiter *rate.Limiter

	ready []*Task
	// held is the deliveries that are ready, in flight or uncommitted, which a
	// read must pass over.
	held                map[int64]struct{}
	inFlight, unsettled int
	failedInARow        int

	reader

	timer   *time.Timer
	timerAt time.Time
}

func newLane(d *Dispatcher, plan *Plan, lease *Lease) *lane {
	l := &lane{d: d, lease: lease, held: map[int64]struct{}{}}
	l.adopt(plan)
	return l
}

func (l *lane) adopt(plan *Plan) {
	if plan.RateLimit == 0 {
		l.limiter = nil
	} else if l.plan == nil || l.plan.RateLimit != plan.RateLimit {
		// The burst only makes up for late timers at high rates.
		l.limiter = rate.NewLimiter(rate.Limit(plan.RateLimit), max(1, int(plan.RateLimit/100)))
	}
	l.plan, l.failedInARow = plan, plan.FailedAttempts
}

// replan drops what was read under the old plan, since a new revision can mean
// that the deliveries themselves were changed.
func (l *lane) replan(plan *Plan) {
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
	if l.d.stopping || l.d.stalled || l.leaving || !l.plan.Active || !l.lease.Holds() {
		return
	}
	for len(l.ready) > 0 && l.hasRoom() && l.isItsTurn() {
		t := l.ready[0]
		l.ready[0], l.ready = nil, l.ready[1:]
		t.start()
	}
	l.readAhead()
}

func (l *lane) limit() int {
	if l.plan.Ordered || l.failedInARow >= slowAfter {
		return 1
	}
	return l.plan.MaxInFlight
}

// hasRoom lets a lane have no more attempts in flight than there are shared
// slots still free. However many endpoints hang, they therefore leave free as
// many slots as each of them has.
func (l *lane) hasRoom() bool {
	return l.unsettled < maxUnsettled && (l.inFlight == 0 || l.inFlight < min(l.limit(), sharedSlots-l.d.inFlight))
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
	l.wakeIn(time.Duration(missing/l.plan.RateLimit*float64(time.Second)) + time.Microsecond)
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
