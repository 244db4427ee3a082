package sqlstore

import "math"

// This file holds the changes to deliveries that are not outcomes of attempts.

// Requeue makes a failed or retrying delivery pending, with a fresh schedule.
// It returns the status that the delivery had.
func (t *Tx) Requeue(d Delivery) (Status, error) {
	if err := t.touch(d.Subscription); err != nil {
		return 0, err
	}
	status, err := one(t, column[Status], "SELECT status FROM xrn_deliveries WHERE id = ?", d.ID)
	if err != nil || status == Delivered || status == Pending {
		return status, err
	}
	return status, t.setStatus(d.Subscription, d.Tenant, []int64{d.ID}, status, Pending)
}

// RequeueFailed requeues up to limit of a subscription's failed deliveries with
// ids from from to just under before, oldest first, and returns their ids.
func (t *Tx) RequeueFailed(s Subscription, from, before int64, limit int) ([]int64, error) {
	if err := t.touch(s.Seq); err != nil {
		return nil, err
	}
	ids, err := t.withStatus(s.Seq, Failed, from, before, limit)
	if err != nil {
		return nil, err
	}
	return ids, t.setStatus(s.Seq, s.TenantID, ids, Failed, Pending)
}

// Abandon fails some of what a deleted subscription had waiting, and reports
// whether there may be more.
func (t *Tx) Abandon(subscription int64, limit int) (more bool, _ error) {
	if err := t.touch(subscription); err != nil {
		return false, err
	}
	tenant, err := one(t, column[int64], "SELECT CASE WHEN deleted = 1 THEN tenant ELSE 0 END FROM xrn_subscriptions WHERE seq = ?", subscription)
	if err != nil || tenant == 0 { // it has been declared again
		return false, err
	}
	for _, status := range []Status{Pending, Retrying} {
		ids, err := t.withStatus(subscription, status, 0, math.MaxInt64, limit)
		if err != nil {
			return false, err
		}
		if err := t.setStatus(subscription, tenant, ids, status, Failed); err != nil {
			return false, err
		}
		more = more || len(ids) == limit
	}
	return more, nil
}

func (t *Tx) withStatus(subscription int64, status Status, from, before int64, limit int) ([]int64, error) {
	return all(t, column[int64], "SELECT d.id FROM xrn_deliveries d WHERE subscription = ? AND status = ? AND {id} >= ? AND {id} < ? ORDER BY {id} LIMIT ?",
		subscription, int64(status), from, before, limit)
}

func (t *Tx) setStatus(subscription, tenant int64, ids []int64, from, to Status) error {
	if len(ids) == 0 {
		return nil
	}
	for _, id := range ids {
		t.tally(id, subscription, tenant, transition(from, to, 0))
	}
	_, err := t.exec("UPDATE xrn_deliveries SET status = ?, failures = 0, due_at = 0, abandoned = ?, updated_at = ? WHERE id {in}",
		int64(to), to == Failed, t.now(), ids)
	return err
}

// Trial is a test delivery: made at once, outside its subscription's lane, and
// stored afterwards.
type Trial struct {
	ID, Stamp int64
}

// ReserveTrial sets aside an id and a stamp for a test delivery.
func (t *Tx) ReserveTrial(subscription int64) (trial Trial, err error) {
	if _, err := t.Lock(); err != nil {
		return trial, err
	}
	now := t.now()
	trial.ID = t.next(&t.state.lastDelivery, now<<idShift)
	trial.Stamp, err = one(t, column[int64], `INSERT INTO xrn_stamps (subscription, stamp) VALUES (?, ?)
		ON CONFLICT (subscription) DO UPDATE SET stamp = {greatest}(xrn_stamps.stamp + 1, excluded.stamp) RETURNING stamp`, subscription, now)
	return trial, err
}

// StoreTrial records a finished test delivery. Its event has no audience, so it
// is neither listed nor replayed.
func (t *Tx) StoreTrial(trial Trial, s Subscription, e Event, a Attempt) error {
	if _, err := t.Lock(); err != nil {
		return err
	}
	eventType, err := t.intern(typeName(e.Type))
	if err != nil {
		return err
	}
	status, now := Delivered, t.now()
	if a.Error != "" {
		status = Failed
	}
	seq := t.next(&t.state.lastEvent, now<<idShift)
	var event, attempt bulk
	event.add(seq, s.TenantID, idKey(e.ID), eventType, int64(1), "", e.appendBody(nil))
	addAttempt(&attempt, trial.ID, &a)
	if _, err := t.execBulk(insertEvent, event); err != nil {
		return err
	}
	if _, err := t.execBulk(insertAttempt, attempt); err != nil {
		return err
	}
	change := transition(Pending, status, a.Duration)
	change.Total = 1
	t.tally(trial.ID, s.Seq, s.TenantID, change)
	_, err = t.exec(`INSERT INTO xrn_deliveries (id, subscription, tenant, event, type, stamp, updated_at, status, attempts)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?, 1)`, trial.ID, s.Seq, s.TenantID, seq, eventType, trial.Stamp, now, int64(status))
	return err
}

// SubscriptionsWithFailures returns the ids of a tenant's subscriptions that may
// have failed deliveries.
func (t *Tx) SubscriptionsWithFailures(tenant string) ([]string, error) {
	id, err := t.lookup(tenantName(tenant))
	if err != nil {
		return nil, err
	}
	return all(t, column[string], `SELECT s.id FROM xrn_subscriptions s CROSS JOIN xrn_tallies c
		WHERE s.tenant = ? AND s.deleted = 0 AND c.owner = s.seq AND c.span = 0 AND c.start = 0 AND c.failed > 0`, id)
}
