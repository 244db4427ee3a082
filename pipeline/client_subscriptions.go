package pipeline

import (
	"context"
	"errors"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

const (
	subscriptionPrefix = "wh_"
	// bulkStep is how many deliveries one transaction changes, so that a large
	// backlog does not keep the database from live work.
	bulkStep = 1000
)

// own returns one of the tenant's subscriptions, by a store's look-up.
func (c *Client) own(find func(id string) (sqlstore.Subscription, error), id string) (sqlstore.Subscription, error) {
	row, err := c.ever(find, id)
	if err == nil && row.Deleted {
		err = notFound("webhook_not_found", "webhook", id)
	}
	return row, err
}

// ever is own, but also finds a deleted subscription, whose history remains.
func (c *Client) ever(find func(id string) (sqlstore.Subscription, error), id string) (sqlstore.Subscription, error) {
	row, err := find(id)
	if err == nil && row.Tenant != c.who.Tenant {
		err = sqlstore.ErrNoRow
	}
	return row, orNotFound(err, "webhook_not_found", "webhook", id)
}

// mayUse refuses the sinks that this client may not send to.
func (c *Client) mayUse(sink string) error {
	if sink = strings.TrimSpace(sink); sink == "" || sink == DefaultSink {
		return nil
	}
	if !c.who.Can(ScopeAdmin) {
		return forbidden("a subscription to a named sink needs the scope %s", ScopeAdmin)
	}
	if strings.HasPrefix(sink, handlerPrefix) {
		return invalid("sink", "a handler gets only the events of its own declaration")
	}
	return nil
}

// CreateSubscription needs [ScopeWebhooksWrite], and [ScopeAdmin] for a sink
// other than the default. The subscription matches every event routed after it
// returns, on any node. The result holds the secret, this once.
func (c *Client) CreateSubscription(ctx context.Context, s Subscription) (Subscription, error) {
	if err := c.need(ScopeWebhooksWrite); err != nil {
		return Subscription{}, err
	}
	if err := c.mayUse(s.Sink); err != nil {
		return Subscription{}, err
	}
	d, err := c.p.check(ctx, s, nil)
	if err != nil {
		return Subscription{}, err
	}
	if err := c.p.unlockSecrets(ctx); err != nil {
		return Subscription{}, err
	}
	created, err := sqlstore.Change(ctx, c.p.db, func(tx *sqlstore.Tx) (Subscription, error) {
		if _, err := tx.Lock(); err != nil {
			return Subscription{}, err
		}
		if err := checkNameFree(tx, c.who.Tenant, d.Name, ""); err != nil {
			return Subscription{}, err
		}
		return c.p.save(tx, d, sqlstore.Subscription{ID: randomID(subscriptionPrefix), Tenant: c.who.Tenant})
	})
	if err != nil {
		return Subscription{}, err
	}
	c.p.applyChanges(ctx)
	created.Endpoint.Secret = d.secrets.Secret
	return created, nil
}

// Subscription needs [ScopeWebhooksRead].
func (c *Client) Subscription(ctx context.Context, id string) (Subscription, error) {
	if err := c.need(ScopeWebhooksRead); err != nil {
		return Subscription{}, err
	}
	row, err := sqlstore.Get(ctx, c.p.db, func(tx *sqlstore.Tx) (sqlstore.Subscription, error) { return c.own(tx.Subscription, id) })
	if err != nil {
		return Subscription{}, err
	}
	return publicSubscription(row)
}

// SubscriptionQuery selects subscriptions. Zero fields select everything.
type SubscriptionQuery struct {
	Name string
	// Troubled selects those whose last attempt failed, or that the pipeline paused.
	Troubled bool
	Paging
}

// Subscriptions needs [ScopeWebhooksRead].
func (c *Client) Subscriptions(ctx context.Context, q SubscriptionQuery) (page Page[Subscription], _ error) {
	if err := c.need(ScopeWebhooksRead); err != nil {
		return page, err
	}
	pg, err := q.open("subscriptions")
	if err != nil {
		return page, err
	}
	rows, err := sqlstore.Get(ctx, c.p.db, func(tx *sqlstore.Tx) ([]sqlstore.Subscription, error) {
		return tx.Subscriptions(sqlstore.SubscriptionQuery{Tenant: c.who.Tenant, Name: q.Name, Troubled: q.Troubled, Before: pg.before.Seq, Limit: pg.fetch()})
	})
	page = pageOf(pg, rows, func(row sqlstore.Subscription) (Subscription, sqlstore.Position) {
		s, damaged := publicSubscription(row)
		err = errors.Join(err, damaged)
		return s, sqlstore.Position{Seq: row.Seq}
	})
	return page, err
}

// DeleteSubscription needs [ScopeWebhooksWrite]. The deliveries that were
// waiting fail; the history stays.
func (c *Client) DeleteSubscription(ctx context.Context, id string) error {
	if err := c.need(ScopeWebhooksWrite); err != nil {
		return err
	}
	seq, err := sqlstore.Change(ctx, c.p.db, func(tx *sqlstore.Tx) (int64, error) {
		if _, err := tx.Lock(); err != nil {
			return 0, err
		}
		row, err := c.changeable(tx, id)
		if err != nil {
			return 0, err
		}
		row.Deleted, row.Active, row.Secrets, row.Accounts = true, false, nil, []byte{}
		return row.Seq, tx.SaveSubscription(&row)
	})
	if err != nil {
		return err
	}
	c.p.applyChanges(ctx)
	return c.p.abandon(ctx, seq)
}

// abandon fails what a deleted subscription had waiting. If it is cut short,
// pruning finishes the job.
func (p *Pipeline) abandon(ctx context.Context, seq int64) (err error) {
	for more := true; more && err == nil; {
		more, err = sqlstore.Change(ctx, p.db, func(tx *sqlstore.Tx) (bool, error) { return tx.Abandon(seq, bulkStep) })
	}
	return err
}
