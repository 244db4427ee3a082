package v1

import (
	"cmp"
	"context"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/doubt"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/rest"
)

// Webhook is a subscription without its secrets.
type Webhook struct {
	ID               string            `json:"id"`
	Name             *string           `json:"name" doc:"Unique within the tenant."`
	URL              *string           `json:"url"`
	Sink             string            `json:"sink"`
	Description      string            `json:"description"`
	EventTypes       []string          `json:"event_types" nullable:"false"`
	AccountFilters   []string          `json:"account_filters" nullable:"false"`
	AccountRole      pipeline.Role     `json:"account_role" enum:"any,sender,receiver"`
	Filter           *string           `json:"filter"`
	Format           *string           `json:"format"`
	Headers          map[string]string `json:"headers" doc:"The names, with empty values."`
	IsActive         bool              `json:"is_active"`
	DisabledReason   *string           `json:"disabled_reason" doc:"Why the server set it inactive."`
	Ordered          bool              `json:"ordered"`
	MaxInFlight      int               `json:"max_in_flight"`
	RateLimit        *float64          `json:"rate_limit"`
	Timeout          *rest.Duration    `json:"timeout"`
	RetrySchedule    []rest.Duration   `json:"retry_schedule" nullable:"true" doc:"Null is the default schedule; empty is no retries."`
	ReadOnly         bool              `json:"read_only" doc:"Declared in code or in the config file."`
	Backlog          int64             `json:"backlog" doc:"Deliveries that are pending or retrying."`
	HeldUntil        *time.Time        `json:"held_until" doc:"Nothing is sent until then, because the endpoint answered with Retry-After."`
	FilterErrors     int64             `json:"filter_errors" doc:"Events on which the present filter failed, and which were therefore not sent."`
	LastFilterError  *string           `json:"last_filter_error"`
	DeliveredThrough *uint64           `json:"delivered_through_ledger" doc:"The newest ledger up to which every event that it matched has been delivered."`
	BlockedBy        *gap              `json:"delivered_through_blocked_by" doc:"What holds that back."`
	CreatedAt        time.Time         `json:"created_at"`
	UpdatedAt        time.Time         `json:"updated_at"`
}

type gap gapFields

type gapFields struct {
	Reason      pipeline.GapReason `json:"reason" enum:"delivery_waiting,delivery_failed,quarantined,paused,filter_error,ledger_skipped"`
	LedgerIndex uint64             `json:"ledger_index" doc:"The first ledger that it concerns."`
	ID          *string            `json:"id" doc:"The delivery's id, or the quarantined transaction's hash."`
}

// Schema implements [huma.SchemaProvider], since a reference cannot be null.
func (gap) Schema(r huma.Registry) *huma.Schema {
	s := huma.SchemaFromType(r, reflect.TypeFor[gapFields]())
	s.Nullable, s.AdditionalProperties = true, nil
	return s
}

func showWebhook(s pipeline.Subscription) Webhook {
	w := Webhook{
		ID: s.ID, Name: rest.OrNull(s.Name), URL: rest.OrNull(s.Endpoint.URL), Sink: s.Sink, Description: s.Description,
		EventTypes: append([]string{}, s.Match.Types...), AccountFilters: append([]string{}, s.Match.Accounts...),
		AccountRole: s.Match.Role, Filter: rest.OrNull(s.Match.Filter), Format: rest.OrNull(s.Endpoint.Format), Headers: map[string]string{},
		IsActive: !s.Paused, DisabledReason: rest.OrNull(s.DisabledReason), Ordered: s.Ordered, MaxInFlight: s.MaxInFlight,
		RateLimit: rest.OrNull(s.RateLimit), Timeout: rest.OrNull(rest.Duration(s.Timeout)),
		ReadOnly: s.Declared, Backlog: s.Backlog, CreatedAt: s.CreatedAt.UTC(), UpdatedAt: s.UpdatedAt.UTC(),
		FilterErrors: s.FilterErrors, LastFilterError: rest.OrNull(s.LastFilterError), DeliveredThrough: rest.OrNull(s.DeliveredThrough),
	}
	if s.HeldUntil.After(time.Now()) {
		w.HeldUntil = rest.UTCOrNull(s.HeldUntil)
	}
	if g := s.BlockedBy; g.Reason != "" {
		w.BlockedBy = &gap{g.Reason, g.LedgerIndex, rest.OrNull(g.ID)}
	}
	for name := range s.Endpoint.Headers {
		w.Headers[name] = ""
	}
	if s.RetrySchedule != nil {
		w.RetrySchedule = rest.Each(s.RetrySchedule, func(d time.Duration) rest.Duration { return rest.Duration(d) })
	}
	return w
}

