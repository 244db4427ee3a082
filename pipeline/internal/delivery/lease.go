package delivery

import (
	"context"
	"sync"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// Lease is a node's right to work, for as long as the node renews it. Once it
// has lapsed it never holds again.
type Lease struct {
	// Node is the id that fences the node's writes.
	Node string
	// Era is the database's. The lease ends with it.
	Era model.Era

	ctx context.Context
	end context.CancelFunc

	mu    sync.Mutex
	until time.Time
	timer *time.Timer
}

// NewLease returns a lease that holds until it is given an end with Extend.
func NewLease(ctx context.Context, node string, era model.Era) *Lease {
	l := &Lease{Node: node, Era: era}
	l.ctx, l.end = context.WithCancel(ctx)
	unhook := context.AfterFunc(era.Context, l.end)
	context.AfterFunc(l.ctx, func() { unhook() })
	return l
}

// Context ends with the lease, and so do the attempts made under it.
func (l *Lease) Context() context.Context { return l.ctx }

// Extend sets when the lease lapses, unless it already has.
func (l *Lease) Extend(until time.Time) {
	if !l.Holds() {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.timer != nil {
		l.timer.Stop()
	}
	l.until, l.timer = until, time.AfterFunc(time.Until(until), l.end)
}

// Holds reads the clock itself: in a process that has just been resumed, the
// timer may not have fired yet.
func (l *Lease) Holds() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.Era.Err() != nil || (l.timer != nil && !time.Now().Before(l.until)) {
		l.end()
	}
	return l.ctx.Err() == nil
}

// End ends the lease now.
func (l *Lease) End() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.timer != nil {
		l.timer.Stop()
	}
	l.end()
}
