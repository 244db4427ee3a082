package manage

import (
	"bytes"
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/vault"
)

const subscriptionPrefix = "wh_"

type subscriptionTx interface {
	vault.Reader
	Lock() (revision int64, _ error)
	LockSubscriptions() error
	AfterCommit(func())
	Nodes() ([]model.Node, error)
	DeclareTypes([]model.KnownType) error
	Subscription(id string) (model.Subscription, error)
	SubscriptionRef(id string) (model.Subscription, error)
	Subscriptions(model.SubscriptionQuery) ([]model.Subscription, error)
	DeclaredSubscriptions() ([]model.Subscription, error)
	CountSubscriptions(tenant string) (int, error)
	SaveSubscription(*model.Subscription) error
	ForgetFilterErrors(subscription int64) error
	Watermark(subscription int64) (model.Watermark, error)
	Waive(s model.Subscription, through uint64) error
}

// View is a subscription as its owner sees it.
type View struct {
	model.Subscription
	model.Watermark
}

func (m *Service) view(tx Tx, row model.Subscription) (v View, err error) {
	if v.Subscription = row; row.Damage != nil || m.Catalog.MayBeLedger(row.Settings.Types) {
		v.Watermark, err = tx.Watermark(row.Seq)
	}
	if row.Damage != nil {
		v.DisabledReason = "its stored settings cannot be read: save it again with all of them"
	}
	return v, err
}

// mayUse refuses the sinks that a caller may not begin to send to.
func mayUse(who Caller, sink string) error {
	switch sink = strings.TrimSpace(sink); {
	case sink == "" || sink == model.DefaultSink:
		return nil
	case !who.Operator:
		return model.Forbidden("the configured sinks are the operator's: a subscription to one needs the scope admin in the tenant %q", model.DefaultTenant)
	case strings.HasPrefix(sink, model.HandlerPrefix):
		return model.Invalid("sink", "a handler gets only the events of its own declaration")
	}
	return nil
}

// Create stores a new subscription, and returns it with its secret.
func (m *Service) Create(ctx context.Context, who Caller, s Spec) (_ View, secret string, _ error) {
	if err := mayUse(who, s.Sink); err != nil {
		return View{}, "", err
	}
	if ctx = model.OrLogWarnings(ctx, m.Log); s.Tenant != "" && s.Tenant != who.Tenant {
		model.Warn(ctx, "tenant", "is ignored: a client makes subscriptions in its own tenant, %q", who.Tenant)
	}
	s.Tenant = who.Tenant
	d, err := m.check(ctx, s, nil)
	if err == nil {
		err = m.Keeper.Unlock(ctx)
	}
	if err != nil {
		return View{}, "", err
	}
	created, err := persist.Change(ctx, m.DB, func(tx Tx) (View, error) {
		if _, err := tx.Lock(); err != nil {
			return View{}, err
		}
		if count, err := tx.CountSubscriptions(who.Tenant); err != nil {
			return View{}, err
		} else if m.Limit > 0 && count >= m.Limit {
			return View{}, model.Conflict("a tenant can have at most %d webhooks (--max-webhooks): delete one, or watch more accounts with each", m.Limit)
		}
		return m.save(tx, d, model.Subscription{ID: model.RandomID(subscriptionPrefix), Tenant: who.Tenant, ManagedBy: d.ManagedBy})
	})
	if err != nil {
		return View{}, "", err
	}
	m.Registry.Refresh(ctx)
	return created, d.secrets.Secret, nil
}

// save writes a draft over row, which is new or was read under the state row's lock.
func (m *Service) save(tx Tx, d *Draft, row model.Subscription) (View, error) {
	if err := checkFree(tx, model.SubscriptionQuery{Tenant: row.Tenant, Name: d.Name}, row.ID); err != nil {
		return View{}, err
	}
	if err := checkFree(tx, model.SubscriptionQuery{Tenant: row.Tenant, ManagedBy: row.ManagedBy}, row.ID); err != nil {
		return View{}, err
	}
	sealer, err := m.Keeper.Opener(tx)
	if err != nil {
		return View{}, err
	}
	was, accounts := row.Settings, model.EncodeAccounts(d.accounts)
	if row.Seq != 0 && !row.Deleted && bytes.Equal(accounts, row.Accounts) && slices.Equal(was.Types, d.Types) && was.Role == d.Role && was.Filter == d.Filter {
		row.Accounts = nil
	} else {
		row.Accounts = accounts
	}
	if row.Target.URL != d.Endpoint.URL || row.Target.Format != d.Endpoint.Format {
		row.Target, row.HeldUntil = model.Target{URL: d.Endpoint.URL, Format: d.Endpoint.Format}, time.Time{}
	}
	if row.Active = !d.Paused; row.Active || row.Declared {
		row.DisabledReason, row.AwaySince = "", time.Time{}
	}
	row.Name, row.Deleted, row.Damage, row.Settings, row.Secrets = d.Name, false, nil, d.Settings, sealer.Seal(row.ID, d.secrets)
	row.Settings.HeaderNames = slices.Sorted(maps.Keys(d.secrets.Headers))
	if err = tx.SaveSubscription(&row); err == nil && was.Filter != d.Filter {
		row.FilterErrors, row.LastFilterError, err = 0, "", tx.ForgetFilterErrors(row.Seq)
	}
	if err != nil {
		return View{}, err
	}
	row.Accounts = accounts
	return m.view(tx, row)
}

