package pipeline

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/catalog"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/manage"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// EventQuery selects from the event log. Zero fields select everything.
type EventQuery struct {
	// EventType is a name or a wildcard.
	EventType string
	// Account selects the events that involve it. A tag in it is ignored.
	Account string
	// RecordID selects the events of one transaction, by its hash.
	RecordID string
	// DestinationTag selects the events that a tagged address would be compared with.
	DestinationTag *uint32
	// Since and Until are exclusive bounds on [Event].Time.
	Since, Until time.Time
	// LedgerMin and LedgerMax are inclusive.
	LedgerMin, LedgerMax uint64
	Paging
}

func eventOf(e model.LogEntry) Event { return Event(e.Event.Facts) }

// Events needs [ScopeEventsRead]. It lists by [Event].Time the tenant's own
// events, those that its subscriptions matched, and all of the source's that
// are within [WithUnmatchedRetention].
func (c *Client) Events(ctx context.Context, q EventQuery) (Page[Event], error) {
	at := func(e model.LogEntry) position { return position{Position: e.Position()} }
	return list(c.need(ScopeEventsRead), "events", q.Paging, eventOf, at, func(before position, limit int) (_ []model.LogEntry, err error) {
		if q.LedgerMax != 0 && q.LedgerMax < q.LedgerMin {
			return nil, model.Invalid("ledger_max", "is below ledger_min")
		}
		query := model.EventQuery{Viewer: model.Viewer{Tenant: c.who.Tenant}, LedgerMin: q.LedgerMin, LedgerMax: q.LedgerMax}
		if query.After, query.Before = model.TimeRange(q.Since, q.Until); before.Compare(query.Before) < 0 {
			query.Before = before.Position
		}
		if query.Types, err = c.e.Catalog.Select(q.EventType); err != nil {
			return nil, err
		}
		if query.Clues, err = c.e.Manage.Clues(ctx, q.RecordID, q.Account, q.DestinationTag); err != nil {
			return nil, err
		}
		return c.e.Manage.Events(ctx, query, limit)
	})
}

// Event needs [ScopeEventsRead]. It finds what [Client.Events] would list.
func (c *Client) Event(ctx context.Context, id string) (Event, error) {
	return do(c.need(ScopeEventsRead), eventOf, func() (model.LogEntry, error) { return c.e.Manage.Event(ctx, c.who.Tenant, id) })
}

// Proof needs [ScopeEventsRead]. It returns the source's evidence for a matched
// event's record, for as long as the event is kept: for the XRP Ledger, an XPOP.
// Where there is none, an [ErrConflict] says why.
func (c *Client) Proof(ctx context.Context, eventID string) ([]byte, error) {
	return do(c.need(ScopeEventsRead), same, func() ([]byte, error) { return c.e.Manage.Proof(ctx, c.who.Tenant, eventID) })
}

// HostEvent is an event of the host's own, to be published.
type HostEvent struct {
	// ID is the idempotency key, unique within the tenant for the retention: up
	// to 255 visible ASCII characters. If it is empty, one is made.
	ID string
	// Type must have been declared with [WithCatalog].
	Type string
	// Payload must marshal to a JSON object of at most 1 MiB and 64 levels. A
	// json.RawMessage is sent as it is, less its white space.
	Payload any
	// Accounts are what account filters match. Their roles are read from the
	// payload's sender or account, and receiver or destination.
	Accounts []string
	// EntityType and EntityID default to what the catalog derives.
	EntityType, EntityID string
}

// Published is the result of publishing.
type Published struct {
	EventID string
	// Duplicate means that the id had been used, so nothing more is sent.
	Duplicate bool
}

// Tx is a host's open transaction on the pipeline's database: a [*sql.Tx], or a
// pgx transaction in a postgres.Tx.
type Tx interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
}

// Publish is [Client.Publish] for [DefaultTenant].
func (p *Pipeline) Publish(ctx context.Context, e HostEvent) (Published, error) {
	return p.Operator().Publish(ctx, e)
}

// PublishTx is [Client.PublishTx] for [DefaultTenant].
func (p *Pipeline) PublishTx(ctx context.Context, tx Tx, e HostEvent) (Published, error) {
	return p.Operator().PublishTx(ctx, tx, e)
}

// Publish needs [ScopeEventsWrite]. It returns once the event is durable. Only
// the tenant's own subscriptions get it.
func (c *Client) Publish(ctx context.Context, e HostEvent) (Published, error) {
	return c.publish(ctx, nil, e)
}

// PublishTx is [Client.Publish] inside the host's transaction: if that commits
// the event is sent, and if it rolls back nothing is and the id stays free. A
// refusal with an [*Error] leaves the transaction as it was; after any other
// error, roll it back.
//
// On SQLite, take the transaction from the Connect method of the sqlite store. A
// second copy of SQLite in the process, such as mattn/go-sqlite3, cannot see the
// pipeline's locks and can corrupt the file, so its transactions are refused.
func (c *Client) PublishTx(ctx context.Context, tx Tx, e HostEvent) (Published, error) {
	if tx == nil {
		return Published{}, errors.New("PublishTx needs a transaction")
	}
	return c.publish(ctx, tx, e)
}

func (c *Client) publish(ctx context.Context, tx manage.Execer, e HostEvent) (Published, error) {
	return do(c.need(ScopeEventsWrite), same, func() (Published, error) {
		id, fresh, err := c.e.Manage.Publish(ctx, c.who.Tenant, tx, catalog.HostEvent(e))
		return Published{EventID: id, Duplicate: !fresh}, err
	})
}
