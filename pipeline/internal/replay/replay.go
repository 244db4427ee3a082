// Package replay sends old events to a subscription again: from the event log,
// or from ledgers that the source reads once more. A replay is a durable job.
package replay

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/catalog"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/registry"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/routing"
)

const maxOpen = 5

// The statuses of a job. They are stored.
const (
	queued    = "queued"
	running   = "running"
	completed = "completed"
	cancelled = "cancelled"
	failed    = "failed"
)

// Keeper is what [Needed] needs of the database.
type Keeper interface {
	registry.Tx
	OpenReplays() ([]model.Replay, error)
}

// Tx is what replays need of it.
type Tx interface {
	Keeper
	routing.Writer
	Source() (model.Source, error)
	Spans(first, last uint64) ([]model.Span, error)
	Subscription(id string) (model.Subscription, error)
	SubscriptionRef(id string) (model.Subscription, error)
	CountPending(subscription int64, limit int) (int, error)
	LastEvent() (int64, error)
	Event(v model.Viewer, id string) (model.LogEntry, error)
	Events(q model.EventQuery, limit int) ([]model.LogEntry, error)
	CloseGaps(subscription int64, first, last uint64) error
	Decline(subscription int64, events []*model.Event) error
	InsertReplay(model.Replay) error
	Replay(id string) (model.Replay, error)
	Replays(tenant string, subscription, before int64, limit int) ([]model.Replay, error)
	StepReplay(*model.Replay) error
}

// Config sets up a [Service].
type Config struct {
	DB        persist.DB[Tx]
	Source    model.Reader
	Catalog   *catalog.Catalog
	Registry  *registry.Registry
	Routing   *routing.Router
	Retention model.Retention
	// Index makes every event findable.
	Index func(context.Context) error
	// Ours reports whether this node runs the jobs that read the source, or the others.
	Ours func(fromSource bool) bool
	Log  *slog.Logger
}

// Service starts and shows replays at any time, and runs them from Start until Stop.
type Service struct {
	Config
	persist.Loops
	open persist.Signal
	// busy says that the last pulse had open jobs.
	busy atomic.Bool
}

// New returns the duty.
func New(c Config) *Service {
	s := &Service{Config: c, open: persist.NewSignal()}
	s.Run = append(s.Run, s.runJobs)
	return s
}

// Notice is told of each pulse.
func (s *Service) Notice(p model.Pulse) {
	if s.busy.Swap(p.Replaying) || p.Replaying {
		s.open.Set()
	}
}

// Job is a replay as it is shown.
type Job struct {
	model.Replay
	LedgerMin, LedgerMax, LedgerDone uint64
	// Follow is set for one that reads the source.
	Follow string
}

func show(row model.Replay) Job {
	j := Job{Replay: row}
	j.Total = max(row.Total, row.Processed+row.Failed)
	plan, _ := decodePlan(row) // a damaged one fails, and says why
	if j.LedgerMin, j.LedgerMax = plan.LedgerMin, plan.LedgerMax; plan.fromSource() {
		j.LedgerDone, j.Follow = uint64(row.Cursor.At), cmp.Or(plan.Follow, followLedgers)
	} else if row.Status == completed {
		j.LedgerDone = plan.LedgerMax
	}
	return j
}

// Begin checks a tenant's request and stores its job.
func (s *Service) Begin(ctx context.Context, tenant string, req Request) (Job, error) {
	if req.SubscriptionID == "" {
		return Job{}, model.Invalid("webhook_id", "is required")
	}
	p := planner{Service: s, ctx: model.OrLogWarnings(ctx, s.Log), job: model.Replay{
		ID: model.RandomID("rpl_job_"), Tenant: tenant, SubscriptionID: req.SubscriptionID, Status: queued, CreatedAt: s.DB.Now().UTC().Truncate(time.Millisecond),
	}}
	// The replay covers the events up to this one, so all of those must be findable.
	var err error
	if p.plan.LastEvent, err = persist.Get(ctx, s.DB, Tx.LastEvent); err == nil {
		err = s.Index(ctx)
	}
	if err == nil {
		err = s.DB.Read(ctx, func(tx Tx) error { return p.make(tx, req) })
	}
	if err != nil {
		return Job{}, err
	}
	encoded, _ := json.Marshal(p.plan) // it holds only strings and numbers
	p.job.Request = string(encoded)
	return show(p.job), s.DB.Write(ctx, func(tx Tx) error {
		if _, err := tx.Lock(); err != nil {
			return err
		}
		open, err := tx.OpenReplays()
		if err != nil {
			return err
		}
		if len(slices.DeleteFunc(open, func(r model.Replay) bool { return r.Tenant != tenant })) >= maxOpen {
			return model.Conflict("%d replays are running already: wait for one, or cancel it", maxOpen)
		}
		return tx.InsertReplay(p.job)
	})
}

