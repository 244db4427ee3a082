package v1

import (
	"context"
	"net/http"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/doubt"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/progress"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/rest"
)

func replayRoutes() []rest.Route {
	read, write := pipeline.ScopeDeliveriesRead, pipeline.ScopeDeliveriesWrite
	return []rest.Route{
		rest.Define(rest.Route{Pattern: "POST /v1/replay", ID: "startReplay", Summary: "Send past events to a webhook again", Access: rest.Scope(write),
			Statuses: []int{http.StatusAccepted}, Refusals: []int{http.StatusNotFound, http.StatusConflict, http.StatusUnprocessableEntity}}, startReplay),
		rest.Define(rest.Route{Pattern: "GET /v1/replay", ID: "listReplays", Summary: "List replays", Access: rest.Scope(read), Refusals: []int{http.StatusNotFound}}, listReplays),
		rest.Define(rest.Route{Pattern: "GET /v1/replay/{job_id}", ID: "getReplay", Summary: "Read a replay's progress", Access: rest.Scope(read, write)}, getReplay),
		rest.Define(rest.Route{Pattern: "DELETE /v1/replay/{job_id}", ID: "cancelReplay", Summary: "Cancel a replay", Access: rest.Scope(write), Refusals: []int{http.StatusConflict}}, cancelReplay),
	}
}

// Replay is a job that makes new deliveries of old events.
type Replay struct {
	JobID           string                 `json:"job_id"`
	Status          pipeline.ReplayStatus  `json:"status" enum:"queued,running,completed,cancelled,failed"`
	WebhookID       string                 `json:"webhook_id"`
	WebhookName     *string                `json:"webhook_name"`
	TotalEvents     int64                  `json:"total_events" doc:"Final at the end. Until then an estimate, or for a range of ledgers the count so far."`
	ProcessedEvents int64                  `json:"processed_events" doc:"Deliveries made."`
	FailedEvents    int64                  `json:"failed_events" doc:"Ids that are not in the log, and transactions that could not be classified."`
	Progress        float64                `json:"progress" doc:"From 0 to 1: of the ledgers when a server is read, else of the events."`
	LedgerMin       *uint64                `json:"ledger_min" doc:"Null unless it is of a range of ledgers."`
	LedgerMax       *uint64                `json:"ledger_max"`
	LedgerDone      *uint64                `json:"ledger_done" doc:"The range has been read up to this ledger."`
	Follow          *pipeline.Follow       `json:"follow" doc:"Which ledgers are read: ledgers or accounts. Null if the events come from the log."`
	Verified        *pipeline.Verification `json:"verified" doc:"The weakest check of any ledger read so far: none, hashes or quorum."`
	Error           *string                `json:"error"`
	CreatedAt       time.Time              `json:"created_at"`
	CompletedAt     *time.Time             `json:"completed_at" doc:"When it completed or failed."`
	CancelledAt     *time.Time             `json:"cancelled_at"`
}

func showReplay(r pipeline.Replay) Replay {
	shown := Replay{
		JobID: r.ID, Status: r.Status, WebhookID: r.SubscriptionID, TotalEvents: r.Total, ProcessedEvents: r.Processed, FailedEvents: r.Failed,
		Progress: progress.Of(r), Error: rest.OrNull(r.Error), CreatedAt: r.CreatedAt.UTC(), CompletedAt: rest.UTCOrNull(r.EndedAt),
		WebhookName: rest.OrNull(r.SubscriptionName), LedgerMin: rest.OrNull(r.LedgerMin), LedgerMax: rest.OrNull(r.LedgerMax),
		Follow: rest.OrNull(r.Follow), Verified: rest.OrNull(r.Verified),
	}
	if r.LedgerDone >= r.LedgerMin {
		shown.LedgerDone = rest.OrNull(r.LedgerDone)
	}
	if r.Status == pipeline.ReplayCancelled {
		shown.CompletedAt, shown.CancelledAt = nil, shown.CompletedAt
	}
	return shown
}

type replayRequest struct {
	WebhookID string                `json:"webhook_id"`
	EventIDs  []string              `json:"event_ids,omitzero" blank:"the filters alone choose the events" nullable:"true" doc:"Up to 10,000. Give this or filters."`
	Filters   *replayFilters        `json:"filters,omitzero" blank:"-"`
	Follow    pipeline.Follow       `json:"follow,omitzero" doc:"For a range: ledgers reads every one, and accounts only those in which the accounts appear. The default is the source's."`
	Verify    pipeline.Verification `json:"verify,omitzero" doc:"For a range: the check that each ledger must pass, hashes or quorum. The default is the source's."`
}

type replayFilters struct {
	EventTypes []string    `json:"event_types,omitzero" blank:"all of the webhook's types are replayed" nullable:"true"`
	Accounts   []string    `json:"accounts,omitzero" blank:"all of the webhook's accounts are replayed" nullable:"true"`
	Since      rest.Moment `json:"since,omitzero" blank:"it sets no bound" doc:"With a timestamp after this time or date."`
	Until      rest.Moment `json:"until,omitzero" blank:"it sets no bound" doc:"With a timestamp before this time or date."`
	LedgerMin  int64       `json:"ledger_min,omitzero" minimum:"1" doc:"Read these ledgers from the server again. With no server, the event log serves a range that it covers."`
	LedgerMax  int64       `json:"ledger_max,omitzero" minimum:"1" doc:"The default is the checkpoint."`
}

type startedReplay struct {
	Replay
	EstimatedEvents *int64 `json:"estimated_events" doc:"Null for a range of ledgers."`
}

func startReplay(ctx context.Context, c *pipeline.Client, in struct{ Body replayRequest }) (startedReplay, error) {
	request := pipeline.ReplayRequest{SubscriptionID: in.Body.WebhookID, EventIDs: in.Body.EventIDs, Follow: in.Body.Follow, Verify: in.Body.Verify}
	if f := in.Body.Filters; f != nil {
		doubt.Period(ctx, time.Time(f.Since), time.Time(f.Until))
		request.Filter = &pipeline.ReplayFilter{
			Types: f.EventTypes, Accounts: f.Accounts, Since: time.Time(f.Since), Until: time.Time(f.Until),
			LedgerMin: uint64(f.LedgerMin), LedgerMax: uint64(f.LedgerMax),
		}
	}
	r, err := c.StartReplay(ctx, request)
	started := startedReplay{Replay: showReplay(r)}
	if r.LedgerMin == 0 {
		started.EstimatedEvents = &r.Total
	}
	return started, err
}

type replayQuery struct {
	WebhookID string `query:"webhook_id"`
	rest.Paging
}

func listReplays(ctx context.Context, c *pipeline.Client, in replayQuery) (rest.List[Replay], error) {
	page, err := c.Replays(ctx, pipeline.ReplayQuery{SubscriptionID: in.WebhookID, Paging: pipeline.Paging(in.Paging)})
	return rest.ListOf(page, showReplay), err
}

type byJobID struct {
	ID string `path:"job_id"`
}

func getReplay(ctx context.Context, c *pipeline.Client, in byJobID) (Replay, error) {
	r, err := c.Replay(ctx, in.ID)
	return showReplay(r), err
}

func cancelReplay(ctx context.Context, c *pipeline.Client, in byJobID) (Replay, error) {
	r, err := c.CancelReplay(ctx, in.ID)
	return showReplay(r), err
}