// Settings is what creating and changing a webhook have in common. A setting
// that is absent stays as it is, and one that is null returns to its default.
type Settings struct {
	Name           rest.Optional[string]            `json:"name,omitzero" blank:"the webhook has no name" doc:"Unique within the tenant, and shown wherever the id is."`
	URL            rest.Optional[string]            `json:"url,omitzero" doc:"Required, unless there is a sink."`
	Sink           rest.Optional[string]            `json:"sink,omitzero" doc:"A sink that the operator configured, instead of a url. For the operator only."`
	Description    rest.Optional[string]            `json:"description,omitzero" blank:"-"`
	AccountFilters rest.Optional[[]string]          `json:"account_filters,omitzero" doc:"Up to 100,000 classic addresses or X-addresses. Empty means everyone."`
	AccountRole    rest.Optional[pipeline.Role]     `json:"account_role,omitzero" blank:"the accounts match in any role, as senders too" doc:"any, sender or receiver."`
	Filter         rest.Optional[string]            `json:"filter,omitzero" blank:"no filter applies; null says that you mean it" doc:"A CEL expression over the envelope, of up to 4 KiB."`
	Format         rest.Optional[string]            `json:"format,omitzero" doc:"xrnotify, contract, custody, xumm, or one of the host's."`
	Secret         rest.Optional[string]            `json:"secret,omitzero" blank:"a secret was made instead" doc:"A signing secret of the caller's own."`
	Headers        rest.Optional[map[string]string] `json:"headers,omitzero" doc:"Replaces all. An empty value keeps the stored one."`
	IsActive       rest.Optional[*bool]             `json:"is_active,omitzero"`
	Ordered        rest.Optional[bool]              `json:"ordered,omitzero"`
	MaxInFlight    rest.Optional[int]               `json:"max_in_flight,omitzero" minimum:"1" maximum:"256"`
	RateLimit      rest.Optional[float64]           `json:"rate_limit,omitzero" doc:"Attempts a second."`
	Timeout        rest.Optional[*rest.Duration]    `json:"timeout,omitzero" doc:"Such as 5s."`
	RetrySchedule  rest.Optional[[]rest.Duration]   `json:"retry_schedule,omitzero" doc:"The waits between attempts, such as 1m."`
}

func (in Settings) apply(ctx context.Context, s *pipeline.Subscription) error {
	was := *s
	in.Name.Apply(&s.Name)
	s.Name = strings.TrimSpace(s.Name)
	in.Sink.Apply(&s.Sink)
	named := s.Sink != "" && s.Sink != pipeline.DefaultSink
	if in.Sink.Given && named && !in.URL.Given {
		s.Endpoint = pipeline.Endpoint{} // the sink takes the URL's place
	}
	in.URL.Apply(&s.Endpoint.URL)
	in.Description.Apply(&s.Description)
	in.AccountRole.Apply(&s.Match.Role)
	in.Filter.Apply(&s.Match.Filter)
	in.Format.Apply(&s.Endpoint.Format)
	in.Secret.Apply(&s.Endpoint.Secret)
	in.Ordered.Apply(&s.Ordered)
	in.MaxInFlight.Apply(&s.MaxInFlight)
	in.RateLimit.Apply(&s.RateLimit)
	if in.Timeout.Given {
		s.Timeout = time.Duration(*cmp.Or(in.Timeout.Value, new(rest.Duration)))
	}
	// A change can be applied twice, so the pipeline gets copies.
	if in.AccountFilters.Given {
		s.Match.Accounts = slices.Clone(in.AccountFilters.Value)
	}
	if in.Headers.Given {
		s.Endpoint.Headers = maps.Clone(in.Headers.Value)
	}
	if in.IsActive.Given {
		s.Paused = in.IsActive.Value != nil && !*in.IsActive.Value
	}
	if waits := in.RetrySchedule.Value; waits != nil {
		s.RetrySchedule = rest.Each(waits, func(d rest.Duration) time.Duration { return time.Duration(d) })
	} else if in.RetrySchedule.Given {
		s.RetrySchedule = nil
	}
	if s.Endpoint.URL == "" && !named {
		return rest.Invalid("url", "is required")
	}
	in.warn(ctx, was, *s)
	return nil
}

// warn is for the values that stand for a default without looking like it.
func (in Settings) warn(ctx context.Context, was, is pipeline.Subscription) {
	doubt.Change(ctx, was, is)
	if accounts := in.AccountFilters.Value; was.ID == "" && accounts != nil && len(accounts) == 0 {
		doubt.Warn(ctx, "account_filters", "is empty, so the webhook gets every account's events; if you mean that, leave it out")
	}
	if was.Paused && in.IsActive.Given && in.IsActive.Value == nil {
		doubt.Warn(ctx, "is_active", "is null, so the webhook is active again")
	}
	if timeout := in.Timeout.Value; timeout != nil && *timeout == 0 {
		doubt.Warn(ctx, "timeout", "is 0, which is the format's timeout and not an endless one")
	}
}
