package pipeline

import (
	"context"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// Status is whether events flow. Every node gives the same.
type Status struct {
	Source     SourceStatus
	Network    string
	Checkpoint Checkpoint
	// ClosedAt is when the checkpoint's ledger closed, and zero if that is not
	// known. Its age is the source's lag.
	ClosedAt time.Time
	// Verified is how the newest ledger that was read was checked.
	Verified Verification
	// Backlog counts the deliveries that are pending or retrying, of which the
	// oldest was created at OldestWaiting.
	Backlog       int64
	OldestWaiting time.Time
	// OldestUnrouted is when the oldest event that has yet to be routed was
	// stored. It is zero or very recent, unless routing is held up.
	OldestUnrouted time.Time
	// Quarantined counts the records that could not be classified.
	Quarantined int64
}

// Status needs no scope. The backlog is the tenant's own, and for the operator
// everyone's.
func (c *Client) Status(ctx context.Context) (Status, error) {
	if err := c.need(); err != nil {
		return Status{}, err
	}
	source, err := c.e.Intake.State(ctx)
	if err != nil {
		return Status{}, err
	}
	load, err := c.e.Manage.Load(ctx, c.caller())
	return Status{
		Source:  SourceStatus{SourceState(source.Status.State), source.Status.Server, source.Status.Error},
		Network: source.Network, Checkpoint: Checkpoint(source.Checkpoint), ClosedAt: source.ClosedAt, Verified: Verification(source.Verified),
		Backlog: load.Size, OldestWaiting: load.Oldest, OldestUnrouted: load.OldestUnrouted, Quarantined: load.Quarantined,
	}, err
}

// MoveCheckpoint is for the operator. It makes a ledger the last one that counts
// as read, and a running source goes on from the next. Moving forward skips
// ledgers, which is a [Gap] for every subscription.
// Moving back reads them again, which sends nothing twice
// within the retention.
func (c *Client) MoveCheckpoint(ctx context.Context, ledgerIndex uint64) error {
	if err := c.needOperator(); err != nil {
		return err
	}
	return c.e.Manage.MoveCheckpoint(ctx, ledgerIndex)
}

// QuarantinedRecord is a record that could not be classified. It is never pruned.
type QuarantinedRecord struct {
	Record   Record
	Cause    string
	StoredAt time.Time
}

// Quarantine is for the operator.
func (c *Client) Quarantine(ctx context.Context, paging Paging) (Page[QuarantinedRecord], error) {
	show := func(q model.Quarantined) QuarantinedRecord {
		return QuarantinedRecord{Record(q.Record), q.Cause, q.StoredAt}
	}
	return list(c.needOperator(), "quarantine", paging, show, func(q model.Quarantined) position { return bySeq(q.Seq) },
		func(before position, limit int) ([]model.Quarantined, error) {
			return c.e.Manage.Quarantine(ctx, before.Seq, limit)
		})
}

// RetryQuarantine is for the operator. It classifies the quarantined records
// again, as after an upgrade, and routes the events that they had not yielded
// before. It returns how many records it released, and how many remain.
func (c *Client) RetryQuarantine(ctx context.Context) (released, remaining int, _ error) {
	if err := c.needOperator(); err != nil {
		return 0, 0, err
	}
	return c.e.Routing.RetryQuarantine(ctx)
}
