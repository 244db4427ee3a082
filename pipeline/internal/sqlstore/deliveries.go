package sqlstore

import (
	"cmp"
	"database/sql"
	"math"
	"slices"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

const selectDelivery = `SELECT d.id, d.subscription, s.id, s.name, d.tenant, d.event, e.body, d.status, d.attempts, d.failures, d.stamp, d.due_at,
		d.updated_at, d.abandoned, a.started_at, COALESCE(a.error, '')
	FROM xrn_deliveries d JOIN xrn_subscriptions s ON s.seq = d.subscription JOIN xrn_events e ON e.seq = d.event
	LEFT JOIN xrn_attempts a ON a.delivery = d.id AND a.number = d.attempts `

func scanDelivery(rows *sql.Rows, d *model.Delivery) error {
	return rows.Scan(&d.ID, &d.Subscription, &d.SubscriptionID, &d.SubscriptionName, &d.Tenant, &d.EventSeq, eventBody{&d.Event}, &d.Status, &d.Attempts, &d.Failures,
		&d.Stamp, moment{&d.DueAt}, moment{&d.UpdatedAt}, &d.Abandoned, moment{&d.LastAttemptAt}, &d.LastError)
}

// Delivery finds one of a tenant's deliveries, or returns ErrNoRow.
func (t *Tx) Delivery(tenant string, id int64) (model.Delivery, error) {
	tenantID, err := t.lookup(tenantName(tenant))
	if err != nil {
		return model.Delivery{}, err
	}
	return one(t, scanDelivery, selectDelivery+"WHERE d.id = ? AND d.tenant + 0 = ?", id, tenantID)
}

// Attempts returns a delivery's attempts, as many as its row counts.
func (t *Tx) Attempts(d model.Delivery) ([]model.Attempt, error) {
	return all(t, func(rows *sql.Rows, a *model.Attempt) error {
		var ms int64
		err := rows.Scan(&a.Number, &a.Target.ID, &a.Target.URL, &a.Target.Format, moment{&a.StartedAt}, &ms, &a.Status, &a.Error, &a.Answer)
		a.Duration = time.Duration(ms) * time.Millisecond
		return err
	}, `SELECT a.number, g.id, g.url, g.format, a.started_at, a.duration_ms, a.status, a.error, a.answer
		FROM xrn_attempts a JOIN xrn_targets g ON g.id = a.target WHERE a.delivery = ? AND a.number <= ? ORDER BY a.number`, d.ID, d.Attempts)
}

// Deliveries lists up to limit deliveries, newest first.
func (t *Tx) Deliveries(q model.DeliveryQuery, limit int) ([]model.Delivery, error) {
	ids, err := t.deliveryIDs(q, limit)
	if err != nil || len(ids) == 0 {
		return nil, err
	}
	rows, err := all(t, scanDelivery, selectDelivery+"WHERE d.id {in}", ids)
	slices.SortFunc(rows, func(a, b model.Delivery) int { return slices.Index(ids, a.ID) - slices.Index(ids, b.ID) })
	return rows, err
}

// deliveryIDs merges index ranges, one for each status and perhaps each type. With
// the tallies to say when to look, two indexes serve every combination of filters.
func (t *Tx) deliveryIDs(q model.DeliveryQuery, limit int) ([]int64, error) {
	tenant, err := t.lookup(tenantName(q.Tenant))
	if err != nil {
		return nil, err
	}
	types, err := t.typeIDs(q.Types)
	if err != nil || len(types) == 0 {
		return nil, err
	}
	statuses := []int64{int64(model.Delivered), int64(model.Pending), int64(model.Retrying), int64(model.Failed)}
	if len(q.Statuses) > 0 {
		statuses = statuses[:0]
		for _, s := range q.Statuses {
			statuses = append(statuses, int64(s))
		}
	}
	if q.Before == 0 {
		q.Before = math.MaxInt64
	}
	if q.EventID != "" || !q.IsZero() {
		return t.deliveriesByEvent(q, tenant, types, statuses, limit)
	}

	// The waiting ones are read before and after, so that none is missed as its status changes.
	var ids []int64
	within := period{q.From, q.Before}
	for _, waiting := range [...]bool{true, false, true} {
		some := slices.DeleteFunc(slices.Clone(statuses), func(s int64) bool { return slices.Contains(waitingStatuses(), s) != waiting })
		periods := []period{within}
		switch {
		case len(some) == 0:
			continue
		case waiting:
			periods, err = t.periodsWaiting(cmp.Or(q.Subscription, -tenant), within)
		case q.Subscription != 0 && len(q.Types) > 0:
			periods, err = t.periodsOfTypes(q.Subscription, within, types)
		}
		for enough := len(ids) + limit; err == nil && len(periods) > 0 && len(ids) < enough; periods = periods[1:] {
			var more []int64
			more, err = t.newestOf(tenant, q.Subscription, some, types, periods[0], limit)
			ids = append(ids, more...)
		}
		if err != nil {
			return nil, err
		}
		slices.SortFunc(ids, func(a, b int64) int { return cmp.Compare(b, a) })
		if ids = slices.Compact(ids); len(ids) >= limit {
			ids, within.from = ids[:limit], ids[limit-1]
		}
	}
	return ids, nil
}

// newestOf returns at least limit of a period's newest deliveries, or else all.
func (t *Tx) newestOf(tenant, subscription int64, statuses, types []int64, p period, limit int) ([]int64, error) {
	m := merge{table: "xrn_deliveries d", columns: "d.id", within: "{id} DESC", across: "1 DESC"}
	args := []any{statuses, types, tenant}
	if m.ranges, m.where = "{ints} s CROSS JOIN {ints} y", "d.tenant = ? AND d.type = y.value"; subscription != 0 {
		m.ranges, m.where, args[2] = "{ints} s", "d.type + 0 {in} AND d.subscription = ?", subscription
	}
	m.where += " AND d.status = s.value AND {id} >= ? AND {id} < ?"
	return all(t, column[int64], m.sql(t.db, limit), append(args, p.from, p.before)...)
}

// deliveriesByEvent finds the events first, by id or by their clues.
func (t *Tx) deliveriesByEvent(q model.DeliveryQuery, tenant int64, types, statuses []int64, limit int) (ids []int64, _ error) {
	search := model.EventQuery{Viewer: model.Viewer{Tenant: q.Tenant, RecentFrom: model.Newest}, Clues: q.Clues, Types: q.Types, After: model.LogStart, Before: model.LogEnd}
	if q.ResumeID != 0 {
		search.Before = model.Position{At: q.ResumeAt.At, Seq: q.ResumeAt.Seq + 1}
	}
	for more := true; more && len(ids) < limit; {
		var events []int64
		if more = false; q.EventID != "" {
			rows, err := t.eventRows(tenant, q.EventID)
			if err != nil {
				return nil, err
			}
			for _, e := range rows {
				if search.Admits(&e.LogEntry) {
					events = append(events, e.Seq)
				}
			}
		} else {
			entries, err := t.Events(search, limit)
			if err != nil {
				return nil, err
			}
			for _, e := range entries {
				events, search.Before, more = append(events, e.Seq), e.Position(), len(entries) == limit
			}
		}
		// "+ 0" leaves the planner only the index by event.
		found, err := all(t, func(rows *sql.Rows, p *[2]int64) error { return rows.Scan(&p[0], &p[1]) },
			`SELECT event, id FROM xrn_deliveries WHERE event {in} AND tenant + 0 = ? AND CAST(? AS BIGINT) IN (0, subscription)
			AND type + 0 {in} AND status + 0 {in} AND id + 0 >= ? AND id + 0 < ? AND (event + 0 <> ? OR id + 0 < ?) ORDER BY id + 0 DESC`,
			events, tenant, q.Subscription, types, statuses, q.From, q.Before, q.ResumeAt.Seq, q.ResumeID)
		if err != nil {
			return nil, err
		}
		if !q.IsZero() {
			slices.SortStableFunc(found, func(a, b [2]int64) int { return slices.Index(events, a[0]) - slices.Index(events, b[0]) })
		}
		for _, pair := range found {
			ids = append(ids, pair[1])
		}
	}
	return ids[:min(len(ids), limit)], nil
}
