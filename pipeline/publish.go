package pipeline

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

const (
	maxEventAccounts = 1000
	// ledgerIDPrefix is reserved even where no classifier uses it: a receiver
	// that saw a forged id would drop the real deposit as a duplicate.
	ledgerIDPrefix = "xrpl:"
	// hostCommitWindow is how long after PublishTx its commit is looked for eagerly.
	hostCommitWindow = 2 * time.Second
)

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
	return c.publish(e, func(e sqlstore.Event) (bool, error) {
		return sqlstore.Change(ctx, c.p.db, func(tx *sqlstore.Tx) (bool, error) { return tx.Publish(e) })
	})
}

// PublishTx is [Client.Publish] inside the host's transaction: if that commits
// the event is sent, and if it rolls back nothing is and the id stays free. A
// refusal with an [*Error] leaves the transaction as it was; after any other
// error, roll it back.
func (c *Client) PublishTx(ctx context.Context, tx Tx, e HostEvent) (Published, error) {
	return c.publish(e, func(e sqlstore.Event) (bool, error) {
		if c.p.base.Listen == nil {
			c.p.expectUntil.Store(time.Now().Add(hostCommitWindow).UnixMilli())
			c.p.changed.Set()
		}
		return c.p.db.PublishIn(ctx, tx, e)
	})
}

func (c *Client) publish(h HostEvent, store func(sqlstore.Event) (fresh bool, _ error)) (Published, error) {
	if err := c.need(ScopeEventsWrite); err != nil {
		return Published{}, err
	}
	e, err := c.checkHostEvent(h)
	if err != nil {
		return Published{}, err
	}
	fresh, err := store(sqlstore.Event(e))
	if err != nil {
		return Published{}, fmt.Errorf("publish %s: %w", e.ID, err)
	}
	return Published{EventID: e.ID, Duplicate: !fresh}, nil
}

func (c *Client) checkHostEvent(h HostEvent) (e Event, err error) {
	e = Event{
		ID: h.ID, Type: strings.ToLower(strings.TrimSpace(h.Type)), Time: c.p.db.Now(),
		EntityType: h.EntityType, EntityID: h.EntityID, Tenant: c.who.Tenant,
	}
	if e.ID == "" {
		e.ID = randomID("evt_")
	}
	entry := c.p.catalog.byName[e.Type]
	switch {
	case e.Type == "":
		return e, invalid("event_type", "is required")
	case entry == nil:
		return e, c.p.catalog.unknown("event_type", h.Type)
	case !entry.published:
		return e, &Error{Kind: ErrInvalid, Code: "unsupported_event_type", Field: "event_type",
			Message: fmt.Sprintf("%s comes only from the ledger, and cannot be published", e.Type)}
	case !isToken(e.ID, maxEventID):
		return e, invalid("event_id", "must be 1 to %d visible ASCII characters, without spaces", maxEventID)
	case strings.HasPrefix(strings.ToLower(e.ID), ledgerIDPrefix):
		return e, invalid("event_id", "ids that start with %s belong to ledger events", ledgerIDPrefix)
	case !isLine(e.EntityType, maxName):
		return e, invalid("entity_type", "must be one line of at most %d bytes", maxName)
	case !isLine(e.EntityID, maxEventID):
		return e, invalid("entity_id", "must be one line of at most %d bytes", maxEventID)
	case len(h.Accounts) > maxEventAccounts:
		return e, invalid("accounts", "can have at most %d entries", maxEventAccounts)
	}
	if e.Payload, err = entry.encodePayload(h.Payload); err != nil {
		return e, err
	}
	for i, text := range h.Accounts {
		// The host's accounts need not be a ledger's, so only the form is checked.
		account, err := c.p.parseAccount(text)
		if account.Address == "" {
			return e, invalid(fmt.Sprintf("accounts[%d]", i), "%v", err)
		}
		e.Accounts = append(e.Accounts, account.Address)
	}
	fields := topLevel(e.Payload)
	entry.deriveEntity(&e, fields)
	sender, receiver := cmp.Or(fields.text("sender"), fields.text("account")), cmp.Or(fields.text("receiver"), fields.text("destination"))
	if sender != receiver && slices.Contains(e.Accounts, sender) {
		e.Sender = sender
	}
	if sender != receiver && slices.Contains(e.Accounts, receiver) {
		e.Receiver = receiver
	}
	return e, nil
}
