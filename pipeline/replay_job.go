package pipeline

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

// replayScan is how many events a replay reads from the log at a time.
const replayScan = 250

var (
	errSubscriptionGone   = errors.New("the webhook was deleted")
	errSubscriptionPaused = errors.New("the webhook was paused")
)

// runReplays keeps a goroutine going for each open replay that is this node's.
// Should two nodes both think so, compare-and-swap lets one of them win.
func (r *run) runReplays(ctx context.Context) {
	jobs := map[int64]*crew{}
	defer func() {
		for _, job := range jobs {
			job.stop()
		}
	}()
	for r.replaying.Wait(ctx, time.Hour) {
		open, err := sqlstore.Get(ctx, r.db, (*sqlstore.Tx).OpenReplays)
		if err != nil {
			continue // the watcher reports a failing database, and wakes us again
		}
		for seq, job := range jobs {
			if job.ctx.Err() != nil || !slices.ContainsFunc(open, func(row sqlstore.Replay) bool { return row.Seq == seq }) {
				job.stop()
				delete(jobs, seq)
			}
		}
		for _, row := range open {
			if jobs[row.Seq] != nil {
				continue
			}
			plan, damaged := decodeReplayPlan(row)
			if !r.runsReplay(plan) {
				continue
			}
			job := newCrew(ctx)
			jobs[row.Seq] = job
			job.add(func(ctx context.Context) {
				defer job.cancel()
				j := &replayJob{run: r, row: row, plan: plan, selection: plan.selection(row.Tenant)}
				if damaged == nil {
					damaged = j.work(ctx)
				}
				j.end(ctx, damaged)
			})
		}
		persist.Sleep(ctx, pollEvery/20) // the watcher calls after every commit
	}
}

// runsReplay reports whether a replay is this node's. A range of ledgers goes to
// the node that reads the source, since there it can yield to the live reader.
func (r *run) runsReplay(plan replayPlan) bool {
	if !plan.fromSource() || r.base.Lock != nil {
		return r.leadsChores.Load()
	}
	_, canRead := r.source.(RangeSource)
	return canRead && (r.leadsSource.Load() || r.sourceEnded.Load())
}

type replayJob struct {
	*run
	// row is the job as it was last stored.
	row       sqlstore.Replay
	plan      replayPlan
	selection selection
}

