package sqlstore

import (
	"cmp"
	"database/sql"
	"errors"
	"math"
	"slices"
)

// LogEntry is an event in the log.
type LogEntry struct {
	Seq   int64
	Event Event

	eventType, publisher int64
	matched              bool
	audience             []int64
}

// Position is a place in the order of the log: by the events' own time, then by
// when they were stored.
type Position struct{ At, Seq int64 }

// Position returns the entry's place.
func (e LogEntry) Position() Position { return Position{e.Event.Time.UnixMilli(), e.Seq} }

// Compare orders two positions.
func (p Position) Compare(q Position) int {
	return cmp.Or(cmp.Compare(p.At, q.At), cmp.Compare(p.Seq, q.Seq))
}

// The positions before and after every event.
var (
	LogStart = Position{At: math.MinInt64}
	LogEnd   = Position{At: math.MaxInt64}
)

const selectLogEntry = "SELECT seq, publisher, type, matched, audience, body FROM xrn_events "

func scanLogEntry(rows *sql.Rows, e *LogEntry) error {
	var audience string
	err := rows.Scan(&e.Seq, &e.publisher, &e.eventType, &e.matched, &audience, eventBody{&e.Event})
	if err == nil {
		e.audience, err = splitInts(audience)
	}
	return err
}

func (t *Tx) logEntry(publisher int64, id string) (LogEntry, error) {
	return one(t, scanLogEntry, selectLogEntry+"WHERE publisher = ? AND id_key = ?", publisher, idKey(id))
}

// logEntries returns the entries with that id that a tenant could have to do
// with: the source's, and its own.
func (t *Tx) logEntries(tenant int64, id string) (entries []LogEntry, _ error) {
	for _, publisher := range []int64{0, tenant} {
		e, err := t.logEntry(publisher, id)
		if err == nil {
			entries = append(entries, e)
		} else if !errors.Is(err, ErrNoRow) {
			return nil, err
		}
	}
	return entries, nil
}

// Viewer is a tenant looking at the log.
type Viewer struct {
	Tenant string
	// RecentFrom is the seq from which the source's events are visible to all.
	RecentFrom int64
}

func (v Viewer) sees(tenant int64, e LogEntry) bool {
	return slices.Contains(e.audience, tenant) || (e.Seq >= v.RecentFrom && slices.Contains(e.audience, everyone))
}

// Event finds an event that the viewer may see, or returns ErrNoRow.
func (t *Tx) Event(v Viewer, id string) (LogEntry, error) {
	tenant, err := t.lookup(tenantName(v.Tenant))
	if err != nil {
		return LogEntry{}, err
	}
	entries, err := t.logEntries(tenant, id)
	if err != nil {
		return LogEntry{}, err
	}
	for _, e := range entries {
		if v.sees(tenant, e) {
			return e, nil
		}
	}
	return LogEntry{}, ErrNoRow
}

// EventQuery selects from the log. Empty fields select everything.
type EventQuery struct {
	Viewer
	Types                []string
	Accounts             []string
	RecordID             string
	LedgerMin, LedgerMax uint64
	// After and Before are exclusive.
	After, Before Position
	OldestFirst   bool
}

// Admits reports whether an event passes the query's filters, whoever sees it.
func (q EventQuery) Admits(e LogEntry) bool {
	at := e.Position()
	return at.Compare(q.After) > 0 && at.Compare(q.Before) < 0 &&
		(len(q.Types) == 0 || slices.Contains(q.Types, e.Event.Type)) &&
		(len(q.Accounts) == 0 || slices.ContainsFunc(e.Event.Accounts, func(a string) bool { return slices.Contains(q.Accounts, a) })) &&
		(q.RecordID == "" || q.RecordID == e.Event.RecordID) &&
		(q.LedgerMin == 0 || e.Event.LedgerIndex >= q.LedgerMin) &&
		(q.LedgerMax == 0 || (e.Event.LedgerIndex != 0 && e.Event.LedgerIndex <= q.LedgerMax))
}

// Events returns up to limit events; fewer means that there are no more.
func (t *Tx) Events(q EventQuery, limit int) (found []LogEntry, _ error) {
	s, err := t.planSearch(q)
	if err != nil {
		return nil, err
	}
	for more := len(s.terms) > 0; more && len(found) < limit; {
		var entries []LogEntry
		if entries, more, err = s.next(t, limit-len(found)); err != nil {
			return nil, err
		}
		for _, e := range entries {
			if q.sees(s.tenant, e) && q.Admits(e) {
				found = append(found, e)
			}
		}
	}
	return found, nil
}
