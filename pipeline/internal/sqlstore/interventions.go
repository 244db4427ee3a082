package sqlstore

import (
	"math"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// This file holds the changes to deliveries that are not outcomes of attempts.

// Requeue makes a failed or retrying delivery pending, with a fresh schedule.
// It returns the status that the delivery had.
func (t *Tx) Requeue(d model.Delivery) (model.Status, error) {
	if err := t.touch(d.Subscription); err != nil {
		return 0, err
	}
	status, err := one(t, column[model.Status], "SELECT status FROM xrn_deliveries WHERE id = ?", d.ID)
	if err != nil || status == model.Delivered || status == model.Pending {
		return status, err
	}
	return status, t.setStatus(d.Subscription, d.Tenant, []int64{d.ID}, status, model.Pending)
}

// RequeueAll looks at up to limit of a subscription's deliveries that have a
// status, with ids from from to just under before, oldest first. It requeues
// those that are not tests, and returns how many, and where to go on, or 0.
func (t *Tx) RequeueAll(s model.Subscription, status model.Status, from, before int64, limit int) (requeued int, next int64, _ error) {
	if err := t.touch(s.Seq); err != nil {
		return 0, 0, err
	}
	ids, err := t.withStatus(s.Seq, status, from, before, limit)
	if err != nil || len(ids) == 0 {
		return 0, 0, err
	}
	next = ids[len(ids)-1] + 1
	if ids, err = all(t, column[int64], "SELECT d.id FROM xrn_deliveries d"+joinEvent+"AND d.id {in} AND "+notTest, ids); err != nil {
		return 0, 0, err
	}
	return len(ids), next, t.setStatus(s.Seq, s.TenantID, ids, status, model.Pending)
}

// SubscriptionsInTrouble returns the ids of a tenant's subscriptions that may
// have failed or retrying deliveries.
func (t *Tx) SubscriptionsInTrouble(tenant string) ([]string, error) {
	id, err := t.lookup(tenantName(tenant))
	if err != nil {
		return nil, err
	}
	return all(t, column[string], `SELECT s.id FROM xrn_subscriptions s CROSS JOIN xrn_tallies c
		WHERE s.tenant = ? AND s.deleted = 0 AND c.owner = s.seq AND c.span = 0 AND c.start = 0 AND c.total > c.delivered`, id)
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
	for _, status := range []model.Status{model.Pending, model.Retrying} {
		ids, err := t.withStatus(subscription, status, 0, math.MaxInt64, limit)
		if err != nil {
			return false, err
		}
		if err := t.setStatus(subscription, tenant, ids, status, model.Failed); err != nil {
			return false, err
		}
		more = more || len(ids) == limit
	}
	return more, nil
}

func (t *Tx) withStatus(subscription int64, status model.Status, from, before int64, limit int) ([]int64, error) {
	return all(t, column[int64], "SELECT d.id FROM xrn_deliveries d WHERE subscription = ? AND status = ? AND {id} >= ? AND {id} < ? ORDER BY {id} LIMIT ?",
		subscription, int64(status), from, before, limit)
}

func (t *Tx) setStatus(subscription, tenant int64, ids []int64, from, to model.Status) error {
	if len(ids) == 0 {
		return nil
	}
	for _, id := range ids {
		t.tally(id, subscription, tenant, transition(from, to, 0))
	}
	_, err := t.exec("UPDATE xrn_deliveries SET status = ?, failures = 0, due_at = 0, abandoned = ?, updated_at = ? WHERE id {in}",
		int64(to), to == model.Failed, t.now(), ids)
	return err
}

// ReserveTrial returns the job of a test delivery, which is made at once, outside
// its subscription's lane, and stored afterwards. It has no event yet.
func (t *Tx) ReserveTrial(to model.Recipient) (job model.Job, _ error) {
	if _, err := t.Lock(); err != nil {
		return job, err
	}
	to.Active = true
	stamps, err := t.stampsOf([]placed{{Routed: &model.Routed{Recipients: []model.Recipient{to}}}})
	if err != nil {
		return job, err
	}
	now := t.now()
	job.ID, job.Stamp = t.next(&t.state.lastDelivery, now<<model.IDShift), stamps[to.Subscription].next(&model.Event{}, to.Keyed, now)
	return job, t.saveStamps(stamps)
}

// StoreTrial records a finished test delivery. Its event has no audience, so it
// is neither listed nor replayed.
func (t *Tx) StoreTrial(trial *model.Job, subscriptionID string, a model.Attempt) error {
	if _, err := t.Lock(); err != nil {
		return err
	}
	s, err := t.SubscriptionRef(subscriptionID)
	if err != nil {
		return err
	}
	e := trial.Event
	eventType, err := t.intern(typeName(e.Type))
	if err != nil {
		return err
	}
	status, now := model.Delivered, t.now()
	if a.Error != "" {
		status = model.Failed
	}
	seq := t.next(&t.state.lastEvent, now<<model.IDShift)
	var event, attempt bulk
	event.add(seq, s.TenantID, idKey(e.ID), eventType, int64(1), "", encodeBody(e))
	addAttempt(&attempt, trial.ID, &a)
	if _, err := t.execBulk(insertEvent, event); err != nil {
		return err
	}
	if _, err := t.execBulk(insertAttempt, attempt); err != nil {
		return err
	}
	change := transition(model.Pending, status, a.Duration)
	change.Total, change.Types = 1, typeMask(eventType)
	t.tally(trial.ID, s.Seq, s.TenantID, change)
	_, err = t.exec(`INSERT INTO xrn_deliveries (id, subscription, tenant, event, type, stamp, updated_at, status, attempts)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?, 1)`, trial.ID, s.Seq, s.TenantID, seq, eventType, trial.Stamp, now, int64(status))
	return err
}
