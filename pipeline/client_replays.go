package pipeline

import (
	"context"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/replay"
)

// ReplayRequest says which events to send to a subscription again. It has either
// EventIDs or a Filter. The subscription's own Match applies as well.
type ReplayRequest struct {
	SubscriptionID string
	// EventIDs holds up to 10,000 ids from the event log.
	EventIDs []string
	Filter   *ReplayFilter
	// Follow and Verify are for a range of ledgers from a [HistorySource]. Empty
	// ones mean the source's own settings.
	Follow Follow
	Verify Verification
}

// Follow says which ledgers of a range are read.
type Follow string

// The ways.
const (
	FollowLedgers  Follow = "ledgers"  // every one
	FollowAccounts Follow = "accounts" // those in which the subscription's or the filter's accounts appear
)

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
	// 1,000,000 ledgers unless accounts are followed; a LedgerMax of 0 means the
	// checkpoint. Without a source that can, the log serves a range that it covers.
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
	ID                               string
	SubscriptionID, SubscriptionName string
	Status                           ReplayStatus
	// Total is Processed plus Failed at the end. Until then it is an estimate,
	// or for a range of ledgers the count so far.
	Total int64
	// Processed counts the deliveries made. Failed counts the ids that are not
	// in the log, and the transactions that could not be classified.
	Processed, Failed int64
	// LedgerMin and LedgerMax are set for a range of ledgers, of which those up
	// to LedgerDone have been read.
	LedgerMin, LedgerMax, LedgerDone uint64
	// Follow is set if they are read from the source, and Verified is then the
	// weakest check of any so far.
	Follow   Follow
	Verified Verification
	// Error says why the replay failed.
	Error              string
	CreatedAt, EndedAt time.Time
}

func replayOf(j replay.Job) Replay {
	return Replay{
		ID: j.ID, SubscriptionID: j.SubscriptionID, SubscriptionName: j.SubscriptionName, Status: ReplayStatus(j.Status),
		Total: j.Total, Processed: j.Processed, Failed: j.Failed, LedgerMin: j.LedgerMin, LedgerMax: j.LedgerMax, LedgerDone: j.LedgerDone,
		Follow: Follow(j.Follow), Verified: Verification(j.Verified), Error: j.Error, CreatedAt: j.CreatedAt, EndedAt: j.EndedAt,
	}
}

// StartReplay needs [ScopeDeliveriesWrite]. The replay survives restarts, and
// feeds its subscription only as fast as that takes deliveries, so live events
// do not queue behind it. A tenant runs at most 5 at once.
func (c *Client) StartReplay(ctx context.Context, req ReplayRequest) (Replay, error) {
	return do(c.need(ScopeDeliveriesWrite), replayOf, func() (replay.Job, error) {
		return c.e.Replay.Begin(ctx, c.who.Tenant, replay.Request{
			SubscriptionID: req.SubscriptionID, EventIDs: req.EventIDs, Filter: (*replay.Filter)(req.Filter), Follow: string(req.Follow), Verify: string(req.Verify),
		})
	})
}

// Replay needs [ScopeDeliveriesRead] or [ScopeDeliveriesWrite].
func (c *Client) Replay(ctx context.Context, id string) (Replay, error) {
	denied := c.need(ScopeDeliveriesRead)
	if c.need(ScopeDeliveriesWrite) == nil {
		denied = nil
	}
	return do(denied, replayOf, func() (replay.Job, error) { return c.e.Replay.Get(ctx, c.who.Tenant, id) })
}

// ReplayQuery selects replays. Zero fields select everything.
type ReplayQuery struct {
	SubscriptionID string
	Paging
}

// Replays needs [ScopeDeliveriesRead].
func (c *Client) Replays(ctx context.Context, q ReplayQuery) (Page[Replay], error) {
	return list(c.need(ScopeDeliveriesRead), "replays", q.Paging, replayOf, func(j replay.Job) position { return bySeq(j.Seq) },
		func(before position, limit int) ([]replay.Job, error) {
			return c.e.Replay.List(ctx, c.who.Tenant, q.SubscriptionID, before.Seq, limit)
		})
}

// CancelReplay needs [ScopeDeliveriesWrite]. The replay makes no more
// deliveries; the few that it has made ahead are still sent. A replay that has
// completed or failed is an [ErrConflict].
func (c *Client) CancelReplay(ctx context.Context, id string) (Replay, error) {
	return do(c.need(ScopeDeliveriesWrite), replayOf, func() (replay.Job, error) { return c.e.Replay.Cancel(ctx, c.who.Tenant, id) })
}
