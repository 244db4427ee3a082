package replay

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
)

// scanStep is how many events a replay reads from the log at a time.
const scanStep = 250

var (
	errGone   = errors.New("the webhook was deleted")
	errPaused = errors.New("the webhook was paused")
)

// runJobs keeps a goroutine going for each open replay that is this node's.
// Should two nodes both think so, compare-and-swap lets one of them win.
func (s *Service) runJobs(ctx context.Context) {
	jobs := map[string]*persist.Crew{}
	defer func() {
		for _, crew := range jobs {
			crew.Stop()
		}
	}()
	for s.open.Wait(ctx, time.Hour) {
		open, err := persist.Get(ctx, s.DB, Tx.OpenReplays)
		if err != nil {
			continue // the watcher reports a failing database, and wakes us again
		}
		for id, crew := range jobs {
			if crew.Err() != nil || !slices.ContainsFunc(open, func(row model.Replay) bool { return row.ID == id }) {
				crew.Stop()
				delete(jobs, id)
			}
		}
		for _, row := range open {
			if jobs[row.ID] != nil {
				continue
			}
			plan, damaged := decodePlan(row)
			if !s.Ours(plan.fromSource()) {
				continue
			}
			crew := persist.NewCrew(ctx)
			jobs[row.ID] = crew
			crew.Go(func(ctx context.Context) {
				defer crew.Cancel()
				j := &job{Service: s, row: row, plan: plan, selection: plan.selection(row.Tenant)}
				if damaged == nil {
					damaged = j.work(ctx)
				}
				j.end(ctx, damaged)
			})
		}
		persist.Sleep(ctx, 50*time.Millisecond) // the watcher calls after every commit
	}
}

type job struct {
	*Service
	// row is the job as it was last stored.
	row       model.Replay
	plan      plan
	selection *selection
	// era is the database's at the first step. In another, the same count of steps
	// can stand for another cursor.
	era int64
}

// step is what one transaction stores: deliveries, and the cursor after them.
type step struct {
	events   []model.Routed
	cursor   model.Position
	failed   int
	verified string
}

func (j *job) work(ctx context.Context) error {
	if err := j.take(ctx, step{cursor: j.row.Cursor}); err != nil {
		return err
	}
	switch {
	case j.plan.ByID:
		return j.fromIDs(ctx)
	case j.plan.fromSource():
		return j.fromSource(ctx)
	}
	return j.fromLog(ctx)
}

func (j *job) end(ctx context.Context, cause error) {
	if ctx.Err() != nil || errors.Is(cause, model.ErrSuperseded) {
		return
	}
	row := j.row
	if row.Status, row.EndedAt = completed, j.DB.Now(); cause == nil {
		row.Total = row.Processed + row.Failed
	} else {
		row.Status, row.Error = failed, model.Clip(cause.Error())
	}
	// If this fails the job is still open, and is picked up again.
	if j.DB.Write(ctx, func(tx Tx) error { return tx.StepReplay(&row) }) == nil && cause != nil {
		j.Log.Error("a replay has failed", "job_id", row.ID, "webhook_id", row.SubscriptionID, "error", cause)
	}
}

const reading = "read events to replay"

