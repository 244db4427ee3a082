package sqlstore

import (
	"cmp"
	"database/sql"
	"math"
	"time"
)

// Delivery is a delivery's row, with its event and its last attempt.
type Delivery struct {
	ID             int64
	Subscription   int64
	SubscriptionID string
	Tenant         int64
	Event          Event
	Status         Status
	Attempts       int
	Stamp          int64
	DueAt          time.Time
	UpdatedAt      time.Time
	Abandoned      bool
	LastAttemptAt  time.Time
	LastError      string
}

const selectDelivery = `SELECT d.id, d.subscription, s.id, d.tenant, e.body, d.status, d.attempts, d.stamp, d.due_at,
		d.updated_at, d.abandoned, a.started_at, COALESCE(a.error, '')
	FROM xrn_deliveries d JOIN xrn_subscriptions s ON s.seq = d.subscription JOIN xrn_events e ON e.seq = d.event
	LEFT JOIN xrn_attempts a ON a.delivery = d.id AND a.number = d.attempts `

func scanDelivery(rows *sql.Rows, d *Delivery) error {
	return rows.Scan(&d.ID, &d.Subscription, &d.SubscriptionID, &d.Tenant, eventBody{&d.Event}, &d.Status, &d.Attempts,
		&d.Stamp, moment{&d.DueAt}, moment{&d.UpdatedAt}, &d.Abandoned, moment{&d.LastAttemptAt}, &d.LastError)
}

// Delivery finds one of a tenant's deliveries, or returns ErrNoRow.
func (t *Tx) Delivery(tenant string, id int64) (Delivery, error) {
	tenantID, err := t.lookup(tenantName(tenant))
	if err != nil {
		return Delivery{}, err
	}
	return one(t, scanDelivery, selectDelivery+"WHERE d.id = ? AND d.tenant + 0 = ?", id, tenantID)
}

// Attempts returns a delivery's attempts, as many as its row counts.
func (t *Tx) Attempts(d Delivery) ([]Attempt, error) {
	return all(t, func(rows *sql.Rows, a *Attempt) error {
		var ms int64
		err := rows.Scan(&a.Number, &a.Target.ID, &a.Target.URL, &a.Target.Format, moment{&a.StartedAt}, &ms, &a.Status, &a.Error, &a.Answer)
		a.Duration = time.Duration(ms) * time.Millisecond
		return err
	}, `SELECT a.number, g.id, g.url, g.format, a.started_at, a.duration_ms, a.status, a.error, a.answer
		FROM xrn_attempts a JOIN xrn_targets g ON g.id = a.target WHERE a.delivery = ? AND a.number <= ? ORDER BY a.number`, d.ID, d.Attempts)
}

// DeliveryQuery selects a tenant's deliveries. Zero fields select everything.
type DeliveryQuery struct {
	Tenant       string
	Subscription int64
	EventID      string
	Types        []string
	Statuses     []Status
	// From is the lowest id, and Before is just above the highest.
	From, Before int64
}

// Deliveries lists up to limit deliveries, newest first.
func (t *Tx) Deliveries(q DeliveryQuery, limit int) ([]Delivery, error) {
	ids, err := t.deliveryIDs(q, limit)
	if err != nil || len(ids) == 0 {
		return nil, err
	}
	return all(t, scanDelivery, selectDelivery+"WHERE d.id {in} ORDER BY d.id DESC", ids)
}

