package model

import (
	"context"
	"fmt"
	"time"
)

// Pulse is all that a node needs to tell whether there is anything new.
type Pulse struct {
	Revision, LastDelivery, SourceMoves int64
	FirstLedger                         uint64
	Queued, Replaying, Alerting         bool
}

// Source is the checkpoint and what the leading node last said of its source.
type Source struct {
	Network string
	Checkpoint
	ClosedAt time.Time
	Verified string
	// First is the ledger at which reading began, and Highest the furthest that
	// has been read, or the checkpoint if that has been set beyond it.
	First, Highest uint64
	Moves          int64
	Node           string
	Status         SourceStatus
	// StuckSince is set from when the source is stuck until it reads again.
	StuckSince time.Time
}

// CheckNetwork refuses a network other than the database's.
func (s Source) CheckNetwork(network string) error {
	if s.Network != "" && network != "" && s.Network != network {
		return fmt.Errorf("this database holds events of %s, but the source reads %s: choose the network %[1]s, or give %[2]s a database of its own", s.Network, network)
	}
	return nil
}

// Node is a running process, and what it tells the others about itself.
type Node struct {
	ID       string   `json:"-"`
	Sinks    []string `json:"sinks"`
	Declared []string `json:"declared"`
	// Leaving says that it takes no more work.
	Leaving bool `json:"leaving,omitempty"`
}

// UnreadablePrefix starts the id of a quarantined row of the topic.
const UnreadablePrefix = "xrn_queue-"

// Quarantined is a record that could not be classified.
type Quarantined struct {
	Seq    int64
	Record Record
	Cause  string
	// Sent holds the ids of the record's events that did go out.
	Sent []string
	// Types and Accounts, if set, are all that its missing events can concern.
	// Affected is then the subscriptions that may be owed one.
	Types, Accounts []string
	Affected        []int64
	StoredAt        time.Time
}

// Key is an API key, less the key itself.
type Key struct {
	Seq                             int64
	ID, Prefix, Tenant, Name        string
	Scopes                          []string
	CreatedAt, ExpiresAt, RevokedAt time.Time
}

// Replay is a replay job's row.
type Replay struct {
	Seq                              int64
	ID                               string
	Tenant                           string
	Subscription                     int64
	SubscriptionID, SubscriptionName string
	// Request is package replay's own description of the job.
	Request string
	Status  string
	// Steps counts the changes to the row, for compare-and-swap.
	Steps                    int64
	Cursor                   Position
	Total, Processed, Failed int64
	// Verified is the weakest check of any ledger that it has read.
	Verified           string
	Error              string
	CreatedAt, EndedAt time.Time
}

// Alert is something that happened, of which a tenant has yet to be told.
type Alert struct {
	Seq          int64
	Tenant, Type string
	Count        int64
	At           time.Time
	// Detail is package alert's own.
	Detail string
}

// Era is a time in which the database has kept all that this process has seen of
// it. What was read in an earlier one cannot be trusted. Its context ends with it.
type Era struct {
	Number int64
	context.Context
}
