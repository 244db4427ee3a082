package model

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"time"
)

// LogEntry is an event in the log.
type LogEntry struct {
	Seq   int64
	Event Event
	// Audience is the tenants that see it, and Everyone while it is recent.
	Audience []int64
	// Publisher is the tenant whose own row it is, or 0.
	Publisher int64
}

// Everyone stands in an audience for all tenants.
const Everyone = 0

// Position is a place in the order of the log: by the events' own time, then by
// when they were stored.
type Position struct{ At, Seq int64 }

// The positions before and after every event.
var (
	LogStart = Position{At: math.MinInt64}
	LogEnd   = Position{At: Newest, Seq: Newest}
)

// Position returns the entry's place.
func (e *LogEntry) Position() Position { return Position{e.Event.Time.UnixMilli(), e.Seq} }

// Compare orders two positions.
func (p Position) Compare(q Position) int {
	return cmp.Or(cmp.Compare(p.At, q.At), cmp.Compare(p.Seq, q.Seq))
}

// TimeRange returns the positions between two exclusive times, which may be zero.
func TimeRange(since, until time.Time) (after, before Position) {
	after, before = LogStart, LogEnd
	if !since.IsZero() {
		after = Position{At: since.UnixMilli(), Seq: Newest}
	}
	if !until.IsZero() {
		before = Position{At: until.Add(time.Millisecond - 1).UnixMilli()}
	}
	return after, before
}

// Retention is how long things are kept.
type Retention struct{ Matched, Unmatched time.Duration }

// Viewer returns what a tenant may see of the source's events: those that it
// matched, and all recent ones. To show it older ones would be to show it whom
// the others watch.
func (r Retention) Viewer(tenant string, now time.Time) Viewer {
	if r.Unmatched == 0 {
		return Viewer{Tenant: tenant, RecentFrom: Newest}
	}
	return Viewer{Tenant: tenant, RecentFrom: FirstID(now.Add(-r.Unmatched))}
}

// Viewer is a tenant looking at the log.
type Viewer struct {
	Tenant string
	// RecentFrom is the seq from which the source's events are visible to all.
	RecentFrom int64
}

// Sees reports whether the viewer, whose tenant has that id, may see an entry.
func (v Viewer) Sees(tenant int64, e *LogEntry) bool {
	return slices.Contains(e.Audience, tenant) || (e.Seq >= v.RecentFrom && slices.Contains(e.Audience, Everyone))
}

// Clues are what the index finds events by. Empty fields select everything.
type Clues struct {
	RecordID string
	Accounts []string
	Tag      *uint32
}

// IsZero reports whether there are none.
func (c Clues) IsZero() bool { return c.RecordID == "" && len(c.Accounts) == 0 && c.Tag == nil }

// EventQuery selects from the log. Empty fields select everything.
type EventQuery struct {
	Viewer
	Clues
	Types                []string
	LedgerMin, LedgerMax uint64
	// After and Before are exclusive.
	After, Before Position
	OldestFirst   bool
	// BothCopies keeps a tenant's private copy of an event beside the source's, to
	// which it otherwise gives way. That one may come into view between two pages.
	BothCopies bool
	// Damaged, unless it is nil, is told of each event that is left out because it cannot be read.
	Damaged func(seq int64)
}

// Admits reports whether an event passes the query's filters, whoever sees it.
func (q *EventQuery) Admits(entry *LogEntry) bool {
	at, e := entry.Position(), &entry.Event
	return at.Compare(q.After) > 0 && at.Compare(q.Before) < 0 &&
		(len(q.Types) == 0 || slices.Contains(q.Types, e.Type)) &&
		(len(q.Accounts) == 0 || slices.ContainsFunc(q.Accounts, e.Involves)) &&
		// Ledgers write hashes in upper case, and some wallets in lower.
		(q.RecordID == "" || q.RecordID == e.RecordID || strings.ToUpper(q.RecordID) == e.RecordID) &&
		(q.Tag == nil || (e.DestinationTag != nil && *e.DestinationTag == *q.Tag)) &&
		(q.LedgerMin == 0 || e.LedgerIndex >= q.LedgerMin) &&
		(q.LedgerMax == 0 || (e.LedgerIndex != 0 && e.LedgerIndex <= q.LedgerMax))
}

// Span is a run of ledgers that were read and routed, whole.
type Span struct {
	First, Last uint64
	// Revision is the subscriptions' at the time.
	Revision int64
	// Unmatched says that events were kept although they matched nothing.
	Unmatched bool
	StoredAt  time.Time
}