func find(tx Tx, tenant, id string) (model.Replay, error) {
	row, err := tx.Replay(id)
	if err == nil && row.Tenant != tenant {
		row, err = model.Replay{}, model.ErrNoRow
	}
	return row, model.OrNotFound(err, "not_found", "replay", id)
}

// Get returns one of a tenant's replays.
func (s *Service) Get(ctx context.Context, tenant, id string) (Job, error) {
	row, err := persist.Get(ctx, s.DB, func(tx Tx) (model.Replay, error) { return find(tx, tenant, id) })
	return show(row), err
}

// List returns a tenant's replays, or those of one subscription, newest first.
func (s *Service) List(ctx context.Context, tenant, subscriptionID string, before int64, limit int) (jobs []Job, _ error) {
	rows, err := persist.Get(ctx, s.DB, func(tx Tx) ([]model.Replay, error) {
		seq, err := model.OptionalSeq(tx.SubscriptionRef, tenant, subscriptionID)
		if err != nil {
			return nil, err
		}
		return tx.Replays(tenant, seq, before, limit)
	})
	for _, row := range rows {
		jobs = append(jobs, show(row))
	}
	return jobs, err
}

// Cancel ends a replay that is open.
func (s *Service) Cancel(ctx context.Context, tenant, id string) (Job, error) {
	for {
		row, err := persist.Change(ctx, s.DB, func(tx Tx) (model.Replay, error) {
			row, err := find(tx, tenant, id)
			if err != nil || row.Status == cancelled {
				return row, err
			}
			if !row.EndedAt.IsZero() {
				return row, model.Conflict("%s has already %s", id, row.Status)
			}
			row.Status, row.EndedAt = cancelled, s.DB.Now().UTC().Truncate(time.Millisecond)
			return row, tx.StepReplay(&row)
		})
		if !errors.Is(err, model.ErrSuperseded) {
			return show(row), err
		}
	}
}

// Needed returns a test for the events that an open replay has yet to send. No
// other replay starts until the transaction ends.
func Needed(tx Keeper, subscriptions *registry.Registry) (func(*model.LogEntry) bool, error) {
	if err := subscriptions.Sync(tx); err != nil {
		return nil, err
	}
	open, err := tx.OpenReplays()
	ids := map[string]bool{}
	var tests []func(*model.LogEntry) bool
	for _, row := range open {
		plan, damaged := decodePlan(row)
		to := subscriptions.Get(row.Subscription)
		switch {
		case damaged != nil || to == nil || plan.fromSource():
		case plan.ByID:
			for _, id := range plan.EventIDs[min(int(row.Cursor.At), len(plan.EventIDs)):] {
				ids[id] = true
			}
		default:
			sel := plan.selection(row.Tenant)
			sel.query.After = row.Cursor
			tests = append(tests, func(e *model.LogEntry) bool {
				routed := []model.Routed{{Event: &e.Event}}
				return sel.admits(e) && sel.query.Sees(to.TenantID, e) && (subscriptions.Preview(routed, to.ID) != nil || len(routed[0].Recipients) > 0)
			})
		}
	}
	return func(e *model.LogEntry) bool {
		return ids[e.Event.ID] || slices.ContainsFunc(tests, func(needs func(*model.LogEntry) bool) bool { return needs(e) })
	}, err
}
