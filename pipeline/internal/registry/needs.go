package registry

import (
	"slices"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/catalog"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// Needs is what the subscriptions, paused ones too, need of the source and the
// classifiers. It is never changed, only replaced.
type Needs struct {
	Demand catalog.Demand
	// Everyone is the id of one that wants the ledger events of every account.
	Everyone string
	// Accounts counts those that the others watch. If the source follows them,
	// Followed lists them, in order.
	Accounts int
	Followed []string

	// private holds the types that each tenant is to be told of.
	private map[[2]string]bool
}

// Needs returns the needs of the copy as it is.
func (r *Registry) Needs() *Needs {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.needs != nil {
		return r.needs
	}
	n, wanted := &Needs{private: map[[2]string]bool{}}, map[string]bool{}
	for _, s := range r.byID {
		for _, name := range s.onDemand {
			wanted[name] = true
			if r.Catalog.Entry(name).Alert {
				n.private[[2]string{s.Tenant, name}] = true
			}
		}
		if s.ledger && s.accounts == 0 {
			n.Everyone = max(n.Everyone, s.ID)
		} else if s.ledger {
			n.Accounts, n.Followed = n.Accounts+s.accounts, append(n.Followed, s.followed...)
		}
	}
	if r.Following {
		n.Followed = slices.Compact(slices.Sorted(slices.Values(n.Followed)))
		n.Accounts = len(n.Followed)
	}
	n.Demand, r.needs = r.Catalog.Demand(func(name string) bool { return wanted[name] }), n
	return n
}

// Wants reports whether a tenant has subscribed to a type of alert.
func (n *Needs) Wants(tenant, alertType string) bool { return n.private[[2]string{tenant, alertType}] }

// Selective reports whether the ledgers of a few accounts are all that is needed.
func (n *Needs) Selective() bool { return n.Everyone == "" && n.Accounts <= model.MaxFollowed }

// SameAccounts reports whether a reading for these needs would be the same for others.
func (n *Needs) SameAccounts(other *Needs) bool {
	return n.Selective() == other.Selective() && (!n.Selective() || slices.Equal(n.Followed, other.Followed))
}
