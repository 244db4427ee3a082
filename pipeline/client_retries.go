package pipeline

import (
	"context"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

// RetryDelivery needs [ScopeDeliveriesWrite]. It makes a failed or retrying
// delivery pending, with a fresh schedule and its history kept. A delivered one
// is an [ErrConflict]: replay its event instead.
func (c *Client) RetryDelivery(ctx context.Context, id string) error {
	if err := c.need(ScopeDeliveriesWrite); err != nil {
		return err
	}
	return c.p.db.Write(ctx, func(tx *sqlstore.Tx) error {
		if _, err := tx.Lock(); err != nil {
			return err
		}
		d, err := c.delivery(tx, id)
		if err != nil {
			return err
		}
		if s, err := tx.SubscriptionRef(d.SubscriptionID); err != nil {
			return err
		} else if s.Deleted {
			return conflict("the webhook of %s has been deleted", id)
		}
		was, err := tx.Requeue(d)
		if err == nil && was == sqlstore.Delivered {
			return conflict("%s has been delivered; to send its event again, replay it", id)
		}
		return err
	})
}

// RetryQuery selects failed deliveries. Zero fields select everything.
type RetryQuery struct {
	SubscriptionID string
	// Since and Until are exclusive bounds on the time of creation.
	Since, Until time.Time
}

// RetryFailed needs [ScopeDeliveriesWrite]. It retries each failed delivery that
// the query selects, and returns how many it has, even with an error.
func (c *Client) RetryFailed(ctx context.Context, q RetryQuery) (retried int, _ error) {
	if err := c.need(ScopeDeliveriesWrite); err != nil {
		return 0, err
	}
	ids, err := sqlstore.Get(ctx, c.p.db, func(tx *sqlstore.Tx) ([]string, error) {
		if q.SubscriptionID == "" {
			return tx.SubscriptionsWithFailures(c.who.Tenant)
		}
		_, err := c.own(tx.SubscriptionRef, q.SubscriptionID)
		return []string{q.SubscriptionID}, err
	})
	if err != nil {
		return 0, err
	}
	for _, id := range ids {
		// Walking up the ids retries each once, however soon it fails again.
		from, before := idRange(q.Since, q.Until)
		for {
			step, err := sqlstore.Change(ctx, c.p.db, func(tx *sqlstore.Tx) ([]int64, error) {
				if _, err := tx.Lock(); err != nil {
					return nil, err
				}
				s, err := tx.SubscriptionRef(id)
				if err != nil || s.Deleted {
					return nil, err
				}
				return tx.RequeueFailed(s, from, before, bulkStep)
			})
			if err != nil {
				return retried, err
			}
			if retried += len(step); len(step) < bulkStep {
				break
			}
			from = step[len(step)-1] + 1
		}
	}
	return retried, nil
}
