package sqlstore

import (
	"database/sql"
	"maps"
	"slices"
	"time"
)

// Attempt is one try at a delivery.
type Attempt struct {
	Number    int
	Target    Target
	StartedAt time.Time
	Duration  time.Duration
	Status    int
	// Error is empty for a success.
	Error  string
	Answer []byte
}

// Outcome is an attempt and what it makes of its delivery.
type Outcome struct {
	Job          *Job
	Subscription int64
	// Revision is the subscription's when the job was read, and Node who held
	// its lease.
	Revision int64
	Node     string
	Attempt  Attempt
	// Next is the delivery's new status, and DueAt its next attempt if Retrying.
	Next  Status
	DueAt time.Time
}

// standing is a subscription's row, as outcomes need and change it.
type standing struct {
	tenant, revision                 int64
	node                             string
	failedAttempts, failedDeliveries int64
}

// progress is what outcomes change in a delivery's row.
type progress struct {
	status                    Status
	attempts, failures, dueAt int64
}

// StoreOutcomes records a group of attempts. It drops those whose lease has
// passed to another node, so a late outcome never overwrites a newer one. With
// doubt set, the group may have been committed before, and nothing is counted
// twice. It returns each subscription's run of failed deliveries.
func (t *Tx) StoreOutcomes(outcomes []*Outcome, doubt bool) (failedInARow map[int64]int64, _ error) {
	standings, err := t.lockStandings(outcomes)
	if err != nil {
		return nil, err
	}
	before := maps.Clone(standings)
	// Only its lane changes a delivery without raising the subscription's
	// revision. So if that has not risen, the row is as the job read it.
	var suspect []int64
	for _, o := range outcomes {
		if doubt || standings[o.Subscription].revision != o.Revision {
			suspect = append(suspect, o.Job.ID)
		}
	}
	stored, err := t.progressOf(suspect)
	if err != nil {
		return nil, err
	}

	now := t.now()
	attempts := bulk{cells: make([]any, 0, 8*len(outcomes))}
	var updates bulk
	var delivered []int64
	for _, o := range outcomes {
		s := standings[o.Subscription]
		was := progress{status: o.Job.Status, attempts: int64(o.Job.Attempts), failures: int64(o.Job.Failures)}
		if doubt || s.revision != o.Revision {
			var exists bool
			if was, exists = stored[o.Job.ID]; !exists || was.attempts != int64(o.Job.Attempts) {
				continue
			}
		}
		if s.node != o.Node {
			continue
		}
		is := o.apply(was)
		addAttempt(&attempts, o.Job.ID, &o.Attempt)
		if is.status == Delivered {
			delivered = append(delivered, o.Job.ID)
			s.failedAttempts, s.failedDeliveries = 0, 0
		} else {
			updates.add(o.Job.ID, int64(is.status), is.failures, is.dueAt, now)
			s.failedAttempts++
			s.failedDeliveries += flag(is.status == Failed)
		}
		standings[o.Subscription] = s
		t.tally(o.Job.ID, o.Subscription, s.tenant, transition(was.status, is.status, o.Attempt.Duration))
	}

	if _, err := t.execBulk(insertAttempt, attempts); err != nil {
		return nil, err
	}
	if len(delivered) > 0 {
		if _, err := t.exec("{update} xrn_deliveries SET status = 1, attempts = attempts + 1, updated_at = ? WHERE id {in}", now, delivered); err != nil {
			return nil, err
		}
	}
	_, err = t.execBulk(`UPDATE xrn_deliveries SET status = r.column2, attempts = attempts + 1, failures = r.column3,
		due_at = r.column4, updated_at = r.column5 FROM ({rows}) r WHERE id = r.column1`, updates)
	if err != nil {
		return nil, err
	}
	return t.saveStandings(before, standings)
}

// apply returns the delivery's row after the outcome.
func (o *Outcome) apply(was progress) progress {
	switch {
	case o.Next == Delivered:
		return progress{status: Delivered}
	case was.status != o.Job.Status:
		// It was retried by hand, or abandoned, during the attempt. That stands.
		return was
	default:
		return progress{status: o.Next, failures: was.failures + 1, dueAt: millis(o.DueAt)}
	}
}

// transition is what a change of status does to the tallies.
func transition(from, to Status, latency time.Duration) Tally {
	change := Tally{Failed: flag(to == Failed) - flag(from == Failed)}
	if to == Delivered {
		change.Delivered, change.LatencyMS = 1, latency.Milliseconds()
	}
	return change
}

const insertAttempt = "{insert} xrn_attempts (delivery, number, target, started_at, duration_ms, status, error, answer) {rows}"

func addAttempt(rows *bulk, delivery int64, a *Attempt) {
	rows.add(delivery, int64(a.Number), a.Target.ID, a.StartedAt.UnixMilli(), a.Duration.Milliseconds(), int64(a.Status), text(a.Error), blob(a.Answer))
}

func (t *Tx) lockStandings(outcomes []*Outcome) (map[int64]standing, error) {
	standings := map[int64]standing{}
	for _, o := range outcomes {
		standings[o.Subscription] = standing{}
	}
	return standings, t.each(func(rows *sql.Rows) error {
		var seq int64
		var s standing
		err := rows.Scan(&seq, &s.tenant, &s.revision, &s.node, &s.failedAttempts, &s.failedDeliveries)
		standings[seq] = s
		return err
	}, "SELECT seq, tenant, revision, node, failed_attempts, failed_deliveries FROM xrn_subscriptions WHERE seq {in} ORDER BY seq {lock}",
		slices.Collect(maps.Keys(standings)))
}

func (t *Tx) saveStandings(before, after map[int64]standing) (failedInARow map[int64]int64, _ error) {
	failedInARow = map[int64]int64{}
	var rows bulk
	for seq, s := range after {
		if s != before[seq] {
			rows.add(seq, s.failedAttempts, s.failedDeliveries)
			failedInARow[seq] = s.failedDeliveries
		}
	}
	_, err := t.execBulk("UPDATE xrn_subscriptions SET failed_attempts = r.column2, failed_deliveries = r.column3 FROM ({rows}) r WHERE seq = r.column1", rows)
	return failedInARow, err
}

func (t *Tx) progressOf(ids []int64) (map[int64]progress, error) {
	if len(ids) == 0 {
		return nil, nil
	}
	stored := make(map[int64]progress, len(ids))
	return stored, t.each(func(rows *sql.Rows) error {
		var id int64
		var p progress
		err := rows.Scan(&id, &p.status, &p.attempts, &p.failures, &p.dueAt)
		stored[id] = p
		return err
	}, "SELECT id, status, attempts, failures, due_at FROM xrn_deliveries WHERE id {in}", ids)
}
