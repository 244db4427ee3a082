package delivery

import (
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/registry"
)

// A lane reads more at a time while it uses up what it reads quickly.
const (
	minBatch   = 32
	maxBatch   = 256
	quickReads = 100 * time.Millisecond
	// maxOffer is the most bytes that it takes from routing at once.
	maxOffer = 2 << 20
)

// longAgo as a retry time means "look now".
var longAgo = time.Unix(0, 0)

// reader is what a lane knows of its waiting deliveries.
type reader struct {
	// fresh says that there may be pending deliveries after the cursor.
	fresh  bool
	cursor int64
	// newest is the highest id that it has ever taken.
	newest int64
	// retryAt is when the next retry may be due; zero for none.
	retryAt time.Time

	reading   bool
	rescanned bool // during the read, whose cursor is therefore void
	// released is what was let go during the read. The read may show the rows
	// as they were before their outcome, so they stay held until it is over.
	released []int64

	batch, lastSize int
	lastRead        time.Time
	pausedUntil     time.Time
}

func (r *reader) rescan() {
	r.fresh, r.cursor, r.retryAt, r.rescanned = true, 0, longAgo, true
}

func (r *reader) expectRetry(at time.Time) {
	if !at.IsZero() && (r.retryAt.IsZero() || at.Before(r.retryAt)) {
		r.retryAt = at
	}
}

func (l *lane) letGo(t *task) {
	if l.reading {
		l.released = append(l.released, t.job.ID)
	} else {
		delete(l.held, t.job.ID)
	}
}

// read is one trip to the database.
type read struct {
	plan             *registry.Subscription
	pending, retries bool
	limit, held      int

	cursor  int64
	jobs    []model.Job
	more    bool
	retryAt time.Time
}

// readAhead starts a read if the lane is running low and there may be work, or
// else sets the timer for when there will be.
func (l *lane) readAhead() {
	if l.reading || len(l.ready) > l.lastSize/2 || (l.plan.Settings.Ordered && len(l.held) > 0) || (!l.fresh && l.retryAt.IsZero()) {
		return
	}
	if pause := time.Until(l.pausedUntil); pause > 0 {
		l.wakeIn(pause)
		return
	}
	untilRetry := l.retryAt.Sub(l.d.DB.Now())
	retries := !l.retryAt.IsZero() && untilRetry <= 0
	if !l.fresh && !retries {
		l.wakeIn(untilRetry)
		return
	}
	if time.Since(l.lastRead) < quickReads && l.lastSize >= l.batch {
		l.batch = min(2*l.batch, maxBatch)
	} else {
		l.batch /= 2
	}
	l.batch = max(l.batch, minBatch, 2*l.limit())
	r := &read{plan: l.plan, pending: l.fresh, retries: retries, limit: l.batch, held: len(l.held), cursor: l.cursor}
	l.reading, l.rescanned, l.fresh, l.lastRead = true, false, false, time.Now()
	if retries {
		l.retryAt = time.Time{}
	}
	l.d.readers.Go(func() {
		l.d.reads <- struct{}{}
		err := l.d.DB.Read(l.lease.Context(), func(tx Tx) error { return l.fetch(tx, r) })
		<-l.d.reads
		l.d.mu.Lock()
		defer l.d.mu.Unlock()
		l.accept(r, err)
	})
}

// fetch runs without the dispatcher's lock.
func (l *lane) fetch(tx Tx, r *read) (err error) {
	if r.plan.Settings.Ordered {
		r.jobs, err = tx.OldestJob(r.plan.Seq)
		if len(r.jobs) > 0 && r.jobs[0].DueAt.After(l.d.DB.Now()) {
			r.jobs, r.retryAt = nil, r.jobs[0].DueAt
		}
		return err
	}
	if r.retries {
		if err := l.fetchRetries(tx, r); err != nil {
			return err
		}
	}
	if !r.pending {
		return nil
	}
	jobs, err := tx.PendingJobs(r.plan.Seq, r.cursor, r.limit)
	if r.more = len(jobs) > 0; r.more {
		r.cursor = jobs[len(jobs)-1].ID
	}
	if len(r.jobs) > 0 {
		jobs = append(r.jobs, jobs...)
	}
	r.jobs = jobs
	return err
}

func (l *lane) fetchRetries(tx Tx, r *read) error {
	retries, err := tx.Retries(r.plan.Seq, r.held+r.limit+1)
	if err != nil {
		return err
	}
	var due []int64
	now := l.d.DB.Now()
	l.d.mu.Lock()
	for _, next := range retries {
		if _, held := l.held[next.ID]; held {
			continue
		}
		if next.DueAt.After(now) || len(due) == r.limit {
			r.retryAt = next.DueAt
			break
		}
		due = append(due, next.ID)
	}
	l.d.mu.Unlock()
	if len(due) == 0 {
		return nil
	}
	if r.jobs, err = tx.Jobs(due); len(r.jobs) < len(due) {
		r.retryAt = longAgo
	}
	return err
}

// accept takes in what a read found.
func (l *lane) accept(r *read, err error) {
	switch {
	case err != nil && l.lease.Holds():
		l.pausedUntil = time.Now().Add(l.d.trouble.Failed(err))
		l.rescan()
	case err == nil && r.plan == l.plan && !l.leaving:
		l.d.trouble.Worked()
		l.take(r.jobs)
		if !l.rescanned {
			l.cursor = r.cursor
		}
		l.fresh, l.lastSize = l.fresh || r.more, len(r.jobs)
		l.expectRetry(r.retryAt)
	}
	for _, id := range l.released {
		delete(l.held, id)
	}
	l.reading, l.released = false, l.released[:0]
	l.advance()
}

// take makes tasks of the jobs that the lane does not hold already.
func (l *lane) take(jobs []model.Job) {
	for i := range jobs {
		job := &jobs[i]
		if _, held := l.held[job.ID]; !held {
			l.held[job.ID], l.newest = struct{}{}, max(l.newest, job.ID)
			l.ready = append(l.ready, &task{job: job, plan: l.plan, lane: l})
		}
	}
}

// offer gives the lane deliveries straight from routing, and reports whether it
// took them. It does if they are all that a read would find, and few.
func (l *lane) offer(jobs []model.Job) bool {
	if len(jobs) == 0 || l.fresh || l.reading || l.leaving || !l.plan.Active || l.plan.Settings.Ordered ||
		jobs[0].ID <= l.newest || len(l.ready) > min(minBatch*l.limit(), 2*maxBatch) || len(l.ready) > 0 && len(l.ready[0].job.Event.Payload)*len(l.ready) > maxOffer {
		return false
	}
	size := 0
	for i := range jobs {
		size += len(jobs[i].Event.Payload)
	}
	if size > maxOffer {
		return false
	}
	l.take(jobs)
	l.cursor = l.newest
	return true
}
