package manage

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/catalog"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// CheckDeclared validates the declared subscriptions, and gives them ids that
// are the same in every run and on every node.
func (c *Checker) CheckDeclared(ctx context.Context, declared []Spec) (drafts []*Draft, _ error) {
	seen := map[string]bool{}
	for i, s := range declared {
		s.Tenant = cmp.Or(s.Tenant, model.DefaultTenant)
		sum := sha256.Sum256([]byte(s.Tenant + "\x00" + s.Name))
		id := fmt.Sprintf("%s%x", subscriptionPrefix, sum[:12])
		d, err := c.check(model.OnWarning(ctx, func(field, message string) {
			model.Warn(ctx, fmt.Sprintf("webhooks[%d].%s", i, field), "%s (in %q)", message, s.Name)
		}), s, nil)
		switch {
		case err != nil:
		case seen[id]:
			err = model.Invalid("name", "two subscriptions are declared under this name")
		case !model.IsLine(s.Tenant, model.MaxName):
			err = model.Invalid("tenant", "must be one line of at most %d bytes", model.MaxName)
		case s.Endpoint.Secret == "" && d.Endpoint.Secret != "":
			err = model.Invalid("secret", "a declared webhook needs a secret of your own, since a generated one could never be shown")
		}
		if err != nil {
			return nil, &catalog.Fault{Index: i, Name: s.Name, Err: err}
		}
		d.ID, seen[id], drafts = id, true, append(drafts, d)
	}
	return drafts, nil
}

// Redeclare stores again those that another node has taken for undeclared.
func (m *Service) Redeclare(ctx context.Context) error {
	if err := m.Keeper.Unlock(ctx); err != nil {
		return err
	}
	return m.DB.Write(ctx, func(tx Tx) error { return m.declare(tx, true) })
}

func (m *Service) declare(tx Tx, onlyLapsed bool) error {
	if err := tx.LockSubscriptions(); err != nil {
		return err
	}
	if err := tx.DeclareTypes(m.Catalog.Known()); err != nil {
		return err
	}
	for _, d := range m.Declared {
		row, err := tx.Subscription(d.ID)
		if errors.Is(err, model.ErrNoRow) {
			row = model.Subscription{ID: d.ID, Tenant: d.Tenant}
		} else if err != nil {
			return err
		}
		if onlyLapsed && row.Declared {
			continue
		}
		if err := m.freeName(tx, d); err != nil {
			return err
		}
		row.Declared = true
		if _, err := m.save(tx, d, row); err != nil {
			return err
		}
	}
	return nil
}

// freeName takes a declaration's name from a subscription that was stored under
// it, since no tenant may be able to stop a start.
func (m *Service) freeName(tx Tx, d *Draft) error {
	others, err := tx.Subscriptions(model.SubscriptionQuery{Tenant: d.Tenant, Name: d.Name, Before: model.Newest, Limit: 1})
	if err != nil || len(others) == 0 || others[0].ID == d.ID {
		return err
	}
	other := others[0]
	other.Name, other.Accounts = "", nil
	tx.AfterCommit(func() {
		m.Log.Warn("a declared subscription has the name of a stored one, which goes on without a name", "name", d.Name, "webhook_id", other.ID)
	})
	return tx.SaveSubscription(&other)
}

// Declare stores the declared types and subscriptions. Those that neither this
// node nor a running one declares any more are away: they send nothing, but are
// still given their deliveries, since the declaration may come back.
func (m *Service) Declare(ctx context.Context) error {
	err := m.DB.Write(ctx, func(tx Tx) error {
		if err := m.declare(tx, false); err != nil {
			return err
		}
		nodes, err := tx.Nodes()
		if err != nil {
			return err
		}
		wanted := map[string]bool{}
		for _, n := range append(nodes, m.Self()) {
			for _, id := range n.Declared {
				wanted[id] = true
			}
		}
		stored, err := tx.DeclaredSubscriptions()
		for _, row := range stored {
			if wanted[row.ID] || err != nil {
				continue
			}
			if row.Declared {
				if row.Active {
					row.AwaySince = m.DB.Now()
				}
				row.Declared, row.Active, row.DisabledReason = false, false, "no longer declared in the code or the config file"
				err = tx.SaveSubscription(&row)
			}
			tx.AfterCommit(func() {
				m.Log.Warn("a subscription is no longer declared, so its deliveries are held; declare it again under its name, or delete it",
					"name", row.Name, "webhook_id", row.ID, "waiting", row.Backlog)
			})
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("save the declared subscriptions: %w", err)
	}
	return nil
}

// Self returns what this node tells the others that it can do.
func (m *Service) Self() model.Node {
	self := model.Node{Sinks: slices.Sorted(maps.Keys(m.Sinks))}
	for _, d := range m.Declared {
		self.Declared = append(self.Declared, d.ID)
	}
	return self
}
