package sqlstore

import (
	"cmp"
	"database/sql"
	"maps"
	"slices"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

const (
	minuteSpan = int64(time.Minute / time.Millisecond)
	hourSpan   = int64(time.Hour / time.Millisecond)
	// hoursTallied is for how long an hour's tally is kept.
	hoursTallied = 31 * 24
)

type tallyKey struct{ subscription, tenant, minute int64 }

// tally notes a change to a delivery. It is written when the transaction commits.
func (t *Tx) tally(delivery, subscription, tenant int64, change model.Tally) {
	key := tallyKey{subscription, tenant, (delivery >> model.IDShift) / minuteSpan * minuteSpan}
	sum := t.tallies[key]
	if sum == nil {
		if t.tallies == nil {
			t.tallies = map[tallyKey]*model.Tally{}
		}
		sum = &model.Tally{}
		t.tallies[key] = sum
	}
	sum.Add(change)
}

func (t *Tx) saveTallies() error {
	type rowKey struct{ owner, span, start int64 }
	sums := map[rowKey]model.Tally{}
	for key, change := range t.tallies {
		for _, owner := range [...]int64{key.subscription, -key.tenant} {
			for _, row := range [...]rowKey{{owner, 0, 0}, {owner, minuteSpan, key.minute}, {owner, hourSpan, key.minute / hourSpan * hourSpan}} {
				sum := sums[row]
				sum.Add(*change)
				sums[row] = sum
			}
		}
	}
	var rows bulk
	for _, key := range slices.SortedFunc(maps.Keys(sums), func(a, b rowKey) int {
		return cmp.Or(cmp.Compare(a.owner, b.owner), cmp.Compare(a.span, b.span), cmp.Compare(a.start, b.start))
	}) {
		sum := sums[key]
		rows.add(key.owner, key.span, key.start, sum.Total, sum.Delivered, sum.Failed, sum.LatencyMS, sum.Types)
	}
	_, err := t.execBulk(`INSERT INTO xrn_tallies (owner, span, start, total, delivered, failed, latency_ms, types) {rows}
		ON CONFLICT (owner, span, start) DO UPDATE SET total = xrn_tallies.total + excluded.total,
			delivered = xrn_tallies.delivered + excluded.delivered, failed = xrn_tallies.failed + excluded.failed,
			latency_ms = xrn_tallies.latency_ms + excluded.latency_ms, types = xrn_tallies.types | excluded.types`, rows)
	return err
}

func typeMask(types ...int64) (mask int64) {
	for _, eventType := range types {
		mask |= 1 << (eventType % 63)
	}
	return mask
}

// period is a range of delivery ids.
type period struct{ from, before int64 }

// periods returns the parts of a period, newest first, in which an owner's tallies of
// one span meet a condition. It ends with all the rest if they are very many.
func (t *Tx) periods(owner, span int64, within period, condition string, args ...any) (found []period, _ error) {
	const most = 64
	starts, err := all(t, column[int64], "SELECT start FROM xrn_tallies WHERE owner = ? AND span = ? AND start > ? AND start <= ? AND "+condition+" ORDER BY start DESC LIMIT ?",
		slices.Concat([]any{owner, span, within.from>>model.IDShift - span, within.before >> model.IDShift}, args, []any{most})...)
	for i, start := range starts {
		p := period{max(start<<model.IDShift, within.from), min((start+span)<<model.IDShift, within.before)}
		if i == most-1 {
			p.from = within.from
		}
		if last := len(found) - 1; last >= 0 && found[last].from == p.before {
			found[last].from = p.from
		} else {
			found = append(found, p)
		}
	}
	return found, err
}

// periodsWaiting returns those in which an owner has deliveries that wait. Until a
// vacuum, PostgreSQL's indexes keep an entry for each that once did; this skips them.
func (t *Tx) periodsWaiting(owner int64, within period) ([]period, error) {
	return t.periods(owner, minuteSpan, within, "total > delivered + failed")
}

// periodsOfTypes returns those in which a subscription may have deliveries of the types.
func (t *Tx) periodsOfTypes(subscription int64, within period, types []int64) ([]period, error) {
	ever, err := one(t, column[bool], "SELECT EXISTS (SELECT 1 FROM xrn_tallies WHERE owner = ? AND span = 0 AND (types & ?) <> 0)", subscription, typeMask(types...))
	if err != nil || !ever {
		return nil, err
	}
	tallied := max((t.now()-(hoursTallied-24)*hourSpan)<<model.IDShift, within.from)
	found, err := t.periods(subscription, hourSpan, period{tallied, within.before}, "(types & ?) <> 0", typeMask(types...))
	if within.from < tallied {
		found = append(found, period{within.from, min(tallied, within.before)})
	}
	return found, err
}

// Tallies returns the minute or hour tallies from a time on, oldest first: a
// subscription's, or for subscription 0 the tenant's.
func (t *Tx) Tallies(tenant string, subscription int64, span time.Duration, from time.Time) ([]model.Tally, error) {
	owner := subscription
	if owner == 0 {
		id, err := t.lookup(tenantName(tenant))
		if err != nil {
			return nil, err
		}
		owner = -id
	}
	return all(t, func(rows *sql.Rows, s *model.Tally) error {
		return rows.Scan(moment{&s.Start}, &s.Total, &s.Delivered, &s.Failed, &s.LatencyMS)
	}, "SELECT start, total, delivered, failed, latency_ms FROM xrn_tallies WHERE owner = ? AND span = ? AND start >= ? ORDER BY start",
		owner, span.Milliseconds(), from.UnixMilli())
}

// Backlog returns a tenant's backlog, or with an empty tenant everyone's.
func (t *Tx) Backlog(tenant string) (b model.Backlog, _ error) {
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
		CROSS JOIN {ints} s CROSS JOIN xrn_names n WHERE n.kind = 'type'`, int64(1)<<model.IDShift, int64(1)<<model.IDShift, owners, minuteSpan, waitingStatuses())
	if oldest.Valid {
		b.Oldest = model.StoredAt(oldest.Int64)
	}
	return b, err
}
