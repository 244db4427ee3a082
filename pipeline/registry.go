package pipeline

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/dispatch"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/pipeline/route"
)

// subscription is a stored subscription, ready to be routed to and delivered
// to. It is never changed, only replaced.
type subscription struct {
	sqlstore.Subscription
	settings settings
	secrets  secrets
	filter   Filter
	// sink is nil if this process has none by that name.
	sink Sink
	plan dispatch.Plan
}

// registry is this process's copy of the subscriptions, and feeds the router.
type registry struct {
	p *Pipeline

	mu        sync.Mutex
	revision  int64
	byID      map[string]*subscription
	bySeq     map[int64]*subscription
	wildcards wildcards
	follower  func(*subscription)
	// complainedAt paces the log lines about filters.
	complainedAt time.Time
}

func newRegistry(p *Pipeline) *registry {
	return &registry{p: p, byID: map[string]*subscription{}, bySeq: map[int64]*subscription{}}
}

// errUnloadable marks a subscription that this process will never be able to
// load, such as one whose secrets are encrypted with a key that it lacks.
var errUnloadable = errors.New("cannot load the subscription")

// catchUp refreshes if the copy is older than a revision.
func (r *registry) catchUp(tx *sqlstore.Tx, revision int64) error {
	r.mu.Lock()
	behind := r.revision < revision
	r.mu.Unlock()
	if !behind {
		return nil
	}
	return r.refresh(tx)
}

// reload replaces the whole copy, after a time in which the database may have
// gone back to an earlier state.
func (r *registry) reload(tx *sqlstore.Tx) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for id := range r.byID {
		r.p.router.Remove(id)
	}
	clear(r.byID)
	clear(r.bySeq)
	r.revision = 0
	return r.load(tx)
}

// refresh loads what has changed.
func (r *registry) refresh(tx *sqlstore.Tx) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.load(tx)
}

func (r *registry) load(tx *sqlstore.Tx) error {
	since := r.revision
	rows, revision, err := tx.SubscriptionsChanged(since)
	if err != nil || len(rows) == 0 {
		r.revision = max(since, revision)
		return err
	}
	// Any node may route any event, so wildcards cover the types of them all.
	// Read after the rows, those are at least as new.
	types, err := tx.EventTypes()
	if err != nil {
		return err
	}
	r.wildcards = wildcardsOf(append(types, r.p.catalog.stored()...))
	for _, row := range rows {
		if err := catchPanic(func() error { return r.apply(row, row.RuleRevision > since) }); err != nil {
			return fmt.Errorf("%w %s: %w", errUnloadable, row.ID, err)
		}
	}
	r.revision = revision
	return nil
}

func (r *registry) apply(row sqlstore.Subscription, ruleChanged bool) error {
	s, old := &subscription{Subscription: row, plan: dispatch.Plan{Subscription: row.Seq}}, r.byID[row.ID]
	if row.Deleted {
		r.p.router.Remove(row.ID)
		delete(r.byID, row.ID)
		delete(r.bySeq, row.Seq)
	} else {
		var err error
		if s, err = r.p.load(row); err != nil {
			return err
		}
		if !ruleChanged && old != nil {
			s.filter = old.filter
		} else if err := r.putRule(s, row.Accounts); err != nil {
			return err
		}
		if s.sink == nil && old == nil && s.Active {
			r.p.log.Warn("this process lacks a subscription's sink, so its deliveries wait for one that has it", "webhook_id", s.ID, "sink", s.settings.Sink)
		}
		r.byID[s.ID], r.bySeq[s.Seq] = s, s
	}
	if r.follower != nil {
		r.follower(s)
	}
	return nil
}

func (r *registry) putRule(s *subscription, list []byte) (err error) {
	if s.filter, err = r.p.compileFilter(s.settings.Filter); err != nil {
		return err
	}
	watched := decodeAccounts(list)
	accounts := make([]route.Account, len(watched))
	for i, w := range watched {
		accounts[i] = w.Account
	}
	r.p.router.Put(route.Rule{
		SubscriptionID: s.ID, Tenant: s.Tenant,
		Types: r.wildcards.expand(s.settings.Types), Accounts: accounts, Role: s.settings.Role,
	})
	return nil
}

