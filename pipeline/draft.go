package pipeline

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

// The limits of a subscription.
const (
	defaultMaxInFlight = 16
	maxMaxInFlight     = 256
	maxFilter          = 4 << 10
	maxDescription     = 4 << 10
	maxTimeout         = 5 * time.Minute
	maxWaits           = 100
	maxWait            = 30 * 24 * time.Hour
	minRate, maxRate   = 0.001, 1_000_000
)

// draft is a subscription that has been checked and is ready to be stored.
type draft struct {
	Subscription
	accounts []watched
	secrets  secrets
}

// check validates s. For an edit, old is what is stored, and an endpoint that
// has not changed is not checked again: a webhook can always be paused.
func (p *Pipeline) check(ctx context.Context, s Subscription, old *draft) (_ *draft, err error) {
	if old == nil {
		old = &draft{}
	}
	d := &draft{Subscription: s, secrets: old.secrets}
	d.Sink, d.MaxInFlight = cmp.Or(strings.TrimSpace(s.Sink), DefaultSink), cmp.Or(s.MaxInFlight, defaultMaxInFlight)
	if err := d.checkLimits(); err != nil {
		return nil, err
	}
	if err := p.checkMatch(d, old); err != nil {
		return nil, err
	}
	sink := p.sinks[d.Sink]
	if sameEndpoint(d.Endpoint, old.Endpoint) && d.Sink == old.Sink {
		return d, nil
	}
	if sink == nil {
		return nil, p.noSuchSink(d.Sink)
	}
	endpointSink, ok := sink.(EndpointSink)
	if !ok {
		if !sameEndpoint(d.Endpoint, Endpoint{}) {
			return nil, invalid("sink", "the sink %q takes no url, format, secret or headers", d.Sink)
		}
		d.secrets = secrets{}
		return d, nil
	}
	if d.Endpoint, err = endpointSink.Prepare(ctx, d.Endpoint); err != nil {
		return nil, err
	}
	if d.Endpoint.Secret != d.secrets.Secret {
		d.secrets = secrets{Secret: d.Endpoint.Secret}
	}
	d.secrets.Headers = d.Endpoint.Headers
	return d, nil
}

func sameEndpoint(a, b Endpoint) bool {
	return a.URL == b.URL && a.Format == b.Format && a.Secret == b.Secret && maps.Equal(a.Headers, b.Headers)
}

func (p *Pipeline) noSuchSink(name string) error {
	if name == DefaultSink {
		return invalid("sink", "there is no sink for URLs: add one with pipeline.WithSink(pipeline.DefaultSink, …), or name another")
	}
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(p.sinks)), func(name string) bool { return strings.HasPrefix(name, handlerPrefix) })
	return invalid("sink", "there is no sink %.80q; there are: %s", name, strings.Join(names, ", "))
}

func (d *draft) checkLimits() error {
	switch {
	case !isLine(d.Name, maxName):
		return invalid("name", "must be one line of at most %d bytes", maxName)
	case len(d.Description) > maxDescription || !utf8.ValidString(d.Description):
		return invalid("description", "must be text of at most %d bytes", maxDescription)
	case d.MaxInFlight < 1 || d.MaxInFlight > maxMaxInFlight:
		return invalid("max_in_flight", "must be from 1 to %d", maxMaxInFlight)
	case d.RateLimit != 0 && (!(d.RateLimit >= minRate) || d.RateLimit > maxRate): // NaN fails the first
		return invalid("rate_limit", "must be 0 for none, or from %v to %d a second", minRate, maxRate)
	case d.Timeout != 0 && (d.Timeout < time.Millisecond || d.Timeout > maxTimeout):
		return invalid("timeout", "must be from 1ms to %s", maxTimeout)
	case len(d.RetrySchedule) > maxWaits:
		return invalid("retry_schedule", "can have at most %d waits", maxWaits)
	}
	for i, wait := range d.RetrySchedule {
		if wait < 0 || wait > maxWait {
			return invalid(fmt.Sprintf("retry_schedule[%d]", i), "must be from 0 to 30 days")
		}
	}
	return nil
}

