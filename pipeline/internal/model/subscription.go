package model

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/pipeline/route"
)

// Names with a fixed meaning.
const (
	DefaultTenant = "default"
	DefaultSink   = "webhook"
	// HandlerPrefix marks the sinks of pipeline.Handle, which no other
	// subscription may use.
	HandlerPrefix = "handler:"
)

// Subscription is a subscription's row.
type Subscription struct {
	Seq                 int64
	ID, Name, ManagedBy string
	Tenant              string
	TenantID            int64
	// Revision rises with every change to the row, and with every change to its
	// deliveries that is not the outcome of an attempt. RuleRevision is the last
	// one that changed what it matches.
	Revision, RuleRevision int64
	Target                 Target

	Declared, Active, Deleted bool
	DisabledReason            string
	// AwaySince is set while its declaration is missing. It is then inactive, but
	// still given deliveries, which wait for its return.
	AwaySince time.Time
	// HeldUntil is until when its endpoint has asked to be left alone.
	HeldUntil time.Time

	Settings Settings
	// Damage is why Settings could not be read.
	Damage  error
	Secrets []byte
	// Accounts is nil where a query says that it leaves them out.
	Accounts             []byte
	CreatedAt, UpdatedAt time.Time

	FailedAttempts  int
	Backlog         int64
	FilterErrors    int64
	LastFilterError string
}

// Settings is the stored form of what has no column of its own and is no secret.
type Settings struct {
	Description   string         `json:"description,omitempty"`
	Types         []string       `json:"types"`
	Role          route.Role     `json:"role"`
	Filter        string         `json:"filter,omitempty"`
	Sink          string         `json:"sink"`
	HeaderNames   []string       `json:"header_names,omitempty"`
	Ordered       bool           `json:"ordered,omitempty"`
	MaxInFlight   int            `json:"max_in_flight"`
	RateLimit     float64        `json:"rate_limit,omitempty"`
	Timeout       time.Duration  `json:"timeout_ns,omitempty"`
	RetrySchedule retry.Schedule `json:"retry_schedule_ns"`
}

// MaxMaxInFlight is the most that MaxInFlight may be.
const MaxMaxInFlight = 256

// DecodeSettings reads stored settings. It refuses those under which a lane would
// send nothing, or without limit.
func DecodeSettings(stored []byte) (s Settings, _ error) {
	switch err := json.Unmarshal(stored, &s); {
	case err != nil:
		return Settings{}, err
	case s.MaxInFlight < 1 || s.MaxInFlight > MaxMaxInFlight:
		return Settings{}, fmt.Errorf("max_in_flight is %d", s.MaxInFlight)
	case s.RateLimit < 0:
		return Settings{}, fmt.Errorf("rate_limit is %g", s.RateLimit)
	}
	return s, nil
}

// HiddenHeaders returns the names of the headers, without values.
func (s *Settings) HiddenHeaders() (headers map[string]string) {
	if len(s.HeaderNames) > 0 {
		headers = map[string]string{}
	}
	for _, name := range s.HeaderNames {
		headers[name] = ""
	}
	return headers
}

// Secrets is the part of a subscription that is encrypted at rest.
type Secrets struct {
	Secret        string            `json:"secret,omitempty"`
	Previous      string            `json:"previous,omitempty"`
	PreviousUntil time.Time         `json:"previous_until,omitzero"`
	Headers       map[string]string `json:"headers,omitempty"`
}

// Target is a URL and format that a subscription has had.
type Target struct {
	ID          int64
	URL, Format string
}

// SubscriptionQuery selects a tenant's subscriptions.
type SubscriptionQuery struct {
	Tenant, Name, ManagedBy string
	Troubled                bool
	Before                  int64
	Limit                   int
}

// Ever returns one of a tenant's subscriptions, deleted or not, by a store's look-up.
func Ever(find func(id string) (Subscription, error), tenant, id string) (Subscription, error) {
	row, err := find(id)
	if err == nil && row.Tenant != tenant {
		row, err = Subscription{}, ErrNoRow
	}
	return row, OrNotFound(err, "webhook_not_found", "webhook", id)
}

// Own is [Ever] for one that is not deleted.
func Own(find func(id string) (Subscription, error), tenant, id string) (Subscription, error) {
	row, err := Ever(find, tenant, id)
	if row.Deleted {
		err = OrNotFound(ErrNoRow, "webhook_not_found", "webhook", id)
	}
	return row, err
}

// OptionalSeq returns the seq of a subscription that narrows a query, by [Ever];
// 0 for an empty id.
func OptionalSeq(find func(id string) (Subscription, error), tenant, id string) (int64, error) {
	if id == "" {
		return 0, nil
	}
	row, err := Ever(find, tenant, id)
	return row.Seq, err
}

// Watermark is how far a subscription's ledger events have all been delivered.
type Watermark struct {
	// Through is 0 for no ledger.
	Through uint64
	// Blocker is zero if nothing holds it back.
	Blocker Gap
}

// Gap is something that may hide an event of a ledger from a subscription.
type Gap struct {
	Reason      string
	LedgerIndex uint64
	// ID is of the delivery, event or record, if there is one.
	ID string
}

// The reasons for a gap. They are stored.
const (
	GapWaiting     = "delivery_waiting"
	GapFailed      = "delivery_failed"
	GapQuarantined = "quarantined"
	GapPaused      = "paused"
	GapFilter      = "filter_error"
	GapSkipped     = "ledger_skipped"
)

// Watched is an account as it was written, and what that means.
type Watched struct {
	Text string
	route.Account
}

// Key is the same for two spellings of one account.
func (w Watched) Key() string {
	if w.Tag == nil {
		return w.Address
	}
	return w.Address + "\t" + strconv.FormatUint(uint64(*w.Tag), 10)
}

// EncodeAccounts gives the stored form: a line for each account, with its text
// and, where that is not the address itself, a tab and its key.
func EncodeAccounts(accounts []Watched) []byte {
	list := make([]byte, 0, 36*len(accounts))
	for _, w := range accounts {
		list = append(list, w.Text...)
		if key := w.Key(); key != w.Text {
			list = append(append(list, '\t'), key...)
		}
		list = append(list, '\n')
	}
	return list
}

// DecodeAccounts is the reverse of [EncodeAccounts].
func DecodeAccounts(list []byte) []Watched {
	lines := string(list)
	accounts := make([]Watched, 0, strings.Count(lines, "\n"))
	for line := range strings.Lines(lines) {
		text, key, differs := strings.Cut(strings.TrimSuffix(line, "\n"), "\t")
		w := Watched{Text: text, Account: route.Account{Address: text}}
		if differs {
			var tag string
			w.Address, tag, _ = strings.Cut(key, "\t")
			if n, err := strconv.ParseUint(tag, 10, 32); err == nil {
				w.Tag = new(uint32(n))
			}
		}
		accounts = append(accounts, w)
	}
	return accounts
}
