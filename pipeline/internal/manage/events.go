package manage

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/catalog"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
)

type eventTx interface {
	Source() (model.Source, error)
	MoveCheckpoint(ledgerIndex uint64) error
	Events(q model.EventQuery, limit int) ([]model.LogEntry, error)
	Event(v model.Viewer, id string) (model.LogEntry, error)
	Proof(event int64) (model.Proof, error)
	Publish(model.Event) (fresh bool, _ error)
	OldestQueued() (time.Time, error)
	Backlog(tenant string) (model.Backlog, error)
	QuarantineBefore(seq int64, limit int) ([]model.Quarantined, error)
	QuarantineSize() (int64, error)
}

// Clues checks what a list is to be searched by.
func (m *Service) Clues(ctx context.Context, recordID, account string, tag *uint32) (model.Clues, error) {
	clues := model.Clues{RecordID: strings.TrimSpace(recordID), Tag: tag}
	if account == "" {
		return clues, nil
	}
	w, err := m.Catalog.ParseAccount(account)
	if err != nil {
		return clues, model.Invalid("account", "%v", err)
	}
	if clues.Accounts = []string{w.Address}; w.Tag != nil && (tag == nil || *tag != *w.Tag) {
		model.Warn(ctx, "account", "the tag in the address is not searched for: give destination_tag=%d as well", *w.Tag)
	}
	return clues, nil
}

func (m *Service) indexFor(ctx context.Context, clues model.Clues) error {
	if clues.IsZero() {
		return nil
	}
	if clues.Tag != nil {
		if done, err := m.Upkeep.IndexOldTags(ctx, 2*time.Second); err != nil {
			return err
		} else if !done {
			model.Warn(model.OrLogWarnings(ctx, m.Log), "destination_tag", "the oldest events from before the upgrade are still being indexed by tag, and may be missing")
		}
	}
	return m.Upkeep.Index(ctx)
}

// Events lists what the query's tenant may see.
func (m *Service) Events(ctx context.Context, q model.EventQuery, limit int) ([]model.LogEntry, error) {
	if err := m.indexFor(ctx, q.Clues); err != nil {
		return nil, err
	}
	q.Viewer = m.Retention.Viewer(q.Tenant, m.DB.Now())
	return persist.Get(ctx, m.DB, func(tx Tx) ([]model.LogEntry, error) { return tx.Events(q, limit) })
}

func (m *Service) findEvent(tx Tx, tenant, id string) (model.LogEntry, error) {
	e, err := tx.Event(m.Retention.Viewer(tenant, m.DB.Now()), id)
	return e, model.OrNotFound(err, "not_found", "event", id)
}

// Event finds what Events would list.
func (m *Service) Event(ctx context.Context, tenant, id string) (model.LogEntry, error) {
	return persist.Get(ctx, m.DB, func(tx Tx) (model.LogEntry, error) { return m.findEvent(tx, tenant, id) })
}

// Proof returns the proof of an event's record, or says why there is none.
func (m *Service) Proof(ctx context.Context, tenant, id string) ([]byte, error) {
	return persist.Get(ctx, m.DB, func(tx Tx) ([]byte, error) {
		e, err := m.findEvent(tx, tenant, id)
		if err != nil {
			return nil, err
		}
		switch proof, err := tx.Proof(e.Seq); {
		case e.Event.Tenant != "":
			return nil, model.Conflict("%s has no proof: it did not come from a ledger", id)
		case errors.Is(err, model.ErrNoRow):
			return nil, model.Conflict("%s has no proof: one is kept only if a webhook matched the event when its ledger was read under --verify quorum", id)
		case proof.Reason != "":
			return nil, model.Conflict("%s has no proof: %s", id, proof.Reason)
		default:
			return slices.Concat(proof.Pieces...), err
		}
	})
}

// Execer is a host's open transaction.
type Execer interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
}

// Publish stores a host's own event: in the host's transaction, unless that is nil.
func (m *Service) Publish(ctx context.Context, tenant string, in Execer, h catalog.HostEvent) (id string, fresh bool, err error) {
	e := model.Event{Trace: m.Tracer.Save(ctx)}
	if e.Facts, err = m.Catalog.Check(h); err != nil {
		return "", false, err
	}
	e.Tenant, e.Time = tenant, m.DB.Now()
	if in != nil {
		fresh, err = m.PublishIn(ctx, in, e)
	}
	// While a host's transaction has the id, wait for it without a connection.
	for wait := 5 * time.Millisecond; in == nil; wait = min(2*wait, 500*time.Millisecond) {
		if fresh, err = persist.Change(ctx, m.DB, func(tx Tx) (bool, error) { return tx.Publish(e) }); !errors.Is(err, model.ErrBusy) {
			break
		}
		persist.Sleep(ctx, wait)
	}
	if _, refused := errors.AsType[*model.Error](err); err != nil && !refused {
		err = fmt.Errorf("publish %s: %w", e.ID, err)
	}
	return e.ID, fresh, err
}

// Load is how much work waits.
type Load struct {
	model.Backlog
	OldestUnrouted time.Time
	Quarantined    int64
}

// Load returns the caller's backlog, and everyone's for the operator.
func (m *Service) Load(ctx context.Context, who Caller) (Load, error) {
	return persist.Get(ctx, m.DB, func(tx Tx) (l Load, err error) {
		// In the order in which events move, so that none is missed on its way.
		if l.OldestUnrouted, err = tx.OldestQueued(); err != nil {
			return l, err
		}
		if l.Quarantined, err = tx.QuarantineSize(); err != nil {
			return l, err
		}
		l.Backlog, err = tx.Backlog(who.all())
		return l, err
	})
}

// Quarantine lists the records that could not be classified, newest first.
func (m *Service) Quarantine(ctx context.Context, before int64, limit int) ([]model.Quarantined, error) {
	return persist.Get(ctx, m.DB, func(tx Tx) ([]model.Quarantined, error) { return tx.QuarantineBefore(before, limit) })
}

// MoveCheckpoint makes a ledger the last one that counts as read.
func (m *Service) MoveCheckpoint(ctx context.Context, ledgerIndex uint64) error {
	if ledgerIndex == 0 || ledgerIndex >= math.MaxInt64 {
		return model.Invalid("ledger_index", "must be a ledger's index, from 1")
	}
	return m.DB.Write(ctx, func(tx Tx) error { return tx.MoveCheckpoint(ledgerIndex) })
}
