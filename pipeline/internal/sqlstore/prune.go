package sqlstore

import (
	"database/sql"
	"slices"
	"time"
)

// Each step of pruning looks at no more than limit rows after the id that the
// last step returned, and returns 0 when it has reached the end.

// PruneDeliveries deletes finished deliveries with ids under before.
func (t *Tx) PruneDeliveries(after, before int64, limit int) (next int64, _ error) {
	if _, err := t.Lock(); err != nil { // keeps manual retries out
		return 0, err
	}
	var finished []int64
	err := t.each(func(rows *sql.Rows) error {
		var status Status
		err := rows.Scan(&next, &status)
		if !status.waiting() {
			finished = append(finished, next)
		}
		return err
	}, "SELECT id, status FROM xrn_deliveries WHERE id > ? AND id < ? ORDER BY id LIMIT ?", after, before, limit)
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
func (t *Tx) PruneEvents(after, before int64, limit int, needed func(LogEntry) bool) (next int64, _ error) {
	entries, err := t.lockOldEvents(after, before, limit)
	if err != nil || len(entries) == 0 {
		return 0, err
	}
	next = entries[len(entries)-1].Seq
	inUse, err := all(t, column[int64], "SELECT DISTINCT event FROM xrn_deliveries WHERE event > ? AND event <= ? ORDER BY event", after, next)
	if err != nil {
		return 0, err
	}
	return next, t.deleteEvents(slices.DeleteFunc(entries, func(e LogEntry) bool {
		_, used := slices.BinarySearch(inUse, e.Seq)
		return used || needed(e)
	}))
}

// SweepEvents ends the time in which events with seqs under before are recent:
// those that matched nothing are deleted, and the others are left to their
// audience. It passes over events that the caller needs, and comes back to them
// in a later round. The first step of a round has an after of 0.
func (t *Tx) SweepEvents(after, before int64, limit int, needed func(LogEntry) bool) (next int64, _ error) {
	swept, err := one(t, column[int64], "SELECT swept_event FROM xrn_state WHERE id = 1")
	if err != nil {
		return 0, err
	}
	entries, err := t.lockOldEvents(max(after, swept), before, limit)
	if err != nil || len(entries) == 0 {
		return 0, err
	}
	unbroken := after <= swept
	var unmatched []LogEntry
	terms := postings{}
	for _, e := range entries {
		switch {
		case needed(e):
			unbroken = false
		case !e.matched:
			unmatched = append(unmatched, e)
		case slices.Contains(e.audience, everyone):
			terms.add(audienceTerm(everyone, e.eventType), e.Position())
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

func (t *Tx) lockOldEvents(after, before int64, limit int) (entries []LogEntry, _ error) {
	if _, err := t.Lock(); err != nil { // keeps new deliveries of these events out
		return nil, err
	}
	err := t.each(func(rows *sql.Rows) error {
		var e LogEntry
		err := scanLogEntry(rows, &e)
		e.Event.Payload = nil // not needed, and it can be large
		entries = append(entries, e)
		return err
	}, selectLogEntry+"WHERE seq > ? AND seq < ? ORDER BY seq LIMIT ?", after, before, limit)
	return entries, err
}

func (t *Tx) deleteEvents(entries []LogEntry) error {
	if len(entries) == 0 {
		return nil
	}
	if err := t.IndexSearchTerms(); err != nil { // or their terms would come back
		return err
	}
	var counts bulk
	terms := postings{}
	var seqs, ledgers []int64
	perLedger := map[int64]int64{}
	for _, e := range entries {
		terms.addAudience(e.audience, e.eventType, e.Position())
		terms.addSearchTerms(&e.Event, e.Position())
		seqs = append(seqs, e.Seq)
		if e.publisher == 0 {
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
	if _, err := t.exec("DELETE FROM xrn_ledgers WHERE ledger_index {in} AND events <= 0", ledgers); err != nil {
		return err
	}
	_, err := t.exec("DELETE FROM xrn_events WHERE seq {in}", seqs)
	return err
}

// PruneBookkeeping deletes up to limit published ids from before a time, unless their
// events are still held, and the replays that ended before it.
// It returns how many ids it deleted.
func (t *Tx) PruneBookkeeping(before time.Time, limit int) (int64, error) {
	if _, err := t.exec("DELETE FROM xrn_replays WHERE ended_at > 0 AND ended_at < ?", before.UnixMilli()); err != nil {
		return 0, err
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
func (t *Tx) PruneTallies(owners []int64) error {
	for _, keep := range [...]struct{ span, hours int64 }{{minuteSpan, 25}, {hourSpan, 31 * 24}} {
		_, err := t.exec("DELETE FROM xrn_tallies WHERE owner {in} AND span = ? AND start < ? AND total = delivered + failed",
			owners, keep.span, t.now()-keep.hours*hourSpan)
		if err != nil {
			return err
		}
	}
	return nil
}
