package pipeline

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

// UpdateSubscription needs [ScopeWebhooksWrite]. It calls change with the
// subscription as [Client.Subscription] returns it, and saves the result; it
// calls it again if someone else was quicker. A secret left empty, and a header
// left without a value, stay as they are. Routing uses the change from the next
// ledger, and waiting deliveries from their next attempt.
func (c *Client) UpdateSubscription(ctx context.Context, id string, change func(*Subscription) error) (Subscription, error) {
	return c.edit(ctx, id, func(old *draft) (*draft, error) {
		s := old.Subscription
		s.Match.Types, s.Match.Accounts, s.RetrySchedule = slices.Clone(s.Match.Types), slices.Clone(s.Match.Accounts), slices.Clone(s.RetrySchedule)
		s.Endpoint.Secret, s.Endpoint.Headers = "", map[string]string{}
		for name := range old.secrets.Headers {
			s.Endpoint.Headers[name] = ""
		}
		if err := change(&s); err != nil {
			return nil, err
		}
		if err := c.mayUse(s.Sink); err != nil {
			return nil, err
		}
		s.Name, s.Endpoint.Headers = old.Name, maps.Clone(s.Endpoint.Headers)
		if s.Endpoint.Secret == "" && s.Endpoint.URL != "" {
			s.Endpoint.Secret = old.secrets.Secret
		}
		for name, value := range s.Endpoint.Headers {
			for storedName, stored := range old.secrets.Headers {
				if value == "" && strings.EqualFold(name, storedName) {
					s.Endpoint.Headers[name] = stored
				}
			}
		}
		return c.p.check(ctx, s, old)
	})
}

// AddAccounts needs [ScopeWebhooksWrite]. It adds to a subscription's accounts.
func (c *Client) AddAccounts(ctx context.Context, id string, accounts ...string) (Subscription, error) {
	return c.editAccounts(ctx, id, accounts, func(kept, given []watched) []watched { return append(kept, given...) })
}

// RemoveAccounts needs [ScopeWebhooksWrite]. It refuses to remove the last
// account, since a subscription without any gets everyone's events.
func (c *Client) RemoveAccounts(ctx context.Context, id string, accounts ...string) (Subscription, error) {
	return c.editAccounts(ctx, id, accounts, func(kept, _ []watched) []watched { return kept })
}

// editAccounts calls combine with the stored accounts that are not among the
// given ones, and with those.
func (c *Client) editAccounts(ctx context.Context, id string, texts []string, combine func(kept, given []watched) []watched) (Subscription, error) {
	return c.edit(ctx, id, func(old *draft) (*draft, error) {
		given, err := c.p.parseAccounts("accounts", texts, nil)
		if err != nil {
			return nil, err
		}
		if len(given) == 0 {
			return nil, invalid("accounts", "name at least one account")
		}
		keys := make(map[string]bool, len(given))
		for _, w := range given {
			keys[w.key()] = true
		}
		result := combine(slices.DeleteFunc(slices.Clone(old.accounts), func(w watched) bool { return keys[w.key()] }), given)
		if len(result) == 0 {
			return nil, invalid("accounts", "this would leave no accounts, and an empty filter means everyone: pause or delete the webhook instead")
		}
		if len(result) > maxAccounts {
			return nil, invalid("accounts", "this would make %d accounts, and the limit is %d", len(result), maxAccounts)
		}
		s, known := old.Subscription, *old
		s.Match.Accounts, known.accounts = make([]string, len(result)), result
		for i, w := range result {
			s.Match.Accounts[i] = w.text
		}
		return c.p.check(ctx, s, &known)
	})
}

// RotateSecret needs [ScopeWebhooksWrite]. It returns a new secret, which signs
// from now on. During the overlap, formats that can carry two signatures also
// carry the old secret's.
func (c *Client) RotateSecret(ctx context.Context, id string, overlap time.Duration) (secret string, _ error) {
	_, err := c.edit(ctx, id, func(old *draft) (*draft, error) {
		if overlap < 0 || overlap > maxWait {
			return nil, invalid("overlap", "must be from 0 to 30 days")
		}
		if old.secrets.Secret == "" {
			return nil, conflict("%s has no secret: it sends to the sink %q", id, old.Sink)
		}
		s := old.Subscription
		s.Endpoint.Secret = ""
		d, err := c.p.check(ctx, s, old)
		if err != nil {
			return nil, err
		}
		if secret = d.secrets.Secret; overlap > 0 {
			d.secrets.Previous, d.secrets.PreviousUntil = old.secrets.Secret, c.p.db.Now().Add(overlap)
		}
		return d, nil
	})
	if err != nil {
		return "", err
	}
	return secret, nil
}

// changeable returns a subscription that this client may change.
func (c *Client) changeable(tx *sqlstore.Tx, id string) (sqlstore.Subscription, error) {
	row, err := c.own(tx.Subscription, id)
	if err != nil {
		return row, err
	}
	if row.Declared {
		return row, conflict("%s is declared in the code or the config file, and is read-only here: change it there", id)
	}
	set, err := decodeSettings(row)
	if err == nil && set.Sink != DefaultSink {
		err = c.need(ScopeAdmin)
	}
	return row, err
}

// edit saves what revise makes of a subscription. Revising can look up a host
// name, so it happens outside the transaction, and again if the row has changed.
func (c *Client) edit(ctx context.Context, id string, revise func(old *draft) (*draft, error)) (Subscription, error) {
	if err := c.need(ScopeWebhooksWrite); err != nil {
		return Subscription{}, err
	}
	if err := c.p.unlockSecrets(ctx); err != nil {
		return Subscription{}, err
	}
	for {
		row, err := sqlstore.Get(ctx, c.p.db, func(tx *sqlstore.Tx) (sqlstore.Subscription, error) { return c.changeable(tx, id) })
		if err != nil {
			return Subscription{}, err
		}
		old, err := c.p.draftOf(row)
		if err != nil {
			return Subscription{}, err
		}
		d, err := revise(old)
		if err != nil {
			return Subscription{}, err
		}
		saved, err := sqlstore.Change(ctx, c.p.db, func(tx *sqlstore.Tx) (Subscription, error) {
			if _, err := tx.Lock(); err != nil {
				return Subscription{}, err
			}
			if current, err := tx.SubscriptionRef(id); err != nil {
				return Subscription{}, err
			} else if current.Revision != row.Revision {
				return Subscription{}, sqlstore.ErrSuperseded
			}
			return c.p.save(tx, d, row)
		})
		if !errors.Is(err, sqlstore.ErrSuperseded) {
			c.p.applyChanges(ctx)
			return saved, err
		}
	}
}
