package sqlstore

import (
	"cmp"
	"database/sql"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// A subscription's watermark is the ledger before the first thing that may hide
// an event from it. Deliveries that were routed live are in the order of their
// ledgers, so of those only the oldest waiting one matters, and they cost nothing
// here. Every other event that is owed has a row in xrn_gaps, until any delivery
// of it succeeds. A row without a key stands for a whole range of ledgers.

const insertGap = "INSERT INTO xrn_gaps (subscription, ledger, id_key, last_ledger, reason, ref, stored_at) {rows}"

// addGap notes that an event is owed, unless it is of no ledger.
func addGap(rows *bulk, subscription int64, ledger uint64, eventID, reason, ref string, now int64) {
	if ledger != 0 {
		rows.add(subscription, int64(ledger), idKey(eventID), int64(ledger), reason, ref, now)
	}
}

const deleteGap = "DELETE FROM xrn_gaps WHERE (subscription, ledger, id_key) IN (SELECT column1, column2, column3 FROM ({rows}) r)"

// Watermark returns a subscription's watermark. It is one statement, so that
// nothing slips through while it moves from one table or status to another.
func (t *Tx) Watermark(subscription int64) (w model.Watermark, _ error) {
	const waiting = ` UNION ALL SELECT * FROM (SELECT '` + model.GapWaiting + `' AS reason, d.ledger, d.id, '' AS ref FROM xrn_deliveries d
		WHERE d.subscription = ? AND d.status = ? AND {id} >= {waiting from} AND d.ledger > 0 ORDER BY {id} LIMIT 1) w`
	var from uint64
	err := t.each(func(rows *sql.Rows) error {
		var g model.Gap
		var n int64
		err := rows.Scan(&g.Reason, &g.LedgerIndex, &n, &g.ID)
		switch {
		case g.Reason == "":
			w.Through, from = g.LedgerIndex, uint64(n)
		case w.Blocker.Reason == "" || g.LedgerIndex < w.Blocker.LedgerIndex:
			if w.Blocker = g; n != 0 {
				w.Blocker.ID = model.DeliveryID(n)
			}
		}
		return err
	}, `SELECT '', o.ledger_index, {greatest}(o.first_ledger, s.from_ledger), '' FROM xrn_source o CROSS JOIN xrn_subscriptions s WHERE o.id = 1 AND s.seq = ?`+
		waiting+waiting+`
		UNION ALL SELECT * FROM (SELECT reason, ledger, 0 AS n, ref FROM xrn_gaps WHERE subscription = ? ORDER BY ledger LIMIT 1) g
		UNION ALL SELECT * FROM (SELECT '`+model.GapQuarantined+`' AS reason, r.ledger_index, 0 AS n, r.record_id FROM xrn_subscriptions s CROSS JOIN xrn_quarantine r
			WHERE s.seq = ? AND r.confined = 0 AND `+wasThereToMiss+`
			ORDER BY r.ledger_index LIMIT 1) q`,
		subscription, subscription, int64(model.Pending), subscription, subscription, int64(model.Retrying), subscription, subscription, subscription)
	if w.Blocker.Reason != "" {
		w.Through = min(w.Through, w.Blocker.LedgerIndex-1)
	}
	if w.Through < from {
		w.Through = 0
	}
	return w, err
}

// noteUndecided counts the filters' failures, each of which may hide an event.
func (t *Tx) noteUndecided(routed []model.Routed) error {
	type failures struct {
		count int64
		last  string
	}
	bySubscription := map[int64]failures{}
	var gaps, counts bulk
	now := t.now()
	for _, r := range routed {
		for _, f := range r.Undecided {
			bySubscription[f.Subscription] = failures{bySubscription[f.Subscription].count + 1, f.Message}
			addGap(&gaps, f.Subscription, cmp.Or(r.Live, r.Event.LedgerIndex), r.Event.ID, model.GapFilter, "", now)
		}
	}
	for subscription, f := range bySubscription {
		counts.add(subscription, int64(0), f.count, text(f.last))
	}
	if _, err := t.execBulk(insertGap+" ON CONFLICT DO NOTHING", gaps); err != nil {
		return err
	}
	_, err := t.execBulk(`INSERT INTO xrn_stamps (subscription, stamp, filter_errors, filter_error) {rows} ON CONFLICT (subscription)
		DO UPDATE SET filter_errors = xrn_stamps.filter_errors + excluded.filter_errors, filter_error = excluded.filter_error`, counts)
	return err
}

// ForgetFilterErrors starts the count again, for a new filter.
func (t *Tx) ForgetFilterErrors(subscription int64) error {
	_, err := t.exec("UPDATE xrn_stamps SET filter_errors = 0, filter_error = '' WHERE subscription = ?", subscription)
	return err
}

// settleGaps follows a group of stored outcomes: an event is owed if its delivery
// has failed and no other has succeeded.
func (t *Tx) settleGaps(delivered, failed []*model.Outcome) error {
	var events []int64
	for _, o := range failed {
		events = append(events, o.Job.EventSeq)
	}
	others, err := t.earlierDeliveries(events)
	if err != nil {
		return err
	}
	var closed, opened bulk
	met, now := map[pairing]bool{}, t.now()
	for _, o := range failed {
		if pair := (pairing{o.Job.EventSeq, o.Subscription}); others[pair].delivered {
			delivered = append(delivered, o)
		} else if !met[pair] {
			met[pair] = true
			addGap(&opened, o.Subscription, o.Job.Ledger, o.Job.Event.ID, model.GapFailed, model.DeliveryID(o.Job.ID), now)
		}
	}
	for _, o := range delivered {
		closed.add(o.Subscription, int64(o.Job.Ledger), idKey(o.Job.Event.ID))
	}
	if _, err := t.execBulk(deleteGap, closed); err != nil {
		return err
	}
	_, err = t.execBulk(insertGap+" ON CONFLICT (subscription, ledger, id_key) DO UPDATE SET reason = excluded.reason, ref = excluded.ref", opened)
	return err
}

// Decline says that a subscription has looked at events again and does not want
// them. That settles those on which its filter had failed. One that it did match
// is owed still, whatever it matches now.
func (t *Tx) Decline(subscription int64, events []*model.Event) error {
	var rows bulk
	for _, e := range events {
		rows.add(subscription, int64(e.LedgerIndex), idKey(e.ID))
	}
	_, err := t.execBulk(deleteGap+" AND reason = '"+model.GapFilter+"'", rows)
	return err
}

// CloseGaps says that ledgers have been read again for a subscription, which settles
// its ranges and its filter's failures there. What it matched is owed until it is
// delivered. For subscription 0 it settles the ranges of all: the source has read them.
func (t *Tx) CloseGaps(subscription int64, first, last uint64) error {
	type span struct {
		subscription, first, last int64
		reason                    string
	}
	from, to := int64(first), int64(last)
	cut, err := all(t, func(rows *sql.Rows, s *span) error { return rows.Scan(&s.subscription, &s.first, &s.last, &s.reason) },
		`DELETE FROM xrn_gaps WHERE length(id_key) = 0 AND ledger <= ? AND last_ledger >= ? AND CAST(? AS BIGINT) IN (0, subscription)
		RETURNING subscription, ledger, last_ledger, reason`, to, from, subscription)
	for _, s := range cut {
		if err == nil && s.first < from {
			err = t.addRange(s.subscription, s.first, from-1, s.reason)
		}
		if err == nil && s.last > to {
			err = t.addRange(s.subscription, to+1, s.last, s.reason)
		}
	}
	if err == nil && subscription != 0 {
		_, err = t.exec("DELETE FROM xrn_gaps WHERE subscription = ? AND ledger >= ? AND ledger <= ? AND reason = ?", subscription, from, to, model.GapFilter)
	}
	return err
}

// addRange opens a gap of whole ledgers for a subscription, or with 0 for all.
func (t *Tx) addRange(subscription, first, last int64, reason string) error {
	_, err := t.exec(`INSERT INTO xrn_gaps (subscription, ledger, id_key, last_ledger, reason, ref, stored_at)
		SELECT seq, ?, ?, ?, ?, '', ? FROM xrn_subscriptions WHERE deleted = 0 AND seq >= ? AND seq <= ?
		ON CONFLICT (subscription, ledger, id_key) DO UPDATE SET last_ledger = {greatest}(xrn_gaps.last_ledger, excluded.last_ledger)`,
		first, []byte{}, last, reason, t.now(), subscription, cmp.Or(subscription, model.Newest))
	return err
}

// NoteMissed opens a gap at each ledger, for the subscriptions that were there to miss it.
func (t *Tx) NoteMissed(ledgers []uint64) error {
	for _, ledger := range ledgers {
		at := int64(ledger)
		_, err := t.exec(`INSERT INTO xrn_gaps (subscription, ledger, id_key, last_ledger, reason, ref, stored_at)
			SELECT seq, ?, ?, ?, ?, '', ? FROM xrn_subscriptions WHERE deleted = 0 AND from_ledger <= ? AND waived_through < ?
			ON CONFLICT DO NOTHING`, at, []byte{}, at, model.GapSkipped, t.now(), at, at)
		if err != nil {
			return err
		}
	}
	return nil
}

// unskipAfter takes back a skip beyond which nothing has been read, as after a
// mistyped ledger. No watermark starts there any more, and nothing there is waived.
func (t *Tx) unskipAfter(ledger uint64) error {
	if err := t.LockSubscriptions(); err != nil {
		return err
	}
	last := int64(ledger)
	_, err := t.exec(`UPDATE xrn_subscriptions SET from_ledger = {least}(from_ledger, ?), waived_through = {least}(waived_through, ?)
		WHERE from_ledger > ? OR waived_through > ?`, last+1, last, last, last)
	if err != nil {
		return err
	}
	return t.CloseGaps(0, ledger+1, model.Newest)
}

// Waive is the owner's word that nothing up to a ledger need hold the watermark,
// but for the deliveries that are waiting.
func (t *Tx) Waive(s model.Subscription, through uint64) error {
	if _, err := t.exec("UPDATE xrn_subscriptions SET waived_through = {greatest}(waived_through, ?) WHERE seq = ?", int64(through), s.Seq); err != nil {
		return err
	}
	// A manual retry leaves its delivery's gap as that of a failure.
	_, err := t.exec(`DELETE FROM xrn_gaps WHERE subscription = ? AND ledger <= ? AND length(id_key) > 0 AND reason <> ? AND NOT EXISTS (
		SELECT 1 FROM xrn_events e CROSS JOIN xrn_deliveries d WHERE e.publisher IN (0, ?) AND e.id_key = xrn_gaps.id_key
		AND d.event = e.seq AND d.subscription + 0 = xrn_gaps.subscription AND d.status + 0 IN (?, ?))`,
		s.Seq, int64(through), model.GapWaiting, s.TenantID, int64(model.Pending), int64(model.Retrying))
	if err != nil {
		return err
	}
	return t.CloseGaps(s.Seq, 1, through)
}

// FoldGaps keeps the table from growing without end. Where a subscription was
// paused, or its filter failed, the gaps from before a time become one range,
// since the log no longer has those events.
func (t *Tx) FoldGaps(subscription int64, before time.Time) error {
	if _, err := t.Lock(); err != nil {
		return err
	}
	for _, reason := range []string{model.GapPaused, model.GapFilter} {
		var first, last int64
		err := t.each(func(rows *sql.Rows) error {
			var ledger int64
			err := rows.Scan(&ledger)
			first, last = min(cmp.Or(first, ledger), ledger), max(last, ledger)
			return err
		}, "DELETE FROM xrn_gaps WHERE subscription = ? AND reason = ? AND stored_at < ? AND length(id_key) > 0 RETURNING ledger", subscription, reason, before.UnixMilli())
		if err == nil && first != 0 {
			err = t.addRange(subscription, first, last, reason)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// SubscriptionsWithGaps returns those that are owed anything.
func (t *Tx) SubscriptionsWithGaps() ([]int64, error) {
	return all(t, column[int64], "SELECT seq FROM xrn_subscriptions s WHERE "+hasGaps)
}

const hasGaps = "(SELECT 1 FROM xrn_gaps WHERE subscription = s.seq LIMIT 1) IS NOT NULL"
