package pipeline

import (
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/manage"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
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
	// Name is optional, and unique within the tenant.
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

	// ManagedBy marks the one subscription of its tenant that some program looks
	// after, as the custody routes do theirs. It cannot be changed.
	ManagedBy string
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
	Backlog int64
	// HeldUntil is until when its endpoint last asked to be left alone.
	HeldUntil time.Time
	// FilterErrors counts the events on which its present filter has failed.
	FilterErrors    int64
	LastFilterError string
	// DeliveredThrough is the newest ledger up to which every event that it has
	// matched has been delivered, or 0 if there is none yet. It speaks of the
	// ledgers read since it was made, each under the Match that it had then.
	DeliveredThrough uint64
	// BlockedBy is what holds that back, or zero.
	BlockedBy            Gap
	CreatedAt, UpdatedAt time.Time
}

// Gap is something that may hide an event of a ledger from a subscription.
type Gap struct {
	Reason GapReason
	// LedgerIndex is the first ledger that it concerns.
	LedgerIndex uint64
	// ID is of the delivery or the quarantined record, if there is one.
	ID string
}

// GapReason says what kind of [Gap] it is. But for a waiting delivery,
// [Client.WaiveGaps] closes any.
type GapReason string

// The reasons, and what else closes each.
const (
	GapDeliveryWaiting GapReason = "delivery_waiting" // its delivery
	GapDeliveryFailed  GapReason = "delivery_failed"  // a retry, or a replay
	GapQuarantined     GapReason = "quarantined"      // [Client.RetryQuarantine]
	GapPaused          GapReason = "paused"           // a replay
	GapFilterError     GapReason = "filter_error"     // a replay, with the filter mended
	GapLedgerSkipped   GapReason = "ledger_skipped"   // a replay of the ledgers, or reading them again
)

func specOf(s Subscription) manage.Spec {
	return manage.Spec{
		Name: s.Name, ManagedBy: s.ManagedBy, Tenant: s.Tenant, Paused: s.Paused, Accounts: s.Match.Accounts, Endpoint: model.Endpoint(s.Endpoint),
		Settings: model.Settings{
			Description: s.Description, Types: s.Match.Types, Role: s.Match.Role, Filter: s.Match.Filter, Sink: s.Sink,
			Ordered: s.Ordered, MaxInFlight: s.MaxInFlight, RateLimit: s.RateLimit, Timeout: s.Timeout, RetrySchedule: s.RetrySchedule,
		},
	}
}

// subscriptionOf shows no secrets.
func subscriptionOf(v manage.View) Subscription {
	set := v.Settings
	return Subscription{
		ID: v.ID, Name: v.Name, ManagedBy: v.ManagedBy, Tenant: v.Tenant, Description: set.Description, Paused: !v.Active,
		Match: Match{Types: set.Types, Role: set.Role, Filter: set.Filter, Accounts: each(model.DecodeAccounts(v.Accounts), func(w model.Watched) string { return w.Text })},
		Sink:  set.Sink, Endpoint: Endpoint{URL: v.Target.URL, Format: v.Target.Format, Headers: set.HiddenHeaders()},
		Ordered: set.Ordered, MaxInFlight: set.MaxInFlight, RateLimit: set.RateLimit, Timeout: set.Timeout, RetrySchedule: set.RetrySchedule,
		Declared: v.Declared, DisabledReason: v.DisabledReason, FailedAttempts: v.FailedAttempts, Backlog: v.Backlog, HeldUntil: v.HeldUntil,
		FilterErrors: v.FilterErrors, LastFilterError: v.LastFilterError, CreatedAt: v.CreatedAt, UpdatedAt: v.UpdatedAt,
		DeliveredThrough: v.Through, BlockedBy: Gap{GapReason(v.Blocker.Reason), v.Blocker.LedgerIndex, v.Blocker.ID},
	}
}
