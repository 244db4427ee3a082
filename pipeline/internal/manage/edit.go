package manage

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/catalog"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/vault"
)

// Update saves what change makes of a subscription. A secret left empty, and a
// header left without a value, stay as they are.
func (m *Service) Update(ctx context.Context, who Caller, id string, change func(View) (Spec, error)) (View, error) {
	return m.edit(ctx, who, id, func(ctx context.Context, stored View, old *Draft) (*Draft, error) {
		stored.Settings.Types, stored.Settings.RetrySchedule = slices.Clone(old.Types), slices.Clone(old.RetrySchedule)
		s, err := change(stored)
		if err == nil && strings.TrimSpace(s.Sink) != old.Sink {
			err = mayUse(who, s.Sink)
		}
		if err != nil {
			return nil, err
		}
		if s.Tenant != old.Tenant || s.ManagedBy != old.ManagedBy {
			model.Warn(ctx, "", "a subscription's tenant and manager cannot be changed, and stay as they are")
		}
		s.Tenant, s.Endpoint.Headers = old.Tenant, maps.Clone(s.Endpoint.Headers)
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
		return m.check(ctx, s, old)
	})
}

// EditAccounts adds accounts to a subscription's, or else removes them.
func (m *Service) EditAccounts(ctx context.Context, who Caller, id string, texts []string, add bool) (View, error) {
	return m.edit(ctx, who, id, func(ctx context.Context, _ View, old *Draft) (*Draft, error) {
		given, err := m.Catalog.ParseAccounts("accounts", texts, nil)
		if err != nil {
			return nil, err
		}
		keys := make(map[string]bool, len(given))
		for _, w := range given {
			keys[w.Key()] = true
		}
		result := slices.DeleteFunc(slices.Clone(old.accounts), func(w model.Watched) bool { return keys[w.Key()] })
		absent := len(given) - len(old.accounts) + len(result)
		if add {
			result = append(result, given...)
		}
		switch {
		case len(given) == 0:
			return nil, model.Invalid("accounts", "name at least one account")
		case len(result) == 0:
			return nil, model.Invalid("accounts", "this would leave no accounts, and an empty filter means everyone: pause or delete the webhook instead")
		case len(result) > catalog.MaxAccounts:
			return nil, model.Invalid("accounts", "this would make %d accounts, and the limit is %d", len(result), catalog.MaxAccounts)
		case add && len(old.accounts) == 0:
			model.Warn(ctx, "accounts", "the webhook had no accounts, and got the events of all; it now gets only those of these")
		case !add && absent > 0:
			model.Warn(ctx, "accounts", "%d of these were not among the webhook's accounts; an address with a tag is another entry than the one without", absent)
		}
		s, known := old.Spec, *old
		s.Accounts, known.accounts = texts[:0:0], result
		for _, w := range result {
			s.Accounts = append(s.Accounts, w.Text)
		}
		return m.check(ctx, s, &known)
	})
}

// RotateSecret gives a subscription a new secret, and returns it.
func (m *Service) RotateSecret(ctx context.Context, who Caller, id string, overlap time.Duration) (secret string, _ error) {
	_, err := m.edit(ctx, who, id, func(ctx context.Context, _ View, old *Draft) (*Draft, error) {
		if overlap < 0 || overlap > maxWait {
			return nil, model.Invalid("overlap", "must be from 0 to 30 days")
		}
		if old.secrets.Secret == "" && old.Endpoint.URL == "" {
			return nil, model.Conflict("%s has no secret: it sends to the sink %q", id, old.Sink)
		}
		d := *old
		if d.Endpoint.Secret = ""; overlap > 0 { // so that the sink can warn if it has no use for it
			d.Endpoint.PreviousSecret = old.secrets.Secret
		}
		if err := m.checkEndpoint(ctx, &d); err != nil {
			return nil, err
		}
		if secret = d.secrets.Secret; overlap > 0 {
			d.secrets.Previous, d.secrets.PreviousUntil = old.secrets.Secret, m.DB.Now().Add(overlap)
		}
		return &d, nil
	})
	if err != nil {
		return "", err
	}
	return secret, nil
}

// edit saves what revise makes of a subscription. Revising can look up a host
// name, so it happens outside the transaction, and again if the row has changed.
func (m *Service) edit(ctx context.Context, who Caller, id string, revise func(context.Context, View, *Draft) (*Draft, error)) (View, error) {
	if err := m.Keeper.Unlock(ctx); err != nil {
		return View{}, err
	}
	ctx = model.OrLogWarnings(ctx, m.Log.With("webhook_id", id))
	for {
		var old *Draft
		var damage error
		stored, err := persist.Get(ctx, m.DB, func(tx Tx) (View, error) {
			row, err := changeable(tx, who, id)
			if err != nil {
				return View{}, err
			}
			opener, err := m.Keeper.Opener(tx)
			if err != nil {
				return View{}, err
			}
			old, damage = draftOf(row, opener)
			return m.view(tx, row)
		})
		if err != nil {
			return View{}, err
		}
		d, err := revise(ctx, stored, old)
		if err != nil {
			return View{}, err
		}
		if damage != nil && d.Endpoint.URL != "" && d.secrets.Secret == "" {
			return View{}, model.Conflict("%v: give it a secret, or rotate it", damage)
		}
		saved, err := persist.Change(ctx, m.DB, func(tx Tx) (View, error) {
			if _, err := tx.Lock(); err != nil {
				return View{}, err
			}
			if current, err := model.Own(tx.SubscriptionRef, who.Tenant, id); err != nil {
				return View{}, err
			} else if current.Revision != stored.Revision {
				return View{}, model.ErrSuperseded
			}
			return m.save(tx, d, stored.Subscription)
		})
		if !errors.Is(err, model.ErrSuperseded) {
			m.Registry.Refresh(ctx)
			return saved, err
		}
	}
}

// draftOf returns a stored subscription whole, with its secrets unless they are damaged.
func draftOf(row model.Subscription, opener vault.Vault) (_ *Draft, damage error) {
	d := &Draft{accounts: model.DecodeAccounts(row.Accounts), Spec: Spec{Name: row.Name, ManagedBy: row.ManagedBy, Tenant: row.Tenant, Paused: !row.Active, Settings: row.Settings}}
	for _, w := range d.accounts {
		d.Accounts = append(d.Accounts, w.Text)
	}
	d.secrets, damage = opener.Open(&row)
	d.Endpoint = model.Endpoint{URL: row.Target.URL, Format: row.Target.Format, Secret: d.secrets.Secret, Headers: d.secrets.Headers}
	return d, damage
}
