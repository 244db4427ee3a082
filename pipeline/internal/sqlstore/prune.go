package sqlstore

import (
	"database/sql"
	"errors"
	"slices"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// Each step of pruning looks at no more than limit rows after the id that the
// last step returned, and returns 0 when it has reached the end.

// PruneDeliveries deletes the deliveries that were finished before a time.
func (t *Tx) PruneDeliveries(after int64, before time.Time, limit int) (next int64, _ error) {
	if _, err := t.Lock(); err != nil { // keeps manual retries out
		return 0, err
	}
	var finished []int64
	err := t.each(func(rows *sql.Rows) error {
		var done bool
		err := rows.Scan(&next, &done)
		if done {
			finished = append(finished, next)
		}
		return err
	}, "SELECT id, status IN (1, 3) AND updated_at < ? FROM xrn_deliveries WHERE id > ? AND id < ? ORDER BY id LIMIT ?", before.UnixMilli(), after, model.FirstID(before), limit)
	if err != nil || len(finished) == 0 {
		return next, err
	}
	if _, err := t.exec("DELETE FROM xrn_deliveries WHERE id {in}", finished); err != nil {
		return 0, err
	}
	_, err = t.exec("DELETE FROM xrn_attempts WHERE delivery {in}", finished)
	return next, err
}

// PruneEvents deletes events with seqs under before, unless a delivery or the
// caller needs them.
func (t *Tx) PruneEvents(after, before int64, limit int, needed func(*model.LogEntry) bool) (next int64, _ error) {
	entries, err := t.lockOldEvents(after, before, limit)
	if err != nil || len(entries) == 0 {
		return 0, err
	}
	next = entries[len(entries)-1].Seq
	inUse, err := all(t, column[int64], "SELECT DISTINCT event FROM xrn_deliveries WHERE event > ? AND event <= ? ORDER BY event", after, next)
	if err != nil {
		return 0, err
	}
	return next, t.deleteEvents(slices.DeleteFunc(entries, func(e entry) bool {
		_, used := slices.BinarySearch(inUse, e.Seq)
		return used || needed(&e.LogEntry)
	}))
}

// SweepEvents ends the time in which events with seqs under before are recent:
// those that matched nothing are deleted, and the others are left to their
// audience. It passes over events that the caller needs, and comes back to them
// in a later round. The first step of a round has an after of 0.
func (t *Tx) SweepEvents(after, before int64, limit int, needed func(*model.LogEntry) bool) (next int64, _ error) {
	swept, err := one(t, column[int64], "SELECT swept_event FROM xrn_state WHERE id = 1")
	if err != nil {
		return 0, err
	}
	entries, err := t.lockOldEvents(max(after, swept), before, limit)
	if err != nil || len(entries) == 0 {
		return 0, err
	}
	unbroken := after <= swept
	var unmatched []entry
	terms := postings{}
	for _, e := range entries {
		switch {
		case needed(&e.LogEntry):
			unbroken = false
		case !e.matched:
			unmatched = append(unmatched, e)
		case slices.Contains(e.Audience, model.Everyone):
			terms.add(audienceTerm(model.Everyone, e.eventType), e.Position())
		}
		if next = e.Seq; unbroken {
			swept = e.Seq
		}
	}
	if err := t.removePostings(terms); err != nil {
		return 0, err
	}
	if _, err := t.exec("UPDATE xrn_state SET swept_event = ? WHERE id = 1", swept); err != nil {
		return 0, err
	}
	return next, t.deleteEvents(unmatched)
}

func (t *Tx) lockOldEvents(after, before int64, limit int) (entries []entry, _ error) {
	if _, err := t.Lock(); err != nil { // keeps new deliveries of these events out
		return nil, err
	}
	size := 0
	err := t.each(func(rows *sql.Rows) error {
		var e entry
		err := scanEntry(rows, &e)
		if entries, size = append(entries, e), size+len(e.Event.Payload); err == nil && size > 8*maxJobBytes {
			return errEnough
		}
		return err
	}, selectEntry+"WHERE seq > ? AND seq < ? ORDER BY seq LIMIT ?", after, before, limit)
	return entries, err
}

func (t *Tx) deleteEvents(entries []entry) error {
	if len(entries) == 0 {
		return nil
	}
	seqs := make([]int64, len(entries))
	for i, e := range entries {
		seqs[i] = e.Seq
	}
	if err := errors.Join(t.unindex(entries), t.deleteProofs(seqs)); err != nil {
		return err
	}
	_, err := t.exec("DELETE FROM xrn_events WHERE seq {in}", seqs)
	return err
}

// unindex is the reverse of insertIndex.
func (t *Tx) unindex(entries []entry) error {
	if len(entries) == 0 {
		return nil
	}
	routings, err := t.Unindexed()
	if err == nil && len(routings) > 0 {
		err = t.IndexSearchTerms(routings) // or their terms would come back
	}
	if err != nil {
		return err
	}
	var counts bulk
	terms := postings{}
	var ledgers []int64
	perLedger := map[int64]int64{}
	for _, e := range entries {
		terms.addAudience(e.Audience, e.eventType, e.Position())
		terms.addSearchTerms(&e.Event, e.Position())
		if len(e.Audience) > 0 { // a test has none, and is not counted
			perLedger[int64(e.Event.LedgerIndex)]++
		}
	}
	for ledger, n := range perLedger {
		counts.add(ledger, n)
		ledgers = append(ledgers, ledger)
	}
	if err := t.removePostings(terms); err != nil {
		return err
	}
	if _, err := t.execBulk("UPDATE xrn_ledgers SET events = events - r.column2 FROM ({rows}) r WHERE ledger_index = r.column1", counts); err != nil {
		return err
	}
	_, err = t.exec("DELETE FROM xrn_ledgers WHERE ledger_index {in} AND events <= 0", ledgers)
	return err
}

// PruneBookkeeping deletes up to limit published ids from before a time, unless their
// events are still held, and the replays, spans and sessions that ended before it.
// It returns how many ids it deleted.
func (t *Tx) PruneBookkeeping(before time.Time, limit int) (int64, error) {
	for _, rows := range []string{"xrn_replays WHERE ended_at > 0 AND ended_at", "xrn_spans WHERE stored_at", "xrn_sessions WHERE expires_at"} {
		if _, err := t.exec("DELETE FROM "+rows+" < ?", before.UnixMilli()); err != nil {
			return 0, err
		}
	}
	return t.exec(`DELETE FROM xrn_published WHERE (tenant, id_key) IN
		(SELECT tenant, id_key FROM xrn_published p WHERE stored_at < ? AND (SELECT seq FROM xrn_events
			WHERE publisher = (SELECT id FROM xrn_names WHERE kind = 'tenant' AND name = p.tenant) AND id_key = p.id_key) IS NULL
		ORDER BY stored_at LIMIT ?)`, before.UnixMilli(), limit)
}

// TallyOwners lists everything that may have tallies.
func (t *Tx) TallyOwners() ([]int64, error) {
	return all(t, column[int64], "SELECT seq FROM xrn_subscriptions UNION ALL SELECT -id FROM xrn_names WHERE kind = 'tenant'")
}

// PruneTallies deletes those of the owners' tallies that no period of the
// statistics reaches any more, unless they count a delivery that still waits.
func (t *Tx) PruneTallies(owners []int64, now time.Time) error {
	for _, keep := range [...]struct{ span, hours int64 }{{minuteSpan, 25}, {hourSpan, hoursTallied}} {
		_, err := t.exec("DELETE FROM xrn_tallies WHERE owner {in} AND span = ? AND start < ? AND total = delivered + failed",
			owners, keep.span, now.UnixMilli()-keep.hours*hourSpan)
		if err != nil {
			return err
		}
	}
	return nil
}
