package intake

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/alert"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/registry"
)

// pause is the wait for what another duty is about to do.
const pause = 100 * time.Millisecond

// reading is one call of the source's Read, from one checkpoint. It is the feed.
type reading struct {
	*Intake
	crew *persist.Crew
	// stored is the source's row as this reading last wrote it.
	stored model.Source
	// followed is the needs for which it passes over ledgers; nil if it reads all.
	followed *registry.Needs
	reported persist.Signal
}

// read returns nil when the reading is over without a fault of the source.
func (i *Intake) read(ctx context.Context, node string) error {
	r := &reading{Intake: i, crew: persist.NewCrew(ctx), reported: persist.NewSignal()}
	defer r.crew.Stop()
	queued, err := persist.Await(ctx, i.Log, "read the checkpoint", i.DB, func(tx Tx) (_ bool, err error) {
		if r.stored, err = tx.Source(); err != nil {
			return false, err
		}
		return tx.HasQueuedLedgers()
	})
	// Ledgers that an earlier release left in the topic go first. If the lead is
	// lost, ctx is about to end.
	if err != nil || queued || (node != "" && r.stored.Node != node) {
		persist.Sleep(ctx, pause)
		return nil
	}
	if err := r.stored.CheckNetwork(i.Source.Network); err != nil {
		return err
	}
	start, needs := r.stored, i.Registry.Needs()
	if began := i.began.Load(); start.Highest == 0 && began > 1 {
		// The database has gone back to before its first ledger. Without a
		// checkpoint, the source would start at the newest.
		start.LedgerIndex = began - 1
	}
	r.crew.Go(func(ctx context.Context) { r.guard(ctx, start, needs) }, func(ctx context.Context) { r.share(ctx, start, node != "") })

	if i.Source.Following && needs.Selective() {
		r.followed = needs
		err = i.Source.ReadAccounts(r.crew, needs.Followed, start.Checkpoint, r)
	} else {
		if i.Source.Following {
			i.Log.Warn("reading every ledger, since the webhooks watch more accounts than can be followed", "limit", model.MaxFollowed)
		}
		err = i.Source.Read(r.crew, start.Checkpoint, r)
	}
	switch {
	case r.crew.Err() != nil:
		return nil
	case err != nil:
		return fmt.Errorf("read the source: %w", err)
	}
	r.Report(model.SourceStatus{State: "finished"})
	i.Log.Info("the source has been read to its end; delivery goes on")
	if node != "" { // another node may have a source that goes on
		i.ended.Store(true)
	} else {
		<-r.crew.Done()
	}
	return nil
}

// guard ends the reading once it reads the wrong thing. Routing would refuse its
// next batch anyway, but that may be long in coming.
func (r *reading) guard(ctx context.Context, start model.Source, needs *registry.Needs) {
	const few = 100
	for r.changed.Wait(ctx, time.Hour) {
		if r.moves.Load() > start.Moves {
			r.Log.Info("the checkpoint was moved; reading on from there")
			r.crew.Cancel()
		}
		if r.Source.ReadAccounts == nil {
			continue
		}
		switch now := r.Registry.Needs(); {
		case r.Source.Following && !needs.SameAccounts(now):
			r.crew.Cancel()
		case !r.Source.Following && now.Everyone == "" && now.Accounts > 0 && now.Accounts <= few:
			r.suggested.Do(func() {
				r.Log.Info("every webhook names its accounts, so --follow accounts would download far fewer ledgers", "accounts", now.Accounts)
			})
		}
	}
}

// Report implements [model.Feed].
func (r *reading) Report(s model.SourceStatus) {
	if r.crew.Err() == nil && *r.status.Swap(&s) != s {
		r.reported.Set()
	}
}

// share stores the source's status, for the other nodes to answer with, and
// tells the operator when it becomes stuck or reads again.
func (r *reading) share(ctx context.Context, row model.Source, others bool) {
	outage := alert.Outage{Ledger: row.LedgerIndex}
	for wait := time.Hour; ctx.Err() == nil; r.reported.Wait(ctx, wait) {
		_ = persist.Do(ctx, r.Log, "store the source's state", func() error { // it fails only with ctx
			next, news, ledger := row, "", outage.Ledger
			if next.Status, wait = *r.status.Load(), time.Hour; next.Status.Error != "" { // see whether it reads all the same
				stored, err := persist.Get(ctx, r.DB, func(tx Tx) (model.Source, error) { return tx.Source() })
				if err != nil {
					return err
				}
				ledger, wait = stored.LedgerIndex, 5*time.Second
			}
			switch verdict := outage.Judge(next.Status, ledger, time.Now()); {
			case verdict == alert.SourceStuck && row.StuckSince.IsZero():
				next.StuckSince, news = r.DB.Now(), verdict
			case verdict == alert.SourceRecovered && !row.StuckSince.IsZero():
				next.StuckSince, news = time.Time{}, verdict
			}
			if news == "" && !others {
				return nil
			}
			err := r.DB.Write(ctx, func(tx Tx) error {
				now, err := tx.Source()
				if err == nil && news != "" {
					err = r.Alerts.Raise(tx, model.DefaultTenant, news, 1, alert.Detail{Server: next.Status.Server, Error: next.Status.Error, LedgerIndex: now.LedgerIndex})
				}
				return errors.Join(err, tx.ReportSource(next))
			})
			if err == nil {
				row = next
			}
			return err
		})
		persist.Sleep(ctx, 2*pause)
	}
}

// Note implements [model.Feed].
func (r *reading) Note(ctx context.Context, key string) ([]byte, error) {
	return persist.Await(ctx, r.Log, "read the source's notes", r.DB, func(tx Tx) ([]byte, error) { return tx.Note(key) })
}
