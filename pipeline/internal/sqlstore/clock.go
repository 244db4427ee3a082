package sqlstore

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// A step forward of more than maxStep is believed only once it has lasted for
// stepPatience.
const (
	maxStep      = time.Minute
	stepPatience = 15 * time.Minute
)

// clock follows another: the machine's on SQLite, and on PostgreSQL the server's,
// so that nodes agree on what is due. Ids hold its time and never fall, so a brief
// step into the future, if followed, would leave its mark until that future came.
type clock struct {
	start  time.Time
	offset atomic.Int64

	mu         sync.Mutex
	set        bool
	aheadSince time.Time
}

func (c *clock) now() time.Time { return c.at(time.Now()) }

// at gives our time, as it is set now, for a result of time.Now.
func (c *clock) at(moment time.Time) time.Time {
	return c.start.Round(0).Add(moment.Sub(c.start) + time.Duration(c.offset.Load()))
}

// observe takes a reading of the other clock, made between asked and now. Ours
// is moved only when it is certainly off, so that a slow answer does not shake it.
// Asked is from time.Now and not from ours, which another reading may have moved since.
func (c *clock) observe(theirs, asked time.Time) {
	const rounding = time.Millisecond
	c.mu.Lock()
	defer c.mu.Unlock()
	step := min(max(0, theirs.Sub(c.now())-rounding), theirs.Sub(c.at(asked))+rounding)
	if step > maxStep && c.set {
		if c.aheadSince.IsZero() {
			c.aheadSince = time.Now()
		}
		if time.Since(c.aheadSince) < stepPatience {
			return
		}
	}
	c.set, c.aheadSince = true, time.Time{}
	c.offset.Add(int64(step))
}

// Now is the time by which rows are stored and fall due.
func (db *DB) Now() time.Time { return db.clock.now() }

// Age moves on the time by which rows grow old, and returns it. It moves at most
// twice as fast as the time that the caller has seen pass, so that no wrong
// clock, however long it lasts, makes the young look old at once.
func (t *Tx) Age(passed time.Duration) (time.Time, error) {
	now := t.now()
	aged, err := one(t, column[int64], "UPDATE xrn_state SET aged_to = {greatest}(aged_to, {least}(aged_to + ?, ?)) WHERE id = 1 RETURNING aged_to",
		2*passed.Milliseconds(), now)
	return time.UnixMilli(min(aged, now)), err
}

// PullBackWaits is for a clock that has gone back. Waits that were set in what is
// now the future start again from the present. It returns how many there were.
func (t *Tx) PullBackWaits(longestHold time.Duration) (int64, error) {
	if err := t.LockSubscriptions(); err != nil {
		return 0, err
	}
	now := t.now()
	future := now + maxStep.Milliseconds()
	retries, err := t.exec("UPDATE xrn_deliveries SET due_at = due_at - updated_at + ?, updated_at = ? WHERE status = 2 AND due_at > ? AND updated_at > ?",
		now, now, future, future)
	if err != nil {
		return 0, err
	}
	holds, err := t.exec("UPDATE xrn_subscriptions SET held_until = 0 WHERE held_until > ?", future+longestHold.Milliseconds())
	if err != nil || retries+holds == 0 {
		return 0, err
	}
	revision, err := t.nextRevision()
	if err == nil {
		_, err = t.exec("UPDATE xrn_subscriptions SET revision = ? WHERE deleted = 0", revision)
	}
	return retries + holds, err
}

// pullBack does the same for an outcome that was on its way when the clock went back.
func pullBack(o *model.Outcome, now time.Time) {
	step := now.Sub(o.DecidedAt)
	if step >= -maxStep {
		return
	}
	for _, at := range []*time.Time{&o.DecidedAt, &o.DueAt, &o.HoldUntil} {
		if !at.IsZero() {
			*at = at.Add(step)
		}
	}
}
