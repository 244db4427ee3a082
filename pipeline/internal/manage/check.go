package manage

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/catalog"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/registry"
	"github.com/xrnotifyd/xrnotify/pipeline/route"
)

// The limits of a subscription.
const (
	defaultMaxInFlight = 16
	maxDescription     = 4 << 10
	maxTimeout         = 5 * time.Minute
	maxWaits           = 100
	maxWait            = 30 * 24 * time.Hour
	minRate, maxRate   = 0.001, 1_000_000
)

// Spec is a subscription as its owner writes it.
type Spec struct {
	Name, ManagedBy, Tenant string
	Paused                  bool
	model.Settings
	Accounts []string
	Endpoint model.Endpoint
}

// Draft is a subscription that has been checked and is ready to be stored.
type Draft struct {
	Spec
	// ID is set for one that is declared.
	ID       string
	accounts []model.Watched
	secrets  model.Secrets
}

// Checker checks subscriptions, however they come in. It needs no database.
type Checker struct {
	Catalog *catalog.Catalog
	Sinks   model.Sinks
	Filters model.Filters
	Source  model.Reader
}

// check validates s. For an edit, old is what is stored, and what has not changed
// is not checked again: a webhook can always be paused.
func (c *Checker) check(ctx context.Context, s Spec, old *Draft) (_ *Draft, err error) {
	old = cmp.Or(old, &Draft{})
	d := &Draft{Spec: s, secrets: old.secrets}
	d.Sink, d.MaxInFlight = cmp.Or(strings.TrimSpace(s.Sink), model.DefaultSink), cmp.Or(s.MaxInFlight, defaultMaxInFlight)
	if err := d.checkLimits(); err != nil {
		return nil, err
	}
	if err := c.checkMatch(d, old); err != nil {
		return nil, err
	}
	if !sameEndpoint(d.Endpoint, old.Endpoint) || d.Sink != old.Sink {
		if err := c.checkEndpoint(ctx, d); err != nil {
			return nil, err
		}
	}
	c.warn(ctx, d)
	return d, nil
}

func sameEndpoint(a, b model.Endpoint) bool {
	return a.URL == b.URL && a.Format == b.Format && a.Secret == b.Secret && maps.Equal(a.Headers, b.Headers)
}

func (c *Checker) checkEndpoint(ctx context.Context, d *Draft) (err error) {
	switch sink := c.Sinks[d.Sink]; {
	case sink == nil && d.Sink == model.DefaultSink:
		return model.Invalid("sink", "there is no sink for URLs: add one with pipeline.WithSink(pipeline.DefaultSink, …), or name another")
	case sink == nil:
		names := slices.DeleteFunc(slices.Sorted(maps.Keys(c.Sinks)), func(name string) bool { return strings.HasPrefix(name, model.HandlerPrefix) })
		return model.Invalid("sink", "there is no sink %.80q; there are: %s", d.Sink, strings.Join(names, ", "))
	case sink.Prepare == nil && !sameEndpoint(d.Endpoint, model.Endpoint{}):
		return model.Invalid("sink", "the sink %q takes no url, format, secret or headers", d.Sink)
	case sink.Prepare == nil:
		d.secrets = model.Secrets{}
		return nil
	default:
		if d.Endpoint, err = sink.Prepare(ctx, d.Endpoint); err != nil {
			return err
		}
	}
	// Stored, other bytes would become U+FFFD, and so not be what was checked.
	for field, texts := range map[string][]string{"url": {d.Endpoint.URL}, "secret": {d.Endpoint.Secret}, "headers": slices.Collect(maps.Values(d.Endpoint.Headers))} {
		if slices.ContainsFunc(texts, func(s string) bool { return !utf8.ValidString(s) }) {
			return model.Invalid(field, "is not valid UTF-8")
		}
	}
	if d.Endpoint.Secret != d.secrets.Secret {
		d.secrets = model.Secrets{Secret: d.Endpoint.Secret}
	}
	d.secrets.Headers = d.Endpoint.Headers
	return nil
}

func (d *Draft) checkLimits() error {
	switch {
	case !model.IsLine(d.Name, model.MaxName):
		return model.Invalid("name", "must be one line of at most %d bytes", model.MaxName)
	case !model.IsLine(d.ManagedBy, model.MaxName):
		return model.Invalid("managed_by", "must be one line of at most %d bytes", model.MaxName)
	case len(d.Description) > maxDescription || !utf8.ValidString(d.Description):
		return model.Invalid("description", "must be text of at most %d bytes", maxDescription)
	case d.MaxInFlight < 1 || d.MaxInFlight > model.MaxMaxInFlight:
		return model.Invalid("max_in_flight", "must be from 1 to %d", model.MaxMaxInFlight)
	case d.RateLimit != 0 && (!(d.RateLimit >= minRate) || d.RateLimit > maxRate): // NaN fails the first
		return model.Invalid("rate_limit", "must be 0 for none, or from %v to %d a second", minRate, maxRate)
	case d.Timeout != 0 && (d.Timeout < time.Millisecond || d.Timeout > maxTimeout):
		return model.Invalid("timeout", "must be from 1ms to %s", maxTimeout)
	case len(d.RetrySchedule) > maxWaits:
		return model.Invalid("retry_schedule", "can have at most %d waits", maxWaits)
	}
	for i, wait := range d.RetrySchedule {
		if wait < 0 || wait > maxWait {
			return model.Invalid(fmt.Sprintf("retry_schedule[%d]", i), "must be from 0 to 30 days")
		}
	}
	return nil
}

func (c *Checker) checkMatch(d, old *Draft) (err error) {
	if len(d.Types) == 0 {
		return model.Invalid("event_types", "name at least one event type, a family such as \"nft.*\", or \"*\"")
	}
	// Unchanged types may be of a catalog that has since been switched off.
	if !slices.Equal(d.Types, old.Types) {
		if d.Types, err = c.Catalog.Normalize("event_types", d.Types); err != nil {
			return err
		}
	}
	if d.Role = cmp.Or(model.Plain(d.Role), route.Any); d.Role != route.Any && d.Role != route.Sender && d.Role != route.Receiver {
		return model.Invalid("account_role", "must be any, sender or receiver")
	}
	if d.accounts, err = c.Catalog.ParseAccounts("account_filters", d.Accounts, old.accounts); err != nil {
		return err
	}
	for _, w := range d.accounts {
		if w.Tag != nil && d.Role == route.Sender {
			return model.Invalid("account_filters", "%s has a tag, so it matches only as a receiver, but account_role is sender", w.Text)
		}
	}
	if c.Source.Following && len(d.accounts) == 0 && c.Catalog.MayBeLedger(d.Types) {
		return model.Invalid("account_filters", "name at least one account: the source follows accounts (--follow accounts), so it does not see everyone's events")
	}
	if d.Filter = strings.TrimSpace(d.Filter); d.Filter != "" && d.Filter != old.Filter {
		_, err = registry.Compile(c.Filters, d.Filter)
	}
	return err
}
