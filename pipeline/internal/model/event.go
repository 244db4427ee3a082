// Package model holds what the engine's parts share: events, the rows of the
// database, the stages as the engine sees them, and refusals. It is a leaf, and
// imports no other part.
//
// Package pipeline defines its own types, so that its documentation shows them
// whole. Where one here has the same fields, the compiler checks the conversion.
package model

import (
	"encoding/json"
	"slices"
	"time"
)

// Facts has the fields of pipeline.Event.
type Facts struct {
	ID             string
	Type           string
	LedgerIndex    uint64
	Time           time.Time
	Network        string
	Payload        json.RawMessage
	Accounts       []string
	Sender         string
	Receiver       string
	DestinationTag *uint32
	RecordID       string
	EntityType     string
	EntityID       string
	Tenant         string
}

// Event is an event with what the engine notes about it.
type Event struct {
	Facts
	// Place numbers the events of a whole ledger from 1, by the ledger alone. It
	// is 0 for any other event.
	Place uint32
	// Trace is the span in which the event was found, if tracing is on.
	Trace string
	// Damaged marks a stand-in for a stored event that cannot be read.
	Damaged bool
}

// Involves reports whether a search for the account finds the event.
func (e *Facts) Involves(account string) bool {
	return e.Sender == account || slices.Contains(e.Accounts, account)
}

// Receivers of some formats know an event by a time in milliseconds. Ledgers
// close at least a second apart, so each has its own second: the first
// PlacesInSecond milliseconds are for its events, and the rest for all others.
// Further places go an Aeon later each, where no ledger's time can be.
const (
	PlacesInSecond = 900
	Aeon           = 1000 << 32
	// MaxPlace keeps the year to four digits.
	MaxPlace = 56 * PlacesInSecond
	// SharedSecond marks the places of a ledger whose close time is not its own.
	// Its index then stands for its second, which is decades before any ledger's.
	SharedSecond = 1 << 31
)

// Stamp returns the event's own millisecond, or 0 if it has none.
func (e *Event) Stamp() int64 {
	if e.Place == 0 {
		return 0
	}
	second, place := e.Time.Unix(), int64(e.Place&^SharedSecond-1)
	if e.Place&SharedSecond != 0 {
		second = int64(e.LedgerIndex)
	}
	return second*1000 + place%PlacesInSecond + place/PlacesInSecond*Aeon
}

// EventType has the fields of pipeline.EventType.
type EventType struct {
	Name                        string
	Description                 string
	Schema                      json.RawMessage
	Sample                      json.RawMessage
	NamedOnly                   bool
	ByFamily                    bool
	OnDemand                    bool
	ReceiverOnly                bool
	NoSender, NoReceiver, NoTag bool
	EntityType                  string
	EntityFields                []string
}

// KnownType is what decides which wildcards match a type. Nodes share it.
type KnownType struct {
	Name                           string
	Published, NamedOnly, ByFamily bool
}

// Routed is an event with what routing made of it.
type Routed struct {
	Event      *Event
	Recipients []Recipient
	// Undecided is the subscriptions whose filters failed on it.
	Undecided []FilterFailure
	// Live is the event's ledger, if that is being read in order and for the first time.
	Live uint64
	// OnDemand says that it is not kept unless it matches.
	OnDemand bool
	// Private keeps it to its recipient's tenant. It was checked less closely than
	// others expect, and must not stand in for a later reading.
	Private bool
	// Prove, if set, returns the proof of its record.
	Prove func() Proof
}

// Recipient is a subscription that an event matched.
type Recipient struct {
	Subscription, Tenant int64
	// Active is false for one that gets no delivery, but for which the event is kept.
	Active bool
	// Keyed says that it gets ledger events, and its receiver knows them by time.
	Keyed bool
}

// FilterFailure is a filter's error on an event.
type FilterFailure struct {
	Subscription int64
	Message      string
}

// Proof is the evidence for a record, or else the reason that there is none.
type Proof struct {
	Pieces [][]byte
	Reason string
}

// Routing says how events are stored.
type Routing struct {
	// Recent keeps events that match nothing, and shows the source's events to
	// every tenant, until they are swept.
	Recent bool
	// Again makes a delivery even for a subscription that has had the event.
	Again bool
	// Live says that the source is reading these ledgers for the first time.
	Live bool
}

// Made is the deliveries that routing has made.
type Made struct {
	Count int
	// Their ids are above After, and at most Last.
	After, Last int64
	// Jobs has each subscription's, or nil for one that was given too many to
	// keep in memory.
	Jobs map[int64][]Job
}
