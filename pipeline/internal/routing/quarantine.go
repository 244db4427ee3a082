package routing

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/alert"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
)

// quarantine sets records aside, loudly. The registry must be in step.
func (r *Router) quarantine(tx Tx, records []model.Quarantined, complaint string) error {
	if len(records) == 0 {
		return nil
	}
	for _, q := range records {
		if err := r.setAside(tx, q); err != nil {
			return err
		}
		tx.AfterCommit(func() {
			r.Log.Error(complaint, "id", q.Record.ID, "ledger_index", q.Record.LedgerIndex, "cause", q.Cause)
		})
	}
	last := records[len(records)-1]
	return r.Alerts.Raise(tx, model.DefaultTenant, alert.Quarantined, len(records),
		alert.Detail{RecordID: last.Record.ID, LedgerIndex: last.Record.LedgerIndex, Error: last.Cause})
}

func (r *Router) setAside(tx Tx, q model.Quarantined) error {
	q.Affected = r.Registry.Affected(q.Types, q.Accounts)
	return tx.Quarantine(q)
}

// RetryQuarantine classifies the quarantined records again, and routes the events
// that they had not yielded before.
func (r *Router) RetryQuarantine(ctx context.Context) (released, remaining int, _ error) {
	if !r.Catalog.HasClassifiers() {
		return 0, 0, model.Conflict("this pipeline has no classifier")
	}
	for after := int64(0); ; {
		q, err := persist.Get(ctx, r.DB, func(tx Tx) (model.Quarantined, error) { return tx.QuarantineAfter(after) })
		if errors.Is(err, model.ErrNoRow) {
			return released, remaining, nil
		}
		mended := false
		if err == nil {
			mended, err = r.reclassify(ctx, q)
		}
		if err != nil {
			return released, remaining, err
		}
		if after = q.Seq; mended {
			released++
		} else {
			remaining++
		}
	}
}

func (r *Router) reclassify(ctx context.Context, q model.Quarantined) (mended bool, err error) {
	var events []model.Routed
	var refused []model.Quarantined
	if strings.HasPrefix(q.Record.ID, model.UnreadablePrefix) {
		if events, err = r.Topic.Decode(q.Record.Data); err != nil {
			return false, nil // it stays as it is
		}
	} else {
		// By every classifier, since the one that refused it may not be in demand just now.
		all := r.Catalog.Demand(func(string) bool { return true })
		events, refused = r.Catalog.Classify(ctx, all, &model.Batch{Records: []model.Record{q.Record}}, r.DB.Now())
	}
	if err := ctx.Err(); err != nil {
		return false, err
	}
	// What went out at the time may have been pruned since, and so would not be
	// known for a duplicate.
	events = slices.DeleteFunc(events, func(e model.Routed) bool { return slices.Contains(q.Sent, e.Event.ID) })
	return len(refused) == 0, r.DB.Write(ctx, func(tx Tx) error {
		if _, err := r.Store(tx, events, model.Routing{Recent: r.Recent}, ""); err != nil {
			return err
		}
		if len(refused) == 0 {
			return tx.Release(q)
		}
		refused[0].Sent = slices.Compact(slices.Sorted(slices.Values(append(refused[0].Sent, q.Sent...))))
		refused[0].StoredAt = q.StoredAt // this is no reading of its ledger, which newer subscriptions could miss
		return r.setAside(tx, refused[0])
	})
}
