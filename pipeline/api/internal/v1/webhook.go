package v1

import (
	"maps"
	"slices"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/rest"
)

// Webhook is a subscription without its secrets.
type Webhook struct {
	ID             string            `json:"id"`
	Name           *string           `json:"name" doc:"Set for a webhook that is declared, or made by the custody routes."`
	URL            *string           `json:"url"`
	Sink           string            `json:"sink"`
	Description    string            `json:"description"`
	EventTypes     []string          `json:"event_types" nullable:"false"`
	AccountFilters []string          `json:"account_filters" nullable:"false"`
	AccountRole    pipeline.Role     `json:"account_role" enum:"any,sender,receiver"`
	Filter         *string           `json:"filter"`
	Format         *string           `json:"format"`
	Headers        map[string]string `json:"headers" doc:"The names, with empty values."`
	IsActive       bool              `json:"is_active"`
	DisabledReason *string           `json:"disabled_reason" doc:"Why the server set it inactive."`
	Ordered        bool              `json:"ordered"`
	MaxInFlight    int               `json:"max_in_flight"`
	RateLimit      *float64          `json:"rate_limit"`
	Timeout        *rest.Duration    `json:"timeout"`
	RetrySchedule  []rest.Duration   `json:"retry_schedule" nullable:"true" doc:"Null is the default schedule; empty is no retries."`
	ReadOnly       bool              `json:"read_only" doc:"Declared in code or in the config file."`
	Backlog        int64             `json:"backlog" doc:"Deliveries that are pending or retrying."`
	CreatedAt      time.Time         `json:"created_at"`
	UpdatedAt      time.Time         `json:"updated_at"`
}

func showWebhook(s pipeline.Subscription) Webhook {
	w := Webhook{
		ID: s.ID, Name: rest.OrNull(s.Name), URL: rest.OrNull(s.Endpoint.URL), Sink: s.Sink, Description: s.Description,
		EventTypes: append([]string{}, s.Match.Types...), AccountFilters: append([]string{}, s.Match.Accounts...),
		AccountRole: s.Match.Role, Filter: rest.OrNull(s.Match.Filter), Format: rest.OrNull(s.Endpoint.Format), Headers: map[string]string{},
		IsActive: !s.Paused, DisabledReason: rest.OrNull(s.DisabledReason), Ordered: s.Ordered, MaxInFlight: s.MaxInFlight,
		RateLimit: rest.OrNull(s.RateLimit), Timeout: rest.OrNull(rest.Duration(s.Timeout)),
		ReadOnly: s.Declared, Backlog: s.Backlog, CreatedAt: s.CreatedAt.UTC(), UpdatedAt: s.UpdatedAt.UTC(),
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
	URL            rest.Optional[string]            `json:"url,omitzero" doc:"Required, unless there is a sink."`
	Sink           rest.Optional[string]            `json:"sink,omitzero" doc:"A sink that the operator configured, instead of a url. Needs admin."`
	Description    rest.Optional[string]            `json:"description,omitzero"`
	AccountFilters rest.Optional[[]string]          `json:"account_filters,omitzero" doc:"Up to 100,000 classic addresses or X-addresses. Empty means everyone."`
	AccountRole    rest.Optional[pipeline.Role]     `json:"account_role,omitzero" doc:"any, sender or receiver."`
	Filter         rest.Optional[string]            `json:"filter,omitzero" doc:"A CEL expression over the envelope, of up to 4 KiB."`
	Format         rest.Optional[string]            `json:"format,omitzero" doc:"xrnotify, contract, custody, xumm, or one of the host's."`
	Secret         rest.Optional[string]            `json:"secret,omitzero" doc:"A signing secret of the caller's own."`
	Headers        rest.Optional[map[string]string] `json:"headers,omitzero" doc:"Replaces all. An empty value keeps the stored one."`
	IsActive       rest.Optional[*bool]             `json:"is_active,omitzero"`
	Ordered        rest.Optional[bool]              `json:"ordered,omitzero"`
	MaxInFlight    rest.Optional[int]               `json:"max_in_flight,omitzero" minimum:"1" maximum:"256"`
	RateLimit      rest.Optional[float64]           `json:"rate_limit,omitzero" doc:"Attempts a second."`
	Timeout        rest.Optional[rest.Duration]     `json:"timeout,omitzero" doc:"Such as 5s."`
	RetrySchedule  rest.Optional[[]rest.Duration]   `json:"retry_schedule,omitzero" doc:"The waits between attempts, such as 1m."`
}

func (in Settings) apply(s *pipeline.Subscription) error {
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
	in.Timeout.Apply((*rest.Duration)(&s.Timeout))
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
	return nil
}
