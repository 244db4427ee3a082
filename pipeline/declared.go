package pipeline

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

// DeclarationError is a fault in a subscription made by [Subscribe] or [Handle],
// or in a type given to [WithCatalog].
type DeclarationError struct {
	IsEventType bool
	// Index counts the declarations of its kind from 0, in the order of the options.
	Index int
	Name  string
	// Err is usually an [*Error], which names the field.
	Err error
}

func (e *DeclarationError) Error() string {
	if e.IsEventType {
		return e.Err.Error() // it names the type
	}
	return fmt.Sprintf("the subscription %q: %v", e.Name, e.Err)
}

// Unwrap returns Err.
func (e *DeclarationError) Unwrap() error { return e.Err }

// checkDeclared validates the declared subscriptions, and gives them ids that
// are the same in every run and on every node.
func (p *Pipeline) checkDeclared(ctx context.Context) error {
	seen := map[string]bool{}
	for i, s := range p.declared {
		s.Tenant = cmp.Or(s.Tenant, DefaultTenant)
		sum := sha256.Sum256([]byte(s.Tenant + "\x00" + s.Name))
		s.ID = fmt.Sprintf("%s%x", subscriptionPrefix, sum[:12])
		d, err := p.check(ctx, s, nil)
		switch {
		case err != nil:
		case seen[s.ID]:
			err = invalid("name", "two subscriptions are declared under this name")
		case !isLine(s.Tenant, maxName):
			err = invalid("tenant", "must be one line of at most %d bytes", maxName)
		case s.Endpoint.Secret == "" && d.Endpoint.Secret != "":
			err = invalid("secret", "a declared webhook needs a secret of your own, since a generated one could never be shown")
		}
		if err != nil {
			return &DeclarationError{Index: i, Name: s.Name, Err: err}
		}
		seen[s.ID], p.drafts = true, append(p.drafts, d)
	}
	return nil
}

// declare stores the declared subscriptions, or only those that another node has
// taken for undeclared.
func (p *Pipeline) declare(tx *sqlstore.Tx, onlyLapsed bool) error {
	if err := tx.LockSubscriptions(); err != nil {
		return err
	}
	if err := tx.DeclareTypes(p.catalog.stored()); err != nil {
		return err
	}
	for _, d := range p.drafts {
		row, err := tx.Subscription(d.ID)
		if errors.Is(err, sqlstore.ErrNoRow) {
			row = sqlstore.Subscription{ID: d.ID, Tenant: d.Tenant}
		} else if err != nil {
			return err
		}
		if onlyLapsed && row.Declared {
			continue
		}
		if err := checkNameFree(tx, d.Tenant, d.Name, d.ID); err != nil {
			return err
		}
		row.Declared = true
		if _, err := p.save(tx, d, row); err != nil {
			return err
		}
	}
	return nil
}

// saveDeclared stores the declared types and subscriptions, and pauses those that
// neither this node nor a running one declares any more.
func (p *Pipeline) saveDeclared(ctx context.Context) error {
	return p.db.Write(ctx, func(tx *sqlstore.Tx) error {
		if err := p.declare(tx, false); err != nil {
			return err
		}
		wanted, err := p.declaredByPeers(tx)
		if err != nil {
			return err
		}
		for _, d := range p.drafts {
			wanted = append(wanted, d.ID)
		}
		stored, err := tx.DeclaredSubscriptions()
		if err != nil {
			return err
		}
		slices.Sort(wanted)
		for _, row := range stored {
			if _, found := slices.BinarySearch(wanted, row.ID); found {
				continue
			}
			row.Declared, row.Active, row.DisabledReason = false, false, "no longer declared in the code or the config file"
			if err := tx.SaveSubscription(&row); err != nil {
				return err
			}
			tx.AfterCommit(func() {
				p.log.Warn("a subscription is no longer declared, so it is paused; declare it again under its name, or delete it",
					"name", row.Name, "webhook_id", row.ID, "waiting", row.Backlog)
			})
		}
		return nil
	})
}

// checkNameFree refuses a name that another of the tenant's subscriptions has.
func checkNameFree(tx *sqlstore.Tx, tenant, name, id string) error {
	if name == "" {
		return nil
	}
	others, err := tx.Subscriptions(sqlstore.SubscriptionQuery{Tenant: tenant, Name: name, Before: newest, Limit: 1})
	if err == nil && len(others) > 0 && others[0].ID != id {
		return conflict("the name %q belongs to %s", name, others[0].ID)
	}
	return err
}
