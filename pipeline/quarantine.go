package pipeline

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

// QuarantinedRecord is a record that could not be classified. It is never pruned.
type QuarantinedRecord struct {
	Record   Record
	Cause    string
	StoredAt time.Time
}

func recordOf(q sqlstore.Quarantined) Record {
	return Record{ID: q.RecordID, LedgerIndex: q.LedgerIndex, Time: q.Time, Network: q.Network, Data: q.Data}
}

// Quarantine is for the operator.
func (c *Client) Quarantine(ctx context.Context, paging Paging) (page Page[QuarantinedRecord], _ error) {
	if err := c.needOperator(); err != nil {
		return page, err
	}
	pg, err := paging.open("quarantine")
	if err != nil {
		return page, err
	}
	rows, err := sqlstore.Get(ctx, c.p.db, func(tx *sqlstore.Tx) ([]sqlstore.Quarantined, error) {
		return tx.QuarantineBefore(pg.before.Seq, pg.fetch())
	})
	return pageOf(pg, rows, func(q sqlstore.Quarantined) (QuarantinedRecord, sqlstore.Position) {
		return QuarantinedRecord{Record: recordOf(q), Cause: q.Cause, StoredAt: q.StoredAt}, sqlstore.Position{Seq: q.Seq}
	}), err
}

// RetryQuarantine is for the operator. It classifies the quarantined records
// again, as after an upgrade, and routes the events that they had not yielded
// before. It returns how many records it released, and how many remain.
func (c *Client) RetryQuarantine(ctx context.Context) (released, remaining int, _ error) {
	if err := c.needOperator(); err != nil {
		return 0, 0, err
	}
	if len(c.p.classifiers) == 0 {
		return 0, 0, conflict("this pipeline has no classifier")
	}
	var q sqlstore.Quarantined
	for {
		var err error
		q, err = sqlstore.Get(ctx, c.p.db, func(tx *sqlstore.Tx) (sqlstore.Quarantined, error) { return tx.QuarantineAfter(q.Seq) })
		if errors.Is(err, sqlstore.ErrNoRow) {
			return released, remaining, nil
		}
		mended := false
		if err == nil {
			mended, err = c.p.reclassify(ctx, q)
		}
		if err != nil {
			return released, remaining, err
		}
		if mended {
			released++
		} else {
			remaining++
		}
	}
}

func (p *Pipeline) reclassify(ctx context.Context, q sqlstore.Quarantined) (mended bool, _ error) {
	events, cause := p.classify(ctx, recordOf(q), nil)
	if err := ctx.Err(); err != nil {
		return false, err
	}
	// What went out at the time may have been pruned since, and so would not be
	// known for a duplicate.
	events = slices.DeleteFunc(events, func(e sqlstore.Event) bool { return slices.Contains(q.Sent, e.ID) })
	return cause == nil, p.db.Write(ctx, func(tx *sqlstore.Tx) error {
		if len(events) > 0 {
			if err := tx.Enqueue(sqlstore.EncodeEvents(events)); err != nil {
				return err
			}
		}
		if cause == nil {
			return tx.Release(q.Seq)
		}
		again := quarantined(recordOf(q), events, cause)
		again.Sent = append(again.Sent, q.Sent...)
		return tx.Quarantine(again)
	})
}