func (j *job) fromIDs(ctx context.Context) error {
	for done := int(j.row.Cursor.At); done < len(j.plan.EventIDs); done = int(j.row.Cursor.At) {
		room, err := j.awaitRoom(ctx)
		if err != nil {
			return err
		}
		ids := j.plan.EventIDs[done:min(done+room, len(j.plan.EventIDs))]
		events, err := persist.Await(ctx, j.Log, reading, j.DB, func(tx Tx) (events []model.Routed, _ error) {
			for _, id := range ids {
				if e, err := tx.Event(j.selection.query.Viewer, id); err == nil {
					events = append(events, routedOf(&e))
				} else if !errors.Is(err, model.ErrNoRow) {
					return nil, err
				}
			}
			return events, nil
		})
		if err == nil {
			err = j.take(ctx, step{events: events, cursor: model.Position{At: int64(done + len(ids))}, failed: len(ids) - len(events)})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (j *job) fromLog(ctx context.Context) error {
	query, damaged := j.selection.query, map[int64]bool{}
	query.Damaged = func(seq int64) { damaged[seq] = true }
	for {
		counted := len(damaged)
		query.After = j.row.Cursor
		entries, err := persist.Await(ctx, j.Log, reading, j.DB, func(tx Tx) ([]model.LogEntry, error) { return tx.Events(query, scanStep) })
		if err == nil && len(damaged) > counted {
			err = j.take(ctx, step{cursor: j.row.Cursor, failed: len(damaged) - counted})
		}
		if err != nil || len(entries) == 0 {
			return err
		}
		events, at, err := j.pick(j.selection, j.row.SubscriptionID, entries)
		for end := entries[len(entries)-1].Position(); err == nil && j.row.Cursor != end; {
			var room, n int
			for room, err = j.awaitRoom(ctx); n < len(events) && room > 0; n++ {
				room -= len(events[n].Recipients)
			}
			next := step{events: events[:n], cursor: end}
			if n > 0 && n < len(events) {
				next.cursor = at[n-1]
			}
			if events, at = events[n:], at[n:]; err == nil {
				err = j.take(ctx, next)
			}
		}
		if err != nil {
			return err
		}
	}
}

func (j *job) fromSource(ctx context.Context) error {
	if j.Source.ReadHistory == nil {
		return errors.New("a range of ledgers is read from a server, and none is configured any more")
	}
	h := model.History{First: uint64(j.row.Cursor.At) + 1, Last: j.plan.LedgerMax, Verify: j.plan.Verify}
	if h.First > h.Last {
		return nil
	}
	if j.plan.Follow == followAccounts {
		h.Accounts = slices.Compact(slices.Sorted(slices.Values(j.selection.query.Accounts)))
	}
	demand := j.Catalog.Demand(func(name string) bool { return slices.Contains(j.plan.Types, name) })
	next, savedAt := step{cursor: j.row.Cursor}, time.Now()
	return j.Source.ReadHistory(ctx, h, func(b model.Batch) error {
		if late := len(h.Accounts) > 0 && b.Checkpoint.LedgerIndex == 0; !late {
			next.cursor.At = max(next.cursor.At+1, int64(b.Checkpoint.LedgerIndex))
		}
		next.verified = weaker(next.verified, b.Verified)
		events, refused := j.Catalog.Classify(ctx, demand, &b, j.DB.Now())
		refused = slices.DeleteFunc(refused, func(q model.Quarantined) bool { // those that concern only others
			return len(q.Accounts) > 0 && !slices.Contains(j.Registry.Affected(q.Types, q.Accounts), j.row.Subscription)
		})
		for _, q := range refused {
			j.Log.Error("a replay cannot classify a transaction", "job_id", j.row.ID, "id", q.Record.ID, "ledger_index", cmp.Or(q.Record.LedgerIndex, uint64(next.cursor.At)), "cause", q.Cause)
		}
		events = slices.DeleteFunc(events, func(e model.Routed) bool { return !j.selection.admits(&model.LogEntry{Event: *e.Event}) })
		if err := errors.Join(ctx.Err(), j.Registry.Preview(events, j.row.SubscriptionID)); err != nil {
			return err
		}
		for i := range events {
			events[i].Private = h.Verify == "hashes"
		}
		next.failed = len(refused)
		next.events = slices.DeleteFunc(events, func(e model.Routed) bool { return len(e.Recipients)+len(e.Undecided) == 0 })
		// Ledgers with nothing for us are not worth a commit each.
		if len(next.events)+next.failed == 0 && uint64(next.cursor.At) < h.Last && time.Since(savedAt) < time.Second {
			return nil
		}
		if _, err := j.awaitRoom(ctx); err != nil {
			return err
		}
		savedAt = time.Now()
		return j.take(ctx, next)
	})
}

// weaker returns the lesser of two verifications, of which either may be unknown.
func weaker(a, b string) string {
	if a == "" || (b != "" && slices.Index(model.Verifications, b) < slices.Index(model.Verifications, a)) {
		return b
	}
	return a
}

// awaitRoom waits until the subscription has little pending, and returns how
// many deliveries to add. A live event thus finds only a short queue.
func (j *job) awaitRoom(ctx context.Context) (int, error) {
	for wait := time.Millisecond; ; wait = min(2*wait, 250*time.Millisecond) {
		s := j.Registry.Get(j.row.Subscription)
		if s == nil || s.ID != j.row.SubscriptionID {
			return 0, errGone
		}
		room := 4 * max(s.Settings.MaxInFlight, 1)
		if s.Settings.Ordered {
			room = 4
		}
		if s.Settings.RateLimit > 0 {
			room = min(room, 1+int(s.Settings.RateLimit/2))
		}
		pending, err := persist.Await(ctx, j.Log, reading, j.DB, func(tx Tx) (int, error) { return tx.CountPending(s.Seq, room+1) })
		if err != nil || (s.Active && pending <= room) {
			return room, err
		}
		if !persist.Sleep(ctx, wait) {
			return 0, ctx.Err()
		}
	}
}

// take stores a step, once the subscription is active.
func (j *job) take(ctx context.Context, next step) error {
	for {
		err := persist.Do(ctx, j.Log, "store a replay's deliveries", func() error {
			err := j.DB.Write(ctx, func(tx Tx) error { return j.store(tx, next) })
			if errors.Is(err, model.ErrSuperseded) || errors.Is(err, errGone) || errors.Is(err, errPaused) {
				return persist.Final(err)
			}
			return err
		})
		if !errors.Is(err, errPaused) {
			return err
		}
		if _, err := j.awaitRoom(ctx); err != nil {
			return err
		}
	}
}

func (j *job) store(tx Tx, next step) error {
	if err := j.Registry.Sync(tx); err != nil {
		return err
	}
	if j.era = cmp.Or(j.era, tx.Era()); j.era != tx.Era() {
		return model.ErrSuperseded
	}
	s := j.Registry.Get(j.row.Subscription)
	if s == nil || s.ID != j.row.SubscriptionID {
		return errGone
	} else if !s.Active {
		return errPaused
	}
	// Whatever is still in doubt of these ledgers is noted again as it is routed.
	if first, last := j.row.Cursor.At+1, next.cursor.At-int64(min(next.failed, 1)); j.plan.fromSource() && j.plan.WholeAt == s.RuleRevision && first <= last {
		if err := tx.CloseGaps(s.Seq, uint64(first), uint64(last)); err != nil {
			return err
		}
	}
	made, err := j.Routing.Store(tx, next.events, model.Routing{Again: true}, s.ID)
	if err != nil {
		return err
	}
	var declined []*model.Event
	for _, e := range next.events {
		if len(e.Recipients)+len(e.Undecided) == 0 {
			declined = append(declined, e.Event)
		}
	}
	row := j.row
	row.Status, row.Cursor, row.Verified = running, next.cursor, weaker(row.Verified, next.verified)
	row.Processed, row.Failed = row.Processed+int64(made.Count), row.Failed+int64(next.failed)
	tx.AfterCommit(func() { j.row = row })
	return errors.Join(tx.Decline(s.Seq, declined), tx.StepReplay(&row))
}
