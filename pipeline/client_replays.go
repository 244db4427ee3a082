package pipeline

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

const maxOpenReplays = 5

// ReplayRequest says which events to send to a subscription again. It has either
// EventIDs or a Filter. The subscription's own Match applies as well.
type ReplayRequest struct {
	SubscriptionID string
	// EventIDs holds up to 10,000 ids from the event log.
	EventIDs []string
	Filter   *ReplayFilter
}

// ReplayFilter selects events to replay. Zero fields select everything.
type ReplayFilter struct {
	Types []string
	// Accounts holds up to 1,000 accounts.
	Accounts []string
	// Since and Until are exclusive bounds on [Event].Time.
	Since, Until time.Time
	// LedgerMin, if set, has the ledgers up to LedgerMax read from the source
	// again, instead of the event log, so the replay can reach back before the
	// subscription or the database existed. Both are inclusive, and span at most
	// 1,000,000 ledgers; a LedgerMax of 0 means the checkpoint.
	LedgerMin, LedgerMax uint64
}

// ReplayStatus is where a replay is in its life.
type ReplayStatus string

// The statuses. A replay is completed once it has made all its deliveries, which
// then have lives of their own.
const (
	ReplayQueued    ReplayStatus = "queued"
	ReplayRunning   ReplayStatus = "running"
	ReplayCompleted ReplayStatus = "completed"
	ReplayCancelled ReplayStatus = "cancelled"
	ReplayFailed    ReplayStatus = "failed"
)

// Replay is a durable job that makes new deliveries of old events.
type Replay struct {
	ID             string
	SubscriptionID string
	Status         ReplayStatus
	// Total is Processed plus Failed at the end. Until then it is an estimate,
	// or for a range of ledgers the count so far.
	Total int64
	// Processed counts the deliveries made. Failed counts the ids that are not
	// in the log, and the transactions that could not be classified.
	Processed, Failed int64
	// LedgerMin and LedgerMax are set for a range of ledgers, of which those up
	// to LedgerDone have been read.
	LedgerMin, LedgerMax, LedgerDone uint64
	// Error says why the replay failed.
	Error              string
	CreatedAt, EndedAt time.Time
}

func publicReplay(row sqlstore.Replay) Replay {
	r := Replay{
		ID: row.ID, SubscriptionID: row.SubscriptionID, Status: ReplayStatus(row.Status), Error: row.Error,
		Total: max(row.Total, row.Processed+row.Failed), Processed: row.Processed, Failed: row.Failed, CreatedAt: row.CreatedAt, EndedAt: row.EndedAt,
	}
	if plan, err := decodeReplayPlan(row); err == nil && plan.fromSource() {
		r.LedgerMin, r.LedgerMax, r.LedgerDone = plan.LedgerMin, plan.LedgerMax, uint64(row.Cursor.At)
	}
	return r
}

// StartReplay needs [ScopeDeliveriesWrite]. The replay survives restarts, and
// feeds its subscription only as fast as that takes deliveries, so live events
// do not queue behind it. A tenant runs at most 5 at once.
func (c *Client) StartReplay(ctx context.Context, req ReplayRequest) (Replay, error) {
	if err := c.need(ScopeDeliveriesWrite); err != nil {
		return Replay{}, err
	}
	if req.SubscriptionID == "" {
		return Replay{}, invalid("webhook_id", "is required")
	}
	if err := c.p.unlockSecrets(ctx); err != nil {
		return Replay{}, err
	}
	row := sqlstore.Replay{
		ID: randomID("rpl_job_"), Tenant: c.who.Tenant, SubscriptionID: req.SubscriptionID,
		Status: string(ReplayQueued), CreatedAt: c.p.db.Now().UTC().Truncate(time.Millisecond),
	}
	// The replay covers the events up to this one, so all of those must be findable.
	lastEvent, err := sqlstore.Get(ctx, c.p.db, (*sqlstore.Tx).LastEvent)
	if err == nil {
		err = c.p.indexEvents(ctx)
	}
	if err != nil {
		return Replay{}, err
	}
	err = c.p.db.Read(ctx, func(tx *sqlstore.Tx) error {
		plan, err := c.planReplay(tx, req, lastEvent, &row)
		encoded, _ := json.Marshal(plan) // it holds only strings and numbers
		row.Request = string(encoded)
		return err
	})
	if err != nil {
		return Replay{}, err
	}
	err = c.p.db.Write(ctx, func(tx *sqlstore.Tx) error {
		if _, err := tx.Lock(); err != nil {
			return err
		}
		open, err := tx.OpenReplays()
		if err != nil {
			return err
		}
		if len(slices.DeleteFunc(open, func(r sqlstore.Replay) bool { return r.Tenant != c.who.Tenant })) >= maxOpenReplays {
			return conflict("%d replays are running already: wait for one, or cancel it", maxOpenReplays)
		}
		return tx.InsertReplay(row)
	})
	if err != nil {
		return Replay{}, err
	}
	return publicReplay(row), nil
}