// load makes a row ready for delivery. The secrets must be unlocked.
func (p *Pipeline) load(row sqlstore.Subscription) (_ *subscription, err error) {
	s := &subscription{Subscription: row}
	if s.settings, err = decodeSettings(row); err != nil {
		return nil, err
	}
	if s.secrets, err = p.openSecrets(row); err != nil {
		return nil, err
	}
	s.Accounts, s.Secrets, s.Settings = nil, nil, ""
	s.sink = p.sinks[s.settings.Sink]
	s.plan = dispatch.Plan{
		Subscription: s.Seq, Revision: s.Revision, Active: s.Active, Ordered: s.settings.Ordered,
		MaxInFlight: s.settings.MaxInFlight, RateLimit: s.settings.RateLimit, FailedAttempts: s.FailedAttempts, Settings: s,
	}
	return s, nil
}

// timing returns the timeout and policy of a delivery in a format: the
// subscription's own, else the format's, else the pipeline's.
func (p *Pipeline) timing(s *subscription, format string) (time.Duration, retry.Policy) {
	timeout, schedule := s.settings.Timeout, s.settings.RetrySchedule
	if sink, ok := s.sink.(EndpointSink); ok {
		formatTimeout, formatSchedule := sink.Defaults(format)
		if timeout = cmp.Or(timeout, formatTimeout); schedule == nil {
			schedule = formatSchedule
		}
	}
	if timeout = cmp.Or(timeout, defaultTimeout); schedule == nil {
		return timeout, p.policy
	}
	return timeout, schedule
}

// follow calls fn for every subscription now, and for each one that changes.
func (r *registry) follow(fn func(*subscription)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.follower = fn
	for _, s := range r.byID {
		fn(s)
	}
}

// visit calls fn for subscriptions, while none of them can change.
func (r *registry) visit(seqs []int64, fn func(*subscription)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, seq := range seqs {
		if s := r.bySeq[seq]; s != nil {
			fn(s)
		}
	}
}

// get returns a subscription, or nil.
func (r *registry) get(seq int64) (s *subscription) {
	r.visit([]int64{seq}, func(found *subscription) { s = found })
	return s
}

func (r *registry) all() []*subscription {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Collect(maps.Values(r.bySeq))
}

// match fills in each event's recipients: all of them, or only the one with that
// id. It takes the state row first, so it sees every change committed before.
func (r *registry) match(tx *sqlstore.Tx, events []sqlstore.Routed, only string) error {
	revision, err := tx.Lock()
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.revision < revision {
		if err := r.load(tx); err != nil {
			return err
		}
	}
	// Thousands of filters can take long enough to look like a lost connection.
	for some := range slices.Chunk(events, 16) {
		if err := errors.Join(r.findRecipients(some, only), tx.KeepAlive()); err != nil {
			return err
		}
	}
	return nil
}

// preview is match without the state row, by the copy as it is.
func (r *registry) preview(events []sqlstore.Routed, only string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.findRecipients(events, only)
}

func (r *registry) findRecipients(events []sqlstore.Routed, only string) error {
	return catchPanic(func() error {
		for i := range events {
			e := Event(*events[i].Event)
			// A router of the host's may name a subscription twice.
			ids := slices.Compact(slices.Sorted(slices.Values(r.p.router.Route(e))))
			recipients := make([]sqlstore.Recipient, 0, len(ids))
			for _, id := range ids {
				if s := r.byID[id]; s != nil && (only == "" || only == id) && r.admits(s, &e) {
					recipients = append(recipients, sqlstore.Recipient{Subscription: s.Seq, Tenant: s.TenantID, Active: s.Active})
				}
			}
			events[i].Recipients = recipients
		}
		return nil
	})
}

func (r *registry) admits(s *subscription, e *Event) bool {
	if e.Tenant != "" && e.Tenant != s.Tenant {
		return false
	}
	if s.filter == nil {
		return true
	}
	var admitted bool
	err := catchPanic(func() (err error) {
		admitted, err = s.filter(*e, s.ID)
		return err
	})
	if err == nil {
		return admitted
	}
	if time.Since(r.complainedAt) > time.Minute {
		r.complainedAt = time.Now()
		r.p.log.Warn("a filter failed on an event, which therefore does not match", "webhook_id", s.ID, "event_id", e.ID, "error", err)
	}
	for _, h := range r.p.hooks.list() {
		if h.FilterFailed != nil {
			h.FilterFailed(s.ID, err)
		}
	}
	return false
}
