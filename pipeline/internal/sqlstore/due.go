package sqlstore

import (
	"cmp"
	"database/sql"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

func waitingStatuses() []int64 { return []int64{int64(model.Pending), int64(model.Retrying)} }

// maxJobBytes bounds the payloads that one read holds in memory.
const maxJobBytes = 512 << 10

const (
	// notTest holds for every event but a test delivery's sample, which has no audience.
	notTest   = "e.audience <> ''"
	selectJob = "SELECT d.id, d.status, d.attempts, d.failures, d.stamp, d.due_at, d.ledger, " + notTest + ", d.event, e.body FROM "
	joinEvent = " CROSS JOIN xrn_events e WHERE e.seq = d.event "
)

func (t *Tx) jobs(limit int, query string, args ...any) ([]model.Job, error) {
	jobs, size := make([]model.Job, 0, limit), 0
	err := t.each(func(rows *sql.Rows) error {
		jobs = append(jobs, model.Job{Event: &model.Event{}})
		j := &jobs[len(jobs)-1]
		var status, attempts, failures, ledger int64
		var owed bool
		if err := rows.Scan(&j.ID, &status, &attempts, &failures, &j.Stamp, moment{&j.DueAt}, &ledger, &owed, &j.EventSeq, eventBody{j.Event}); err != nil {
			return err
		}
		j.Status, j.Attempts, j.Failures = model.Status(status), int(attempts), int(failures)
		if owed {
			j.Ledger = cmp.Or(uint64(ledger), j.Event.LedgerIndex)
		}
		if size += len(j.Event.Payload); size > maxJobBytes {
			return errEnough
		}
		return nil
	}, query, args...)
	if err != nil {
		return nil, err
	}
	return jobs, t.addFirstTargets(jobs)
}

func (t *Tx) addFirstTargets(jobs []model.Job) error {
	var ids []int64
	for i := range jobs {
		if jobs[i].Attempts > 0 {
			ids = append(ids, jobs[i].ID)
		}
	}
	if len(ids) == 0 {
		return nil
	}
	targets := make(map[int64]model.Target, len(ids))
	err := t.each(func(rows *sql.Rows) error {
		var id int64
		var target model.Target
		err := rows.Scan(&id, &target.ID, &target.URL, &target.Format)
		targets[id] = target
		return err
	}, `SELECT a.delivery, g.id, g.url, g.format FROM xrn_attempts a CROSS JOIN xrn_targets g
		WHERE a.delivery {in} AND a.number = 1 AND g.id = a.target`, ids)
	for i := range jobs {
		jobs[i].First = targets[jobs[i].ID]
	}
	return err
}

// PendingJobs returns a subscription's next pending deliveries after an id, in
// order. Large payloads make it return fewer than limit, but never none.
func (t *Tx) PendingJobs(subscription, after int64, limit int) ([]model.Job, error) {
	return t.jobs(limit, selectJob+"xrn_deliveries d"+joinEvent+"AND d.subscription = ? AND d.status = 0 AND {id} > ? ORDER BY {id} LIMIT ?",
		subscription, after, limit)
}

// Jobs returns those of the deliveries that are still waiting, in order. Large
// payloads make it return only the first of them.
func (t *Tx) Jobs(ids []int64) ([]model.Job, error) {
	return t.jobs(len(ids), selectJob+"xrn_deliveries d"+joinEvent+"AND d.id {in} AND d.status + 0 IN (0, 2) ORDER BY d.id", ids)
}

// Retries returns a subscription's retrying deliveries, soonest first.
func (t *Tx) Retries(subscription int64, limit int) ([]model.Retry, error) {
	return all(t, func(rows *sql.Rows, r *model.Retry) error { return rows.Scan(&r.ID, moment{&r.DueAt}) },
		"SELECT id, due_at FROM xrn_deliveries WHERE subscription = ? AND status = 2 ORDER BY due_at LIMIT ?", subscription, limit)
}

// OldestJob returns a subscription's first waiting delivery, due or not, if it
// has one.
func (t *Tx) OldestJob(subscription int64) ([]model.Job, error) {
	return t.jobs(1, selectJob+"xrn_deliveries d"+joinEvent+`AND d.id = (SELECT MIN(
		(SELECT d.id FROM xrn_deliveries d WHERE d.subscription = ? AND d.status = s.value AND {id} >= {waiting from} ORDER BY {id} LIMIT 1))
		FROM {ints} s)`, subscription, subscription, waitingStatuses())
}

// CountPending counts a subscription's pending deliveries, up to limit.
func (t *Tx) CountPending(subscription int64, limit int) (int, error) {
	return one(t, column[int], `SELECT count(*) FROM (SELECT 1 FROM xrn_deliveries d
		WHERE subscription = ? AND status = 0 AND {id} >= {waiting from} ORDER BY {id} LIMIT ?) pending`, subscription, subscription, limit)
}

// SubscriptionsGiven returns the subscriptions of the deliveries in a range of ids.
func (t *Tx) SubscriptionsGiven(after, upTo int64) ([]int64, error) {
	return all(t, column[int64], "SELECT DISTINCT subscription + 0 FROM xrn_deliveries WHERE id > ? AND id <= ?", after, upTo)
}

// SubscriptionsWaiting returns the subscriptions that have a backlog: the
// deleted ones, or the others.
func (t *Tx) SubscriptionsWaiting(deleted bool) ([]int64, error) {
	return all(t, column[int64], `SELECT s.seq FROM xrn_subscriptions s CROSS JOIN xrn_tallies c
		WHERE s.deleted = ? AND c.owner = s.seq AND c.span = 0 AND c.start = 0 AND c.total > c.delivered + c.failed`, deleted)
}