func (p *Pipeline) checkMatch(d, old *draft) (err error) {
	m := &d.Match
	if len(m.Types) == 0 {
		return invalid("event_types", "name at least one event type, a family such as \"nft.*\", or \"*\"")
	}
	// Unchanged types may be of a catalog that has since been switched off.
	if !slices.Equal(m.Types, old.Match.Types) {
		if m.Types, err = p.catalog.normalize("event_types", m.Types); err != nil {
			return err
		}
	}
	m.Role = cmp.Or(Role(strings.ToLower(strings.TrimSpace(string(m.Role)))), AnyRole)
	if m.Role != AnyRole && m.Role != Sender && m.Role != Receiver {
		return invalid("account_role", "must be any, sender or receiver")
	}
	if d.accounts, err = p.parseAccounts("account_filters", m.Accounts, old.accounts); err != nil {
		return err
	}
	for _, w := range d.accounts {
		if w.Tag != nil && m.Role == Sender {
			return invalid("account_filters", "%s has a tag, so it matches only as a receiver, but account_role is sender", w.text)
		}
	}
	m.Filter = strings.TrimSpace(m.Filter)
	_, err = p.compileFilter(m.Filter)
	return err
}

func (p *Pipeline) compileFilter(expression string) (Filter, error) {
	switch {
	case expression == "":
		return nil, nil
	case len(expression) > maxFilter:
		return nil, invalid("filter", "is %d bytes long, and the limit is %d", len(expression), maxFilter)
	case p.filters == nil:
		return nil, invalid("filter", "this pipeline has no filter language: add pipeline.WithFilters(celfilter.New())")
	}
	filter, err := p.filters.Compile(expression)
	if err != nil {
		return nil, invalid("filter", "%v", err)
	}
	return filter, nil
}

// draftOf returns a stored subscription whole, secrets included.
func (p *Pipeline) draftOf(row sqlstore.Subscription) (_ *draft, err error) {
	d := &draft{accounts: decodeAccounts(row.Accounts)}
	if d.Subscription, err = publicSubscription(row); err != nil {
		return nil, err
	}
	if d.secrets, err = p.openSecrets(row); err != nil {
		return nil, err
	}
	d.Endpoint.Secret, d.Endpoint.Headers = d.secrets.Secret, d.secrets.Headers
	return d, nil
}

// save writes a draft over row, which is new or was read under the state row's
// lock, and returns the result as a client sees it.
func (p *Pipeline) save(tx *sqlstore.Tx, d *draft, row sqlstore.Subscription) (Subscription, error) {
	set := settings{
		Description: d.Description, Types: d.Match.Types, Role: d.Match.Role, Filter: d.Match.Filter,
		Sink: d.Sink, HeaderNames: slices.Sorted(maps.Keys(d.secrets.Headers)), Ordered: d.Ordered,
		MaxInFlight: d.MaxInFlight, RateLimit: d.RateLimit, Timeout: d.Timeout, RetrySchedule: d.RetrySchedule,
	}
	encoded, err := json.Marshal(set)
	if err != nil {
		return Subscription{}, err
	}
	accounts := encodeAccounts(d.accounts)
	was, err := decodeSettings(row)
	if sameRule := err == nil && !row.Deleted && bytes.Equal(accounts, row.Accounts) &&
		slices.Equal(was.Types, set.Types) && was.Role == set.Role && was.Filter == set.Filter; sameRule {
		row.Accounts = nil
	} else {
		row.Accounts = accounts
	}
	if row.Target.URL != d.Endpoint.URL || row.Target.Format != d.Endpoint.Format {
		row.Target = sqlstore.Target{URL: d.Endpoint.URL, Format: d.Endpoint.Format}
	}
	if row.Active = !d.Paused; row.Active {
		row.DisabledReason = ""
	}
	row.Name, row.Deleted, row.Settings, row.Secrets = d.Name, false, string(encoded), p.sealSecrets(row.ID, d.secrets)
	if err := tx.SaveSubscription(&row); err != nil {
		return Subscription{}, err
	}
	row.Accounts = accounts
	return publicSubscription(row)
}

// applyChanges has this node act on a change before the caller hears that it is
// made. If it cannot, the watcher catches up a moment later.
func (p *Pipeline) applyChanges(ctx context.Context) {
	if p.running.Load() != nil {
		_ = p.db.Read(ctx, p.registry.refresh)
	}
}
