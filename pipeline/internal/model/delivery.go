package model

import (
	"math"
	"strconv"
	"strings"
	"time"
)

// IDShift leaves room for 4,096 ids a millisecond under the time in an id. Age
// and creation time are therefore ranges of the primary key, and need no index.
const IDShift = 12

// Newest is above every id.
const Newest = math.MaxInt64

// StoredAt returns when the event or delivery with that id was stored.
func StoredAt(id int64) time.Time { return time.UnixMilli(id >> IDShift).UTC() }

// FirstID returns the lowest id that is stored in t's millisecond or later.
func FirstID(t time.Time) int64 { return min(max(t.UnixMilli(), 0), Newest>>IDShift) << IDShift }

// IDRange returns the ids created between two exclusive times, which may be zero.
func IDRange(since, until time.Time) (from, before int64) {
	from, before = 0, Newest
	if !since.IsZero() {
		from = FirstID(since.Add(time.Millisecond))
	}
	if !until.IsZero() {
		before = max(FirstID(until.Add(time.Millisecond-1)), 1)
	}
	return from, before
}

const deliveryPrefix = "dlv_"

// DeliveryID returns the public form of a delivery's id.
func DeliveryID(id int64) string {
	return string(strconv.AppendInt(append(make([]byte, 0, 24), deliveryPrefix...), id, 16))
}

// ParseDeliveryID is the reverse of [DeliveryID]. It returns 0 for any other text.
func ParseDeliveryID(text string) int64 {
	if id, err := strconv.ParseInt(strings.TrimPrefix(text, deliveryPrefix), 16, 64); err == nil && DeliveryID(id) == text {
		return id
	}
	return 0
}

// Status is the state of a delivery.
type Status int64

// The states. SQLite stores 0 and 1 in no bytes, so that the usual change, from
// pending to delivered, rewrites a row in place.
const (
	Pending Status = iota
	Delivered
	Retrying
	Failed
)

// Job is a waiting delivery, with what an attempt needs.
type Job struct {
	ID                 int64
	Status             Status
	Attempts, Failures int
	Stamp              int64
	DueAt              time.Time
	// Ledger is the one whose watermark waits for it, or 0.
	Ledger   uint64
	EventSeq int64
	Event    *Event
	// First is the target of the first attempt, if there has been one.
	First Target
}

// Retry is a delivery's next attempt.
type Retry struct {
	ID    int64
	DueAt time.Time
}

// Attempt is one try at a delivery.
type Attempt struct {
	Number    int
	Target    Target
	StartedAt time.Time
	Duration  time.Duration
	Status    int
	// Error is empty for a success.
	Error  string
	Answer []byte
}

// Outcome is an attempt and what it makes of its delivery.
type Outcome struct {
	Job          *Job
	Subscription int64
	// Revision is the subscription's when the job was read, and Node and Era
	// those of its lease.
	Revision, Era int64
	Node          string
	Attempt       Attempt
	// Next is the delivery's new status, and DueAt its next attempt if Retrying.
	Next  Status
	DueAt time.Time
	// HoldUntil, if set, holds back all of the subscription's deliveries.
	HoldUntil time.Time
	// DecidedAt is the time from which those two were counted.
	DecidedAt time.Time
}

// Recorded is what became of a group of outcomes.
type Recorded struct {
	// FailedInARow is the subscriptions' runs of failed deliveries.
	FailedInARow map[int64]int64
	// Failed is the outcomes that failed a delivery for good.
	Failed []*Outcome
	// Dropped is those that no longer fit the delivery's row, or its lease.
	Dropped []*Outcome
}

// Delivery is a delivery's row, with its event and its last attempt.
type Delivery struct {
	ID                               int64
	Subscription                     int64
	SubscriptionID, SubscriptionName string
	Tenant                           int64
	EventSeq                         int64
	Event                            Event
	Status                           Status
	Attempts, Failures               int
	Stamp                            int64
	DueAt, UpdatedAt                 time.Time
	Abandoned                        bool
	LastAttemptAt                    time.Time
	LastError                        string
}

// DeliveryQuery selects a tenant's deliveries. Zero fields select everything.
type DeliveryQuery struct {
	Tenant       string
	Subscription int64
	EventID      string
	Types        []string
	Statuses     []Status
	// From is the lowest id, and Before is just above the highest.
	From, Before int64
	// Clues, if there are any, list the deliveries by event, newest first. The
	// list then goes on from the delivery ResumeID, whose event is at ResumeAt.
	Clues
	ResumeAt Position
	ResumeID int64
}

// Tally counts the deliveries created in a span of time, by what has become of
// them. Statistics read tallies, so they cost the same at any volume.
type Tally struct {
	Start                    time.Time
	Total, Delivered, Failed int64
	// LatencyMS is the sum over the successful attempts.
	LatencyMS int64
	// Types has a bit set for each type among them. Types may share one.
	Types int64
}

// Add adds another's counts.
func (t *Tally) Add(d Tally) {
	t.Total += d.Total
	t.Delivered += d.Delivered
	t.Failed += d.Failed
	t.LatencyMS += d.LatencyMS
	t.Types |= d.Types
}

// Backlog is the deliveries that are pending or retrying.
type Backlog struct {
	Size   int64
	Oldest time.Time
}
