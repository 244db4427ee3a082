package pipeline

import (
	"context"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

// EventQuery selects from the event log. Zero fields select everything.
type EventQuery struct {
	// EventType is a name or a wildcard.
	EventType string
	// Account selects the events that involve it. A tag in it is ignored.
	Account string
	// RecordID selects the events of one transaction, by its hash.
	RecordID string
	// Since and Until are exclusive bounds on [Event].Time.
	Since, Until time.Time
	// LedgerMin and LedgerMax are inclusive.
	LedgerMin, LedgerMax uint64
	Paging
}

// viewer says what the tenant may see of the source's events: those that it
// matched, and all recent ones. To show it older ones would be to show it whom
// the others watch.
func (c *Client) viewer() sqlstore.Viewer {
	v := sqlstore.Viewer{Tenant: c.who.Tenant, RecentFrom: newest}
	if c.p.unmatchedRetention > 0 {
		v.RecentFrom = sqlstore.FirstID(c.p.db.Now().Add(-c.p.unmatchedRetention))
	}
	return v
}

// timeRange returns the positions between two exclusive times.
func timeRange(since, until time.Time) (after, before sqlstore.Position) {
	after, before = sqlstore.LogStart, sqlstore.LogEnd
	if !since.IsZero() {
		after = sqlstore.Position{At: since.UnixMilli(), Seq: newest}
	}
	if !until.IsZero() {
		before = sqlstore.Position{At: until.Add(time.Millisecond - 1).UnixMilli()}
	}
	return after, before
}

// Events needs [ScopeEventsRead]. It lists by [Event].Time the tenant's own
// events, those that its subscriptions matched, and all of the source's that
// are within [WithUnmatchedRetention].
func (c *Client) Events(ctx context.Context, q EventQuery) (page Page[Event], _ error) {
	if err := c.need(ScopeEventsRead); err != nil {
		return page, err
	}
	pg, err := q.open("events")
	if err != nil {
		return page, err
	}
	if q.LedgerMax != 0 && q.LedgerMax < q.LedgerMin {
		return page, invalid("ledger_max", "is below ledger_min")
	}
	query := sqlstore.EventQuery{Viewer: c.viewer(), RecordID: strings.TrimSpace(q.RecordID), LedgerMin: q.LedgerMin, LedgerMax: q.LedgerMax}
	if query.After, query.Before = timeRange(q.Since, q.Until); pg.before.Compare(query.Before) < 0 {
		query.Before = pg.before
	}
	if query.Types, err = c.p.typesOf(q.EventType); err != nil {
		return page, err
	}
	if q.Account != "" {
		account, err := c.p.parseAccount(q.Account)
		if err != nil {
			return page, invalid("account", "%v", err)
		}
		query.Accounts = []string{account.Address}
	}
	if query.Accounts != nil || query.RecordID != "" {
		if err := c.p.indexEvents(ctx); err != nil {
			return page, err
		}
	}
	entries, err := sqlstore.Get(ctx, c.p.db, func(tx *sqlstore.Tx) ([]sqlstore.LogEntry, error) {
		entries, err := tx.Events(query, pg.fetch())
		// Ledgers write hashes in upper case, and some wallets in lower.
		if upper := strings.ToUpper(query.RecordID); err == nil && len(entries) == 0 && upper != query.RecordID {
			query.RecordID = upper
			return tx.Events(query, pg.fetch())
		}
		return entries, err
	})
	return pageOf(pg, entries, func(e sqlstore.LogEntry) (Event, sqlstore.Position) { return Event(e.Event), e.Position() }), err
}

// Event needs [ScopeEventsRead]. It finds what [Client.Events] would list.
func (c *Client) Event(ctx context.Context, id string) (Event, error) {
	if err := c.need(ScopeEventsRead); err != nil {
		return Event{}, err
	}
	entry, err := sqlstore.Get(ctx, c.p.db, func(tx *sqlstore.Tx) (sqlstore.LogEntry, error) { return tx.Event(c.viewer(), id) })
	return Event(entry.Event), orNotFound(err, "not_found", "event", id)
}
