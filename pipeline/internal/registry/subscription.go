package registry

import (
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"unicode/utf8"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/catalog"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/vault"
	"github.com/xrnotifyd/xrnotify/pipeline/route"
)

// Subscription is a stored subscription, ready to be routed to and delivered
// to. It is never changed, only replaced.
type Subscription struct {
	model.Subscription
	Opened model.Secrets
	// Sink is nil if this process cannot send its deliveries.
	Sink *model.Sink
	rule
}

// rule is what is worked out when a subscription's match changes.
type rule struct {
	filter model.Filter
	// broken is why it cannot be told what it matches. It is then taken to match
	// all that it may, and the events are kept for a replay.
	broken error
	// ledger says that some of its types come from the source.
	ledger bool
	// onDemand is those of its types that are made only for subscribers.
	onDemand []string
	accounts int
	// followed is its addresses, if the source follows them.
	followed []string
	// tagged is the addresses that it watches under a tag.
	tagged []string
}

// Open makes a row ready for delivery, or as near as its damage allows.
func (r *Registry) Open(row model.Subscription, opener vault.Vault) (_ *Subscription, damage error) {
	s := &Subscription{Subscription: row}
	if s.Opened, damage = opener.Open(&row); damage == nil {
		s.Sink = r.Sinks[s.Settings.Sink]
	}
	s.Accounts, s.Secrets, s.ledger = nil, nil, r.Catalog.MayBeLedger(s.Settings.Types)
	return s, damage
}

// Attr names the subscription in a log line.
func (s *Subscription) Attr() slog.Attr {
	if s.Name == "" {
		return slog.String("webhook_id", s.ID)
	}
	return slog.Group("", "webhook_id", s.ID, "name", s.Name)
}

// Keyed reports whether it gets ledger events, and its receiver knows them by time.
func (s *Subscription) Keyed() bool {
	return s.ledger && s.Sink != nil && s.Sink.KeyedByTime != nil && s.Sink.KeyedByTime(s.Target.Format)
}

// known is the types of every node.
type known struct {
	wildcards catalog.Wildcards
	published map[string]bool
}

func knownOf(types []model.KnownType) known {
	k := known{catalog.WildcardsOf(types), make(map[string]bool, len(types))}
	for _, t := range types {
		k.published[t.Name] = t.Published
	}
	return k
}

func (r *Registry) putRule(s *Subscription, list []byte, known known) (made rule) {
	types := known.wildcards.Expand(s.Settings.Types)
	switch {
	case s.Damage != nil:
		made.broken, types = fmt.Errorf("its settings cannot be read: %w", s.Damage), slices.Collect(maps.Keys(known.published))
	case s.Settings.Filter != "":
		made.filter, made.broken = Compile(r.Filters, s.Settings.Filter)
	}
	for _, name := range types {
		if t := r.Catalog.Entry(name); t != nil && t.OnDemand {
			made.onDemand = append(made.onDemand, name)
		}
		made.ledger = made.ledger || !known.published[name]
	}
	watched := model.DecodeAccounts(list)
	accounts := make([]route.Account, len(watched))
	for i, w := range watched {
		if accounts[i] = w.Account; r.Following {
			made.followed = append(made.followed, w.Address)
		}
		if w.Tag != nil {
			made.tagged = append(made.tagged, w.Address)
		}
	}
	made.accounts, made.followed = len(accounts), slices.Compact(slices.Sorted(slices.Values(made.followed)))
	made.tagged = slices.Clone(slices.Compact(slices.Sorted(slices.Values(made.tagged))))
	r.Router.Put(route.Rule{SubscriptionID: s.ID, Tenant: s.Tenant, Types: types, Accounts: accounts, Role: s.Settings.Role})
	return made
}

const maxFilter = 4 << 10

// Compile makes the same checks of a filter wherever it comes from.
func Compile(language model.Filters, expression string) (filter model.Filter, _ error) {
	switch {
	case len(expression) > maxFilter:
		return nil, model.Invalid("filter", "is %d bytes long, and the limit is %d", len(expression), maxFilter)
	case !utf8.ValidString(expression):
		return nil, model.Invalid("filter", "is not valid UTF-8")
	case language.Compile == nil:
		return nil, model.Invalid("filter", "this pipeline has no filter language: add pipeline.WithFilters(celfilter.New())")
	}
	err := model.CatchPanic(func() (err error) {
		filter, err = language.Compile(expression)
		return err
	})
	if err != nil {
		return nil, model.Invalid("filter", "%s", model.Clip(err.Error()))
	}
	return filter, nil
}