func (j *replayJob) work(ctx context.Context) error {
	if err := j.step(ctx, nil, j.row.Cursor, 0); err != nil {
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

func (j *replayJob) end(ctx context.Context, cause error) {
	if ctx.Err() != nil || errors.Is(cause, sqlstore.ErrSuperseded) {
		return
	}
	row := j.row
	row.Status, row.EndedAt = string(ReplayCompleted), j.db.Now()
	if cause == nil {
		row.Total = row.Processed + row.Failed
	} else {
		row.Status, row.Error = string(ReplayFailed), clip(cause.Error())
	}
	// If this fails the job is still open, and is picked up again.
	if j.db.Write(ctx, func(tx *sqlstore.Tx) error { return tx.StepReplay(&row) }) == nil && cause != nil {
		j.log.Error("a replay has failed", "job_id", row.ID, "webhook_id", row.SubscriptionID, "error", cause)
	}
}

func (j *replayJob) read(ctx context.Context, fn func(*sqlstore.Tx) error) error {
	return persist.Do(ctx, j.log, "read events to replay", func() error { return j.db.Read(ctx, fn) })
}

func (j *replayJob) fromIDs(ctx context.Context) error {
	for done := int(j.row.Cursor.At); done < len(j.plan.EventIDs); done = int(j.row.Cursor.At) {
		room, err := j.awaitRoom(ctx)
		if err != nil {
			return err
		}
		ids := j.plan.EventIDs[done:min(done+room, len(j.plan.EventIDs))]
		var entries []sqlstore.LogEntry
		err = j.read(ctx, func(tx *sqlstore.Tx) error {
			entries = nil
			for _, id := range ids {
				if e, err := tx.Event(j.selection.query.Viewer, id); err == nil {
					entries = append(entries, e)
				} else if !errors.Is(err, sqlstore.ErrNoRow) {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
		if err := j.step(ctx, entries, sqlstore.Position{At: int64(done + len(ids))}, len(ids)-len(entries)); err != nil {
			return err
		}
	}
	return nil
}

func (j *replayJob) fromLog(ctx context.Context) error {
	query := j.selection.query
	for {
		query.After = j.row.Cursor
		var entries []sqlstore.LogEntry
		err := j.read(ctx, func(tx *sqlstore.Tx) (err error) {
			entries, err = tx.Events(query, replayScan)
			return err
		})
		if err != nil || len(entries) == 0 {
			return err
		}
		end := entries[len(entries)-1].Position()
		if entries, err = j.pick(entries); err != nil {
			return err
		}
		for j.row.Cursor != end {
			room, err := j.awaitRoom(ctx)
			if err != nil {
				return err
			}
			now, cursor := entries, end
			if len(entries) > room {
				now, cursor = entries[:room], entries[room-1].Position()
			}
			if err := j.step(ctx, now, cursor, 0); err != nil {
				return err
			}
			entries = entries[len(now):]
		}
	}
}

func (j *replayJob) fromSource(ctx context.Context) error {
	source, ok := j.source.(RangeSource)
	if !ok {
		return errors.New("a range of ledgers is read from a server, and none is configured any more")
	}
	ledger, savedAt := j.row.Cursor.At, time.Now()
	if uint64(ledger) >= j.plan.LedgerMax {
		return nil
	}
	return source.ReadRange(ctx, uint64(ledger)+1, j.plan.LedgerMax, func(b Batch) error {
		ledger = max(ledger+1, int64(b.Checkpoint.LedgerIndex))
		var entries []sqlstore.LogEntry
		refused := 0
		for _, record := range b.Records {
			events, err := j.classify(ctx, record, nil)
			if err != nil {
				refused++
				j.log.Error("a replay cannot classify a transaction", "job_id", j.row.ID, "id", record.ID, "ledger_index", ledger, "cause", err)
			}
			for _, e := range events {
				entries = append(entries, sqlstore.LogEntry{Event: e})
			}
		}
		entries, err := j.pick(entries)
		if err != nil {
			return err
		}
		// Ledgers with nothing for us are not worth a commit each.
		if len(entries) == 0 && refused == 0 && uint64(ledger) < j.plan.LedgerMax && time.Since(savedAt) < pollEvery {
			return nil
		}
		if _, err := j.awaitRoom(ctx); err != nil {
			return err
		}
		savedAt = time.Now()
		return j.step(ctx, entries, sqlstore.Position{At: ledger}, refused)
	})
}

// pick returns the entries that both the replay and its subscription want.
func (j *replayJob) pick(entries []sqlstore.LogEntry) ([]sqlstore.LogEntry, error) {
	return j.wanted(j.row.SubscriptionID, slices.DeleteFunc(entries, func(e sqlstore.LogEntry) bool { return !j.selection.admits(e) }))
}

// awaitRoom waits until the subscription has little pending, and returns how
// many deliveries to add. A live event thus finds only a short queue.
func (j *replayJob) awaitRoom(ctx context.Context) (int, error) {
	for wait := time.Millisecond; ; wait = min(2*wait, pollEvery/4) {
		s := j.registry.get(j.row.Subscription)
		if s == nil {
			return 0, errSubscriptionGone
		}
		room := 4 * s.plan.MaxInFlight
		if s.plan.Ordered {
			room = 4
		}
		if s.plan.RateLimit > 0 {
			room = min(room, 1+int(s.plan.RateLimit/2))
		}
		var pending int
		err := j.read(ctx, func(tx *sqlstore.Tx) (err error) {
			pending, err = tx.CountPending(s.Seq, room+1)
			return err
		})
		if err != nil || (s.Active && pending <= room) {
			return room, err
		}
		if !persist.Sleep(ctx, wait) {
			return 0, ctx.Err()
		}
	}
}

// step makes the entries' deliveries and moves the cursor, in one transaction.
func (j *replayJob) step(ctx context.Context, entries []sqlstore.LogEntry, cursor sqlstore.Position, failed int) error {
	for {
		err := persist.Do(ctx, j.log, "store a replay's deliveries", func() error {
			err := j.db.Write(ctx, func(tx *sqlstore.Tx) error { return j.store(tx, entries, cursor, failed) })
			if errors.Is(err, sqlstore.ErrSuperseded) || errors.Is(err, errSubscriptionGone) || errors.Is(err, errSubscriptionPaused) {
				return persist.Final(err)
			}
			return err
		})
		if !errors.Is(err, errSubscriptionPaused) {
			return err
		}
		if _, err := j.awaitRoom(ctx); err != nil {
			return err
		}
	}
}

func (j *replayJob) store(tx *sqlstore.Tx, entries []sqlstore.LogEntry, cursor sqlstore.Position, failed int) error {
	routed := toRoute(entries)
	if err := j.registry.match(tx, routed, j.row.SubscriptionID); err != nil {
		return err
	}
	if s := j.registry.get(j.row.Subscription); s == nil {
		return errSubscriptionGone
	} else if !s.Active {
		return errSubscriptionPaused
	}
	made, err := tx.StoreRouted(routed, sqlstore.Routing{Again: true})
	if err != nil {
		return err
	}
	row := j.row
	row.Status, row.Cursor = string(ReplayRunning), cursor
	row.Processed, row.Failed = row.Processed+int64(made), row.Failed+int64(failed)
	tx.AfterCommit(func() { j.row = row })
	tx.AfterCommit(j.unindexed.Set)
	return tx.StepReplay(&row)
}
