package pipeline

import (
	"context"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/manage"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// CreateSubscription needs [ScopeWebhooksWrite]; a sink other than the default is
// for the operator. The subscription matches every event routed after it returns,
// on any node. The result holds the secret, this once.
func (c *Client) CreateSubscription(ctx context.Context, s Subscription) (Subscription, error) {
	var secret string
	created, err := do(c.need(ScopeWebhooksWrite), subscriptionOf, func() (v manage.View, err error) {
		v, secret, err = c.e.Manage.Create(ctx, c.caller(), specOf(s))
		return v, err
	})
	created.Endpoint.Secret = secret
	return created, err
}

// Subscription needs [ScopeWebhooksRead].
func (c *Client) Subscription(ctx context.Context, id string) (Subscription, error) {
	return do(c.need(ScopeWebhooksRead), subscriptionOf, func() (manage.View, error) { return c.e.Manage.Get(ctx, c.who.Tenant, id) })
}

// SubscriptionQuery selects subscriptions. Zero fields select everything.
type SubscriptionQuery struct {
	Name, ManagedBy string
	// Troubled selects those whose last attempt failed, or that the pipeline paused.
	Troubled bool
	Paging
}

// Subscriptions needs [ScopeWebhooksRead].
func (c *Client) Subscriptions(ctx context.Context, q SubscriptionQuery) (Page[Subscription], error) {
	return list(c.need(ScopeWebhooksRead), "subscriptions", q.Paging, subscriptionOf, func(v manage.View) position { return bySeq(v.Seq) },
		func(before position, limit int) ([]manage.View, error) {
			return c.e.Manage.List(ctx, model.SubscriptionQuery{Tenant: c.who.Tenant, Name: q.Name, ManagedBy: q.ManagedBy, Troubled: q.Troubled, Before: before.Seq, Limit: limit})
		})
}

// UpdateSubscription needs [ScopeWebhooksWrite]. It calls change with the
// subscription as [Client.Subscription] returns it, and saves the result; it
// calls it again if someone else was quicker. A secret left empty, and a header
// left without a value, stay as they are. Routing uses the change from the next
// ledger, and waiting deliveries from their next attempt.
func (c *Client) UpdateSubscription(ctx context.Context, id string, change func(*Subscription) error) (Subscription, error) {
	return do(c.need(ScopeWebhooksWrite), subscriptionOf, func() (manage.View, error) {
		return c.e.Manage.Update(ctx, c.caller(), id, func(v manage.View) (manage.Spec, error) {
			s := subscriptionOf(v)
			if s.Endpoint.Headers == nil {
				s.Endpoint.Headers = map[string]string{}
			}
			err := change(&s)
			return specOf(s), err
		})
	})
}

// AddAccounts needs [ScopeWebhooksWrite]. It adds to a subscription's accounts.
func (c *Client) AddAccounts(ctx context.Context, id string, accounts ...string) (Subscription, error) {
	return do(c.need(ScopeWebhooksWrite), subscriptionOf, func() (manage.View, error) { return c.e.Manage.EditAccounts(ctx, c.caller(), id, accounts, true) })
}

// RemoveAccounts needs [ScopeWebhooksWrite]. It refuses to remove the last
// account, since a subscription without any gets everyone's events.
func (c *Client) RemoveAccounts(ctx context.Context, id string, accounts ...string) (Subscription, error) {
	return do(c.need(ScopeWebhooksWrite), subscriptionOf, func() (manage.View, error) { return c.e.Manage.EditAccounts(ctx, c.caller(), id, accounts, false) })
}

// RotateSecret needs [ScopeWebhooksWrite]. It returns a new secret, which signs
// from now on. During the overlap, formats that can carry two signatures also
// carry the old secret's.
func (c *Client) RotateSecret(ctx context.Context, id string, overlap time.Duration) (secret string, _ error) {
	return do(c.need(ScopeWebhooksWrite), same, func() (string, error) { return c.e.Manage.RotateSecret(ctx, c.caller(), id, overlap) })
}

// WaiveGaps needs [ScopeWebhooksWrite], and works on a declared subscription too.
// It is the owner's word that no [Gap] up to a ledger need hold back
// [Subscription].DeliveredThrough. A delivery that is waiting still does.
func (c *Client) WaiveGaps(ctx context.Context, id string, throughLedger uint64) (Subscription, error) {
	return do(c.need(ScopeWebhooksWrite), subscriptionOf, func() (manage.View, error) { return c.e.Manage.Waive(ctx, c.caller(), id, throughLedger) })
}

// TestSubscription needs [ScopeWebhooksWrite]. It sends a sample event once,
// now, and returns the delivery; a failed attempt is not an error. The type is
// any of the catalog, or "webhook.test"; empty means the subscription's first.
// The payload has "test": true, and the event is not in the log.
func (c *Client) TestSubscription(ctx context.Context, id, eventType string) (DeliveryDetail, error) {
	return do(c.need(ScopeWebhooksWrite), detailOf, func() (manage.Detail, error) { return c.e.Manage.Test(ctx, c.caller(), id, eventType) })
}

// DeleteSubscription needs [ScopeWebhooksWrite]. The deliveries that were
// waiting fail; the history stays.
func (c *Client) DeleteSubscription(ctx context.Context, id string) error {
	if err := c.need(ScopeWebhooksWrite); err != nil {
		return err
	}
	return c.e.Manage.Delete(ctx, c.caller(), id)
}
