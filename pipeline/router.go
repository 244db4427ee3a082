package pipeline

import "github.com/xrnotifyd/xrnotify/pipeline/route"

// Router is the third stage: it says which subscriptions want an event. The
// pipeline keeps it supplied with their rules, and never calls it concurrently.
// Whatever it answers, a host's own event goes only to its tenant, and a
// subscription's filter still applies.
type Router interface {
	// Put adds a rule, or replaces the one with its subscription id.
	Put(route.Rule)
	// Remove forgets a subscription.
	Remove(subscriptionID string)
	// Route returns the ids of the subscriptions that want the event. It runs
	// inside a database transaction, so it must be quick and make no network call.
	Route(Event) []string
}

// NewRouter returns the default router, a [route.Index], for a router of your
// own to build on.
func NewRouter() Router { return &indexRouter{} }

type indexRouter struct{ route.Index }

func (r *indexRouter) Route(e Event) []string {
	return r.Match(route.Subject{
		Type: e.Type, Tenant: e.Tenant,
		Accounts: e.Accounts, Sender: e.Sender, Receiver: e.Receiver, Tag: e.DestinationTag,
	})
}

// FilterCompiler gives meaning to [Match].Filter. The celfilter package has one.
type FilterCompiler interface {
	// Compile is called when a subscription is saved or loaded. Its error is
	// shown to whoever wrote the expression.
	Compile(expression string) (Filter, error)
}

// FilterChecker is a [FilterCompiler] that can tell when an expression is mistaken.
type FilterChecker interface {
	// Check is called when a subscription to those types is saved, with an
	// expression that compiles. It returns a message for each part that cannot
	// do what it seems to.
	Check(expression string, types []EventType) (warnings []string)
}

// Filter decides whether a subscription gets an event that its types and
// accounts have matched. An error counts as no.
type Filter func(e Event, subscriptionID string) (bool, error)