func (c *Client) replay(tx *sqlstore.Tx, id string) (sqlstore.Replay, error) {
	row, err := tx.Replay(id)
	if err == nil && row.Tenant != c.who.Tenant {
		row, err = sqlstore.Replay{}, sqlstore.ErrNoRow
	}
	return row, orNotFound(err, "not_found", "replay", id)
}

// Replay needs [ScopeDeliveriesRead] or [ScopeDeliveriesWrite].
func (c *Client) Replay(ctx context.Context, id string) (Replay, error) {
	if err := c.need(ScopeDeliveriesRead); err != nil && c.need(ScopeDeliveriesWrite) != nil {
		return Replay{}, err
	}
	row, err := sqlstore.Get(ctx, c.p.db, func(tx *sqlstore.Tx) (sqlstore.Replay, error) { return c.replay(tx, id) })
	return publicReplay(row), err
}

// ReplayQuery selects replays. Zero fields select everything.
type ReplayQuery struct {
	SubscriptionID string
	Paging
}

// Replays needs [ScopeDeliveriesRead].
func (c *Client) Replays(ctx context.Context, q ReplayQuery) (page Page[Replay], _ error) {
	if err := c.need(ScopeDeliveriesRead); err != nil {
		return page, err
	}
	pg, err := q.open("replays")
	if err != nil {
		return page, err
	}
	rows, err := sqlstore.Get(ctx, c.p.db, func(tx *sqlstore.Tx) ([]sqlstore.Replay, error) {
		seq, err := c.optionalSubscription(tx, q.SubscriptionID)
		if err != nil {
			return nil, err
		}
		return tx.Replays(c.who.Tenant, seq, pg.before.Seq, pg.fetch())
	})
	return pageOf(pg, rows, func(r sqlstore.Replay) (Replay, sqlstore.Position) {
		return publicReplay(r), sqlstore.Position{Seq: r.Seq}
	}), err
}

// CancelReplay needs [ScopeDeliveriesWrite]. The replay makes no more
// deliveries; the few that it has made ahead are still sent. A replay that has
// completed or failed is an [ErrConflict].
func (c *Client) CancelReplay(ctx context.Context, id string) (Replay, error) {
	if err := c.need(ScopeDeliveriesWrite); err != nil {
		return Replay{}, err
	}
	for {
		row, err := sqlstore.Change(ctx, c.p.db, func(tx *sqlstore.Tx) (sqlstore.Replay, error) {
			row, err := c.replay(tx, id)
			if err != nil || row.Status == string(ReplayCancelled) {
				return row, err
			}
			if !row.EndedAt.IsZero() {
				return row, conflict("%s has already %s", id, row.Status)
			}
			row.Status, row.EndedAt = string(ReplayCancelled), c.p.db.Now().UTC().Truncate(time.Millisecond)
			return row, tx.StepReplay(&row)
		})
		if !errors.Is(err, sqlstore.ErrSuperseded) {
			return publicReplay(row), err
		}
	}
}
