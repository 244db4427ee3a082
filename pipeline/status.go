package pipeline

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

// Status is whether events flow. Every node gives the same.
type Status struct {
	Source     SourceStatus
	Network    string
	Checkpoint Checkpoint
	// ClosedAt is when the checkpoint's ledger closed, and zero if that is not
	// known. Its age is the source's lag.
	ClosedAt time.Time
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
	tenant := c.who.Tenant
	if c.who.IsOperator() {
		tenant = ""
	}
	return sqlstore.Get(ctx, c.p.db, func(tx *sqlstore.Tx) (Status, error) {
		status, err := c.p.sourceState(tx)
		if err != nil {
			return status, err
		}
		backlog, err := tx.Backlog(tenant)
		if err != nil {
			return status, err
		}
		status.Backlog, status.OldestWaiting = backlog.Size, backlog.Oldest
		if status.OldestUnrouted, err = tx.OldestQueued(); err != nil {
			return status, err
		}
		status.Quarantined, err = tx.QuarantineSize()
		return status, err
	})
}

func (p *Pipeline) sourceState(tx *sqlstore.Tx) (Status, error) {
	row, err := tx.Source()
	if err != nil {
		return Status{}, err
	}
	status := Status{
		Source: SourceStatus{State: SourceStandby}, Network: cmp.Or(row.Network, p.network()),
		Checkpoint: Checkpoint{LedgerIndex: row.LedgerIndex, Hash: row.Hash}, ClosedAt: row.ClosedAt,
	}
	if p.source == nil {
		status.Source.State = SourceNone
	}
	r := p.running.Load()
	if r != nil && r.sourceEnded.Load() {
		status.Source.State = SourceFinished
	}
	if r != nil && r.leadsSource.Load() {
		status.Source = *r.sourceStatus.Load()
	} else if p.base.Lock == nil {
		led, err := tx.SourceIsLed()
		if err != nil {
			return Status{}, err
		}
		if led {
			status.Source = SourceStatus{State: cmp.Or(SourceState(row.State), SourceConnecting), Server: row.Server, Error: row.Error}
		}
	}
	return status, nil
}

// Ready returns nil if the pipeline runs, its database answers and its source is
// not stuck.
func (p *Pipeline) Ready(ctx context.Context) error {
	if r := p.running.Load(); r == nil || r.intake.ctx.Err() != nil {
		return errors.New("the pipeline is not running")
	}
	status, err := sqlstore.Get(ctx, p.db, p.sourceState)
	if err != nil {
		return fmt.Errorf("the database does not answer: %w", err)
	}
	if status.Source.State == SourceStuck {
		return fmt.Errorf("the source is stuck: %s", status.Source.Error)
	}
	return nil
}

// MoveCheckpoint is for the operator. It makes a ledger the last one that counts
// as read, and a running source goes on from the next. Moving forward skips
// ledgers for good. Moving back reads them again, which sends nothing twice
// within the retention.
func (c *Client) MoveCheckpoint(ctx context.Context, ledgerIndex uint64) error {
	if err := c.needOperator(); err != nil {
		return err
	}
	if ledgerIndex == 0 || ledgerIndex > math.MaxInt64 {
		return invalid("ledger_index", "must be a ledger's index, from 1")
	}
	return c.p.db.Write(ctx, func(tx *sqlstore.Tx) error { return tx.MoveCheckpoint(ledgerIndex) })
}