// deliveryIDs merges index ranges, one for each status and perhaps each type,
// so that two indexes serve every combination of filters.
func (t *Tx) deliveryIDs(q DeliveryQuery, limit int) ([]int64, error) {
	tenant, err := t.lookup(tenantName(q.Tenant))
	if err != nil {
		return nil, err
	}
	types, err := t.typeIDs(q.Types)
	if err != nil || len(types) == 0 {
		return nil, err
	}
	statuses := []int64{int64(Delivered), int64(Pending), int64(Retrying), int64(Failed)}
	if len(q.Statuses) > 0 {
		statuses = statuses[:0]
		for _, s := range q.Statuses {
			statuses = append(statuses, int64(s))
		}
	}
	if q.Before == 0 {
		q.Before = math.MaxInt64
	}
	if q.EventID != "" {
		return t.deliveriesOfEvent(q, tenant, types, statuses, limit)
	}

	r := deliveryRanges{tenant: tenant, statuses: statuses, types: types, from: q.From, before: q.Before}
	if t.db.postgres && len(q.Statuses) == 0 {
		// Nothing older than a page of delivered ones can be on the page. Knowing
		// that spares the walk through index entries that await a vacuum.
		delivered := r
		delivered.statuses = statuses[:1]
		ids, err := t.newestOf(delivered, q, limit)
		if err != nil {
			return nil, err
		}
		if len(ids) == limit {
			r.from = ids[limit-1]
		}
	}
	return t.newestOf(r, q, limit)
}

// deliveryRanges is a set of ranges of the index by tenant.
type deliveryRanges struct {
	tenant          int64
	statuses, types []int64
	from, before    int64
}

// rareType is how few deliveries make it quicker to look for a subscription
// among those of a type than for the type among those of the subscription.
const rareType = 512

func (t *Tx) newestOf(r deliveryRanges, q DeliveryQuery, limit int) ([]int64, error) {
	const bounds = " AND {id} >= {greatest}(?, CASE WHEN s.value IN (0, 2) THEN {waiting from} ELSE 0 END) AND {id} < ?"
	newest := func(ranges, where string, limit int, args ...any) ([]int64, error) {
		m := merge{ranges: ranges, table: "xrn_deliveries d", columns: "d.id", where: where + bounds, within: "{id} DESC", across: "1 DESC"}
		ids, err := all(t, column[int64], m.sql(t.db, limit), append(args, r.from, cmp.Or(q.Subscription, -r.tenant), r.before)...)
		return ids[:min(limit, len(ids))], err
	}
	ofTenant := func(limit int) ([]int64, error) {
		return newest("{ints} s CROSS JOIN {ints} y", "d.tenant = ? AND d.status = s.value AND d.type = y.value", limit, r.statuses, r.types, r.tenant)
	}
	const ofSubscription = "d.subscription = ? AND d.status = s.value"
	switch {
	case q.Subscription == 0:
		return ofTenant(limit)
	case len(q.Types) == 0:
		return newest("{ints} s", ofSubscription, limit, r.statuses, q.Subscription)
	}
	ids, err := ofTenant(rareType)
	if err != nil || len(ids) == 0 {
		return nil, err
	}
	if len(ids) < rareType {
		return all(t, column[int64], "SELECT id FROM xrn_deliveries WHERE id {in} AND subscription + 0 = ? ORDER BY id + 0 DESC LIMIT ?", ids, q.Subscription, limit)
	}
	return newest("{ints} s", ofSubscription+" AND d.type {in}", limit, r.statuses, q.Subscription, r.types)
}

func (t *Tx) deliveriesOfEvent(q DeliveryQuery, tenant int64, types, statuses []int64, limit int) ([]int64, error) {
	entries, err := t.logEntries(tenant, q.EventID)
	if err != nil || len(entries) == 0 {
		return nil, err
	}
	var events []int64
	for _, e := range entries {
		events = append(events, e.Seq)
	}
	// "+ 0" leaves the planner only the index by event.
	return all(t, column[int64], `SELECT id FROM xrn_deliveries WHERE event {in} AND tenant + 0 = ? AND CAST(? AS BIGINT) IN (0, subscription)
		AND type + 0 {in} AND status + 0 {in} AND id + 0 >= ? AND id + 0 < ? ORDER BY id + 0 DESC LIMIT ?`,
		events, tenant, q.Subscription, types, statuses, q.From, q.Before, limit)
}
