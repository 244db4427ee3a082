package dispatch

import (
	"context"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

// Outcomes wait up to groupWait for company, so that many share one commit.
const (
	groupWait = 10 * time.Millisecond
	groupSize = 1024
)

// Record commits outcomes until ctx ends. While it cannot, no attempt starts:
// each would be repeated if the process were to end.
func (d *Dispatcher) Record(ctx context.Context) {
	for {
		select {
		case <-d.finished:
		case <-ctx.Done():
			return
		}
		if !d.urgent.Wait(ctx, groupWait) {
			return
		}
		d.mu.Lock()
		tasks := d.outcomes
		d.outcomes = nil
		d.mu.Unlock()
		if len(tasks) == 0 {
			continue
		}
		failedInARow, err := d.commit(ctx, tasks)
		if err != nil {
			return
		}
		for subscription, n := range failedInARow {
			d.failing(subscription, n)
		}
		d.settle(tasks)
	}
}

func (d *Dispatcher) commit(ctx context.Context, tasks []*Task) (failedInARow map[int64]int64, _ error) {
	outcomes := make([]*sqlstore.Outcome, len(tasks))
	for i, t := range tasks {
		outcomes[i] = &t.outcome
	}
	doubt := false
	err := persist.Do(ctx, d.log, "record attempts", func() (err error) {
		failedInARow, err = sqlstore.Change(ctx, d.db, func(tx *sqlstore.Tx) (map[int64]int64, error) {
			return tx.StoreOutcomes(outcomes, doubt)
		})
		if err != nil {
			// A commit can succeed and its answer be lost.
			doubt = true
			d.mu.Lock()
			d.stalled = true
			d.mu.Unlock()
		}
		return err
	})
	return failedInARow, err
}

func (d *Dispatcher) settle(tasks []*Task) {
	d.mu.Lock()
	defer d.mu.Unlock()
	touched := map[*lane]struct{}{}
	for _, t := range tasks {
		t.settle()
		touched[t.lane] = struct{}{}
	}
	if d.stalled {
		d.stalled = false
		for _, l := range d.lanes {
			touched[l] = struct{}{}
		}
	}
	for l := range touched {
		l.advance()
	}
}
