package sqlstore

import (
	"cmp"
	"database/sql"
	"maps"
	"slices"
	"time"
)

// Tally counts the deliveries created in a span of time, by what has become of
// them. Statistics read tallies, so they cost the same at any volume.
type Tally struct {
	Start                    time.Time
	Total, Delivered, Failed int64
	// LatencyMS is the sum over the successful attempts.
	LatencyMS int64
}

func (t *Tally) add(d Tally) {
	t.Total += d.Total
	t.Delivered += d.Delivered
	t.Failed += d.Failed
	t.LatencyMS += d.LatencyMS
}

const (
	minuteSpan = int64(time.Minute / time.Millisecond)
	hourSpan   = int64(time.Hour / time.Millisecond)
)

type tallyKey struct{ subscription, tenant, minute int64 }

// tally notes a change to a delivery. It is written when the transaction commits.
func (t *Tx) tally(delivery, subscription, tenant int64, change Tally) {
	key := tallyKey{subscription, tenant, (delivery >> idShift) / minuteSpan * minuteSpan}
	sum := t.tallies[key]
	if sum == nil {
		if t.tallies == nil {
			t.tallies = map[tallyKey]*Tally{}
		}
		sum = &Tally{}
		t.tallies[key] = sum
	}
	sum.add(change)
}

func (t *Tx) saveTallies() error {
	type rowKey struct{ owner, span, start int64 }
	sums := map[rowKey]Tally{}
	for key, change := range t.tallies {
		for _, owner := range [...]int64{key.subscription, -key.tenant} {
			for _, row := range [...]rowKey{{owner, 0, 0}, {owner, minuteSpan, key.minute}, {owner, hourSpan, key.minute / hourSpan * hourSpan}} {
				sum := sums[row]
				sum.add(*change)
				sums[row] = sum
			}
		}
	}
	var rows bulk
	for _, key := range slices.SortedFunc(maps.Keys(sums), func(a, b rowKey) int {
		return cmp.Or(cmp.Compare(a.owner, b.owner), cmp.Compare(a.span, b.span), cmp.Compare(a.start, b.start))
	}) {
		sum := sums[key]
		rows.add(key.owner, key.span, key.start, sum.Total, sum.Delivered, sum.Failed, sum.LatencyMS)
	}
	_, err := t.execBulk(`INSERT INTO xrn_tallies (owner, span, start, total, delivered, failed, latency_ms) {rows}
		ON CONFLICT (owner, span, start) DO UPDATE SET total = xrn_tallies.total + excluded.total,
			delivered = xrn_tallies.delivered + excluded.delivered, failed = xrn_tallies.failed + excluded.failed,
			latency_ms = xrn_tallies.latency_ms + excluded.latency_ms`, rows)
	return err
}

// Tallies returns the minute or hour tallies from a time on, oldest first: a
// subscription's, or for subscription 0 the tenant's.
func (t *Tx) Tallies(tenant string, subscription int64, span time.Duration, from time.Time) ([]Tally, error) {
	owner := subscription
	if owner == 0 {
		id, err := t.lookup(tenantName(tenant))
		if err != nil {
			return nil, err
		}
		owner = -id
	}
	return all(t, func(rows *sql.Rows, s *Tally) error {
		return rows.Scan(moment{&s.Start}, &s.Total, &s.Delivered, &s.Failed, &s.LatencyMS)
	}, "SELECT start, total, delivered, failed, latency_ms FROM xrn_tallies WHERE owner = ? AND span = ? AND start >= ? ORDER BY start",
		owner, span.Milliseconds(), from.UnixMilli())
}

// Backlog is the deliveries that are pending or retrying.
type Backlog struct {
	Size   int64
	Oldest time.Time
}

// Backlog returns a tenant's backlog, or with an empty tenant everyone's.
func (t *Tx) Backlog(tenant string) (b Backlog, _ error) {
	type waiting struct{ tenant, size int64 }
	tenants, err := all(t, func(rows *sql.Rows, w *waiting) error { return rows.Scan(&w.tenant, &w.size) },
		`SELECT n.id, s.total - s.delivered - s.failed FROM xrn_names n CROSS JOIN xrn_tallies s
		WHERE n.kind = 'tenant' AND ? IN ('', n.name) AND s.owner = -n.id AND s.span = 0 AND s.start = 0 AND s.total > s.delivered + s.failed`, tenant)
	if err != nil || len(tenants) == 0 {
		return b, err
	}
	var owners []int64
	for _, w := range tenants {
		b.Size += w.size
		owners = append(owners, -w.tenant)
	}
	// The tallies tell the minute of the oldest, and the index the rest.
	oldest, err := one(t, column[sql.NullInt64], `SELECT MIN((SELECT d.id FROM xrn_deliveries d
			WHERE d.tenant = -w.owner AND d.status = s.value AND d.type = n.id AND {id} >= w.start * ? AND {id} < (w.start + w.span) * ? ORDER BY {id} LIMIT 1))
		FROM (SELECT owner, span, start FROM xrn_tallies WHERE owner {in} AND span = ? AND total > delivered + failed ORDER BY start LIMIT 1) w
		CROSS JOIN {ints} s CROSS JOIN xrn_names n WHERE n.kind = 'type'`, int64(1)<<idShift, int64(1)<<idShift, owners, minuteSpan, waitingStatuses())
	if oldest.Valid {
		b.Oldest = StoredAt(oldest.Int64)
	}
	return b, err
}