// checkFree refuses a name, or a manager, that another of the tenant's subscriptions has.
func checkFree(tx Tx, q model.SubscriptionQuery, id string) error {
	if q.Before, q.Limit = model.Newest, 1; q.Name+q.ManagedBy == "" {
		return nil
	}
	others, err := tx.Subscriptions(q)
	if err == nil && len(others) > 0 && others[0].ID != id {
		return model.Conflict("the name %q belongs to %s", q.Name+q.ManagedBy, others[0].ID)
	}
	return err
}

// Get returns one of a tenant's subscriptions.
func (m *Service) Get(ctx context.Context, tenant, id string) (View, error) {
	return persist.Get(ctx, m.DB, func(tx Tx) (View, error) {
		row, err := model.Own(tx.Subscription, tenant, id)
		if err != nil {
			return View{}, err
		}
		return m.view(tx, row)
	})
}

// List returns a tenant's subscriptions, newest first.
func (m *Service) List(ctx context.Context, q model.SubscriptionQuery) ([]View, error) {
	return persist.Get(ctx, m.DB, func(tx Tx) ([]View, error) {
		rows, err := tx.Subscriptions(q)
		views := make([]View, len(rows))
		for i := 0; err == nil && i < len(rows); i++ {
			views[i], err = m.view(tx, rows[i])
		}
		return views, err
	})
}

// changeable returns a subscription that the caller may change.
func changeable(tx Tx, who Caller, id string) (model.Subscription, error) {
	row, err := model.Own(tx.Subscription, who.Tenant, id)
	switch {
	case err != nil:
	case row.Declared:
		err = model.Conflict("%s is declared in the code or the config file, and is read-only here: change it there", id)
	case row.Settings.Sink != model.DefaultSink && !who.Admin:
		err = model.Forbidden("this needs the scope admin")
	}
	return row, err
}

// Delete deletes a subscription, and fails what it had waiting.
func (m *Service) Delete(ctx context.Context, who Caller, id string) error {
	seq, err := persist.Change(ctx, m.DB, func(tx Tx) (int64, error) {
		if _, err := tx.Lock(); err != nil {
			return 0, err
		}
		row, err := changeable(tx, who, id)
		if err != nil {
			return 0, err
		}
		row.Deleted, row.Active, row.AwaySince, row.Secrets, row.Accounts = true, false, time.Time{}, nil, []byte{}
		return row.Seq, tx.SaveSubscription(&row)
	})
	if err != nil {
		return err
	}
	m.Registry.Refresh(ctx)
	return m.Upkeep.Abandon(ctx, seq)
}

// Waive releases a subscription's watermark from the gaps up to a ledger.
func (m *Service) Waive(ctx context.Context, who Caller, id string, through uint64) (View, error) {
	ctx = model.OrLogWarnings(ctx, m.Log)
	v, err := persist.Change(ctx, m.DB, func(tx Tx) (View, error) {
		if _, err := tx.Lock(); err != nil {
			return View{}, err
		}
		row, err := model.Own(tx.Subscription, who.Tenant, id)
		if err != nil {
			return View{}, err
		}
		source, err := tx.Source()
		switch {
		case err != nil:
			return View{}, err
		case through == 0 || through > source.Highest:
			return View{}, model.Invalid("through_ledger", "must be a ledger that has been read; the newest is %d", source.Highest)
		}
		if err := tx.Waive(row, through); err != nil {
			return View{}, err
		}
		return m.view(tx, row)
	})
	if err == nil {
		m.Log.Info("a webhook's owner has waived its gaps", "webhook_id", id, "through_ledger", through, "key_id", who.ID)
	}
	if v.Blocker.Reason == model.GapWaiting && v.Blocker.LedgerIndex <= through {
		model.Warn(ctx, "through_ledger", "a delivery of ledger %d is still waiting, and holds the watermark until it is delivered or has failed", v.Blocker.LedgerIndex)
	}
	return v, err
}
