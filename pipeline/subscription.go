package pipeline

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/pipeline/route"
)

// DefaultSink names the sink of subscriptions that name none.
const DefaultSink = "webhook"

// Role is the part that a watched account must play in an event.
type Role = route.Role

// The roles. The empty Role means AnyRole.
const (
	AnyRole  = route.Any
	Sender   = route.Sender
	Receiver = route.Receiver
)

// Match says which events a subscription gets.
type Match struct {
	// Types holds at least one name or wildcard. "*" is every type that a
	// classifier finds, and "nft.*" those of one family, less any that are
	// [EventType].NamedOnly. A host's own types are reached by name, by
	// [AllPublished], or by a family that no classifier has.
	Types []string
	// Accounts holds up to 100,000 accounts. Empty means everyone's events.
	Accounts []string
	// Role narrows Accounts. Code that credits deposits wants [Receiver].
	Role Role
	// Filter is an expression of up to 4 KiB; see [WithFilters].
	Filter string
}

// Subscription sends the events that it matches to a sink. A webhook is a
// subscription whose sink speaks HTTP.
type Subscription struct {
	// Name is optional, unique within the tenant, and cannot be changed.
	Name        string
	Description string
	Match       Match
	// Sink is the name given to [WithSink]; empty means [DefaultSink].
	Sink string
	// Endpoint is for an [EndpointSink]. A [Client] shows the secret only when
	// it is made, and the names of the headers without their values.
	Endpoint Endpoint
	// Paused stops new deliveries and holds the waiting ones. The events that
	// it would have got stay in the log, for a replay.
	Paused bool

	// Ordered delivers one at a time, in event order. A delivery that is being
	// retried holds back the later ones until it is delivered or has failed.
	Ordered bool
	// MaxInFlight bounds concurrent attempts: 16 if zero, and at most 256.
	MaxInFlight int
	// RateLimit bounds attempts a second; zero is no limit.
	RateLimit float64
	// Timeout bounds an attempt. Zero means the format's, or 10 seconds.
	Timeout time.Duration
	// RetrySchedule is the waits between attempts. Nil means the format's, or
	// the pipeline's policy; an empty schedule means no retries.
	RetrySchedule retry.Schedule

	// Tenant may be set in [Subscribe]; a [Client] uses its own.
	Tenant string

	// The pipeline sets the rest.

	ID string
	// Declared means made by [Subscribe] or [Handle].
	Declared bool
	// DisabledReason says why the pipeline paused it.
	DisabledReason string
	// FailedAttempts counts the attempts that have failed since the last success.
	FailedAttempts int
	// Backlog counts the deliveries that are pending or retrying.
	Backlog              int64
	CreatedAt, UpdatedAt time.Time
}

// settings is the stored form of what has no column of its own and is no secret.
type settings struct {
	Description   string         `json:"description,omitempty"`
	Types         []string       `json:"types"`
	Role          Role           `json:"role"`
	Filter        string         `json:"filter,omitempty"`
	Sink          string         `json:"sink"`
	HeaderNames   []string       `json:"header_names,omitempty"`
	Ordered       bool           `json:"ordered,omitempty"`
	MaxInFlight   int            `json:"max_in_flight"`
	RateLimit     float64        `json:"rate_limit,omitempty"`
	Timeout       time.Duration  `json:"timeout_ns,omitempty"`
	RetrySchedule retry.Schedule `json:"retry_schedule_ns"`
}

func decodeSettings(row sqlstore.Subscription) (s settings, _ error) {
	if err := json.Unmarshal([]byte(row.Settings), &s); err != nil {
		return s, fmt.Errorf("read the settings of %s: %w", row.ID, err)
	}
	return s, nil
}

// publicSubscription is a row as a client sees it, without secrets.
func publicSubscription(row sqlstore.Subscription) (Subscription, error) {
	set, err := decodeSettings(row)
	s := Subscription{
		ID: row.ID, Name: row.Name, Tenant: row.Tenant, Description: set.Description,
		Match: Match{Types: set.Types, Role: set.Role, Filter: set.Filter},
		Sink:  set.Sink, Endpoint: Endpoint{URL: row.Target.URL, Format: row.Target.Format}, Paused: !row.Active,
		Ordered: set.Ordered, MaxInFlight: set.MaxInFlight, RateLimit: set.RateLimit, Timeout: set.Timeout, RetrySchedule: set.RetrySchedule,
		Declared: row.Declared, DisabledReason: row.DisabledReason, FailedAttempts: row.FailedAttempts, Backlog: row.Backlog,
		CreatedAt: row.CreatedAt, UpdatedAt: row.UpdatedAt,
	}
	for _, w := range decodeAccounts(row.Accounts) {
		s.Match.Accounts = append(s.Match.Accounts, w.text)
	}
	if len(set.HeaderNames) > 0 {
		s.Endpoint.Headers = map[string]string{}
	}
	for _, name := range set.HeaderNames {
		s.Endpoint.Headers[name] = ""
	}
	return s, err
}
