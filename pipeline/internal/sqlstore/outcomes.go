package sqlstore

import (
	"database/sql"
	"maps"
	"slices"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// standing is a subscription's row, as outcomes need and change it.
type standing struct {
	tenant, revision                 int64
	node                             string
	failedAttempts, failedDeliveries int64
	heldUntil                        int64
	hasGaps                          bool
}

// progress is what outcomes change in a delivery's row.
type progress struct {
	status                    model.Status
	attempts, failures, dueAt int64
	subscription, event       int64
}

// StoreOutcomes records a group of attempts. It drops those whose lease has
// passed to another node, so a late outcome never overwrites a newer one. With
// doubt set, the group may have been committed before, and nothing is counted
// twice.
func (t *Tx) StoreOutcomes(outcomes []*model.Outcome, doubt bool) (r model.Recorded, err error) {
	var revision int64 // a hold is news for whoever next serves the subscription
	if slices.ContainsFunc(outcomes, func(o *model.Outcome) bool { return !o.HoldUntil.IsZero() }) {
		if revision, err = t.nextRevision(); err != nil {
			return r, err
		}
	}
	standings, err := t.lockStandings(outcomes)
	if err != nil {
		return r, err
	}
	before := maps.Clone(standings)
	// Only its lane changes a delivery without raising the subscription's
	// revision. So if that has not risen, the row is as the job read it.
	suspect := func(o *model.Outcome) bool {
		return doubt || o.Era != t.era.number || before[o.Subscription].revision != o.Revision
	}
	var suspects []int64
	for _, o := range outcomes {
		if suspect(o) {
			suspects = append(suspects, o.Job.ID)
		}
	}
	stored, err := t.progressOf(suspects)
	if err != nil {
		return r, err
	}

	now := t.now()
	attempts := bulk{cells: make([]any, 0, 8*len(outcomes))}
	var updates bulk
	var delivered []int64
	var closing []*model.Outcome
	for _, o := range outcomes {
		s := standings[o.Subscription]
		was := progress{status: o.Job.Status, attempts: int64(o.Job.Attempts), failures: int64(o.Job.Failures), subscription: o.Subscription, event: o.Job.EventSeq}
		if suspect(o) {
			was = stored[o.Job.ID]
		}
		// After a failover, the target of the attempt may be one that was never stored.
		unknown := o.Era != t.era.number && before[o.Subscription].revision != o.Revision
		if unknown || was.subscription != o.Subscription || was.event != o.Job.EventSeq || was.attempts != int64(o.Job.Attempts) || (t.db.Shared() && s.node != o.Node) {
			if committed := doubt && was.attempts == int64(o.Job.Attempts)+1; !committed {
				r.Dropped = append(r.Dropped, o)
			}
			continue
		}
		pullBack(o, time.UnixMilli(now))
		is := apply(o, was)
		addAttempt(&attempts, o.Job.ID, &o.Attempt)
		if is.status == model.Delivered {
			if delivered = append(delivered, o.Job.ID); s.hasGaps {
				closing = append(closing, o)
			}
			s.failedAttempts, s.failedDeliveries = 0, 0
		} else {
			updates.add(o.Job.ID, int64(is.status), is.failures, is.dueAt, now)
			s.failedAttempts++
			s.failedDeliveries += flag(is.status == model.Failed)
		}
		if is.status == model.Failed && was.status != model.Failed {
			r.Failed = append(r.Failed, o)
		}
		if until := millis(o.HoldUntil); until > s.heldUntil {
			s.heldUntil, s.revision = until, revision
		}
		standings[o.Subscription] = s
		t.tally(o.Job.ID, o.Subscription, s.tenant, transition(was.status, is.status, o.Attempt.Duration))
	}

	if _, err := t.execBulk(insertAttempt, attempts); err != nil {
		return r, err
	}
	if len(delivered) > 0 {
		if _, err := t.exec("{update} xrn_deliveries SET status = 1, attempts = attempts + 1, updated_at = ? WHERE id {in}", now, delivered); err != nil {
			return r, err
		}
	}
	_, err = t.execBulk(`UPDATE xrn_deliveries SET status = r.column2, attempts = attempts + 1, failures = r.column3,
		due_at = r.column4, updated_at = r.column5 FROM ({rows}) r WHERE id = r.column1`, updates)
	if err != nil {
		return r, err
	}
	if err := t.settleGaps(closing, r.Failed); err != nil {
		return r, err
	}
	r.FailedInARow = map[int64]int64{}
	var rows bulk
	for seq, s := range standings {
		if s != before[seq] {
			rows.add(seq, s.failedAttempts, s.failedDeliveries, s.heldUntil, s.revision)
			r.FailedInARow[seq] = s.failedDeliveries
		}
	}
	_, err = t.execBulk(`UPDATE xrn_subscriptions SET failed_attempts = r.column2, failed_deliveries = r.column3, held_until = r.column4,
		revision = r.column5 FROM ({rows}) r WHERE seq = r.column1`, rows)
	return r, err
}

// apply returns the delivery's row after the outcome.
func apply(o *model.Outcome, was progress) progress {
	switch {
	case o.Next == model.Delivered:
		return progress{status: model.Delivered}
	case was.status != o.Job.Status:
		// It was retried by hand, or abandoned, during the attempt. That stands.
		return was
	default:
		return progress{status: o.Next, failures: was.failures + 1, dueAt: millis(o.DueAt)}
	}
}

// transition is what a change of status does to the tallies.
func transition(from, to model.Status, latency time.Duration) model.Tally {
	change := model.Tally{Failed: flag(to == model.Failed) - flag(from == model.Failed)}
	if to == model.Delivered {
		change.Delivered, change.LatencyMS = 1, latency.Milliseconds()
	}
	return change
}

const insertAttempt = "{insert} xrn_attempts (delivery, number, target, started_at, duration_ms, status, error, answer) {rows}"

func addAttempt(rows *bulk, delivery int64, a *model.Attempt) {
	rows.add(delivery, int64(a.Number), a.Target.ID, a.StartedAt.UnixMilli(), a.Duration.Milliseconds(), int64(a.Status), text(a.Error), blob(a.Answer))
}

func (t *Tx) lockStandings(outcomes []*model.Outcome) (map[int64]standing, error) {
	standings := map[int64]standing{}
	for _, o := range outcomes {
		standings[o.Subscription] = standing{}
	}
	return standings, t.each(func(rows *sql.Rows) error {
		var seq int64
		var s standing
		err := rows.Scan(&seq, &s.tenant, &s.revision, &s.node, &s.failedAttempts, &s.failedDeliveries, &s.heldUntil, &s.hasGaps)
		standings[seq] = s
		return err
	}, "SELECT seq, tenant, revision, node, failed_attempts, failed_deliveries, held_until, "+hasGaps+" FROM xrn_subscriptions s WHERE seq {in} ORDER BY seq {lock}",
		slices.Collect(maps.Keys(standings)))
}

func (t *Tx) progressOf(ids []int64) (map[int64]progress, error) {
	if len(ids) == 0 {
		return nil, nil
	}
	stored := make(map[int64]progress, len(ids))
	return stored, t.each(func(rows *sql.Rows) error {
		var id int64
		var p progress
		err := rows.Scan(&id, &p.status, &p.attempts, &p.failures, &p.dueAt, &p.subscription, &p.event)
		stored[id] = p
		return err
	}, "SELECT id, status, attempts, failures, due_at, subscription, event FROM xrn_deliveries WHERE id {in}", ids)
}
