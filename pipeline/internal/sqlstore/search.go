package sqlstore

import (
	"database/sql"
	"math"
	"slices"
)

// search walks the index of the event log. What it finds are candidates, which
// the caller checks against the query.
type search struct {
	tenant, recentFrom int64
	terms              []int64
	// types is set when the terms are not audience terms, which leaves type and
	// audience still to be checked.
	types         []int64
	after, before Position
	oldestFirst   bool
}

func (t *Tx) planSearch(q EventQuery) (*search, error) {
	tenant, err := t.lookup(tenantName(q.Tenant))
	if err != nil {
		return nil, err
	}
	types, err := t.typeIDs(q.Types)
	if err != nil {
		return nil, err
	}
	s := &search{tenant: tenant, recentFrom: q.RecentFrom, after: q.After, before: q.Before, oldestFirst: q.OldestFirst}
	if len(types) == 0 {
		return s, nil
	}
	if q.LedgerMin != 0 || q.LedgerMax != 0 {
		if stored, err := s.narrowToLedgers(t, q.LedgerMin, q.LedgerMax); err != nil || !stored {
			return s, err
		}
	}
	switch {
	case q.RecordID != "":
		s.terms, s.types = []int64{recordTerm(q.RecordID)}, types
	case len(q.Accounts) > 0:
		s.terms, s.types = appendSearchTerms(nil, &Event{Accounts: q.Accounts}), types
	default:
		for _, eventType := range types {
			s.terms = append(s.terms, audienceTerm(tenant, eventType))
			if q.RecentFrom != math.MaxInt64 {
				s.terms = append(s.terms, audienceTerm(everyone, eventType))
			}
		}
	}
	return s, nil
}

// narrowToLedgers bounds the search by the times of those ledgers, and reports
// whether the log has any of them.
func (s *search) narrowToLedgers(t *Tx, lowest, highest uint64) (bool, error) {
	if highest == 0 || highest > math.MaxInt64 {
		highest = math.MaxInt64
	}
	span, err := one(t, func(rows *sql.Rows, span *[2]sql.NullInt64) error { return rows.Scan(&span[0], &span[1]) },
		"SELECT MIN(first_at), MAX(last_at) FROM xrn_ledgers WHERE ledger_index >= ? AND ledger_index <= ?",
		int64(min(lowest, math.MaxInt64)), int64(highest))
	if err != nil || !span[0].Valid {
		return false, err
	}
	if first := (Position{At: span[0].Int64}); first.Compare(s.after) > 0 {
		s.after = first
	}
	if last := (Position{At: span[1].Int64, Seq: math.MaxInt64}); last.Compare(s.before) < 0 {
		s.before = last
	}
	return true, nil
}

// next returns up to limit candidates, in order, and whether there may be more.
func (s *search) next(t *Tx, limit int) (entries []LogEntry, more bool, _ error) {
	m := merge{
		ranges: "{ints} r", table: "xrn_event_terms k", columns: "k.at, k.seq",
		where:  "k.term = r.value AND (k.at, k.seq) > (?, ?) AND (k.at, k.seq) < (?, ?)",
		within: "k.at DESC, k.seq DESC", across: "1 DESC, 2 DESC",
	}
	if s.oldestFirst {
		m.within, m.across = "k.at, k.seq", "1, 2"
	}
	args := []any{s.terms, s.after.At, s.after.Seq, s.before.At, s.before.Seq}
	if s.types != nil {
		m.where += ` AND (SELECT e.type {in} AND ((e.seq >= ? AND ',' || e.audience || ',' LIKE '%,0,%') OR ',' || e.audience || ',' LIKE ?)
			FROM xrn_events e WHERE e.seq = k.seq)`
		args = append(args, s.types, s.recentFrom, "%,"+joinInts([]int64{s.tenant})+",%")
	}
	// An event can be under two terms, so twice the rows give at least the limit.
	positions, err := all(t, func(rows *sql.Rows, p *Position) error { return rows.Scan(&p.At, &p.Seq) }, m.sql(t.db, 2*limit), args...)
	if err != nil || len(positions) == 0 {
		return nil, false, err
	}
	more = len(positions) > limit
	positions = slices.Compact(positions)
	positions = positions[:min(limit, len(positions))]
	if last := positions[len(positions)-1]; s.oldestFirst {
		s.after = last
	} else {
		s.before = last
	}

	seqs := make([]int64, len(positions))
	for i, p := range positions {
		seqs[i] = p.Seq
	}
	entries, err = all(t, scanLogEntry, selectLogEntry+"WHERE seq {in}", seqs)
	slices.SortFunc(entries, func(a, b LogEntry) int { return a.Position().Compare(b.Position()) })
	if !s.oldestFirst {
		slices.Reverse(entries)
	}
	return entries, more, err
}
