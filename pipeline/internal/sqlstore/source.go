package sqlstore

import (
	"database/sql"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// Source reads the source's row.
func (t *Tx) Source() (model.Source, error) {
	return one(t, func(rows *sql.Rows, s *model.Source) error {
		return rows.Scan(&s.Network, &s.LedgerIndex, &s.Hash, moment{&s.ClosedAt}, &s.Verified, &s.First, &s.Highest, &s.Moves, &s.Node,
			&s.Status.State, &s.Status.Server, &s.Status.Error, moment{&s.StuckSince})
	}, `SELECT network, ledger_index, hash, closed_at, verified, first_ledger, highest_ledger, moves, node, state, server, error, stuck_since
		FROM xrn_source WHERE id = 1`)
}

// Advance moves the checkpoint from one value to the next, if it still has the
// first and from.Node still leads. Otherwise it returns ErrSuperseded.
func (t *Tx) Advance(from, to model.Source) error {
	read := int64(to.LedgerIndex) * flag(to.LedgerIndex != from.LedgerIndex) // a late ledger leaves the checkpoint as it was set
	moved, err := t.exec(`UPDATE xrn_source SET network = ?, ledger_index = ?, hash = ?, closed_at = ?, verified = ?, first_ledger = ?, highest_ledger = ?,
		read_ledger = {greatest}(read_ledger, ?) WHERE id = 1 AND network = ? AND ledger_index = ? AND moves = ? AND node = ?`,
		to.Network, int64(to.LedgerIndex), to.Hash, millis(to.ClosedAt), to.Verified, int64(to.First), int64(to.Highest), read,
		from.Network, int64(from.LedgerIndex), from.Moves, from.Node)
	if err == nil && moved == 0 {
		return model.ErrSuperseded
	}
	return err
}

// MoveCheckpoint is the operator's way to set the checkpoint. The ledgers that it
// skips are a gap for every subscription.
func (t *Tx) MoveCheckpoint(ledgerIndex uint64) error {
	if _, err := t.Lock(); err != nil {
		return err
	}
	s, err := t.Source()
	if err != nil {
		return err
	}
	highest, err := one(t, column[uint64], "SELECT {greatest}(read_ledger, ?) FROM xrn_source WHERE id = 1", int64(ledgerIndex))
	switch {
	case err != nil:
		return err
	case s.Highest == 0:
		s.First = highest + 1
	case highest > s.Highest:
		err = t.addRange(0, int64(s.Highest+1), int64(highest), model.GapSkipped)
	case highest < s.Highest:
		s.First, err = min(s.First, highest+1), t.unskipAfter(highest)
	}
	if err != nil {
		return err
	}
	t.wakes = true
	_, err = t.exec(`UPDATE xrn_source SET ledger_index = ?, first_ledger = ?, highest_ledger = ?, hash = '', closed_at = 0, verified = '', moves = moves + 1
		WHERE id = 1`, int64(ledgerIndex), int64(s.First), int64(highest))
	return err
}

// ReportSource stores how the source is doing, if s.Node still leads.
func (t *Tx) ReportSource(s model.Source) error {
	_, err := t.exec("UPDATE xrn_source SET state = ?, server = ?, error = ?, stuck_since = ? WHERE id = 1 AND node = ?",
		s.Status.State, s.Status.Server, s.Status.Error, millis(s.StuckSince), s.Node)
	return err
}

// Note returns what the source has noted under a key, or nil.
func (t *Tx) Note(key string) ([]byte, error) {
	return one(t, column[[]byte], "SELECT (SELECT note FROM xrn_notes WHERE name = ?)", key)
}

// SaveNotes stores the source's notes, and deletes the empty ones.
func (t *Tx) SaveNotes(notes map[string][]byte) (err error) {
	for key, note := range notes {
		if len(note) == 0 {
			_, err = t.exec("DELETE FROM xrn_notes WHERE name = ?", key)
		} else {
			_, err = t.exec("INSERT INTO xrn_notes (name, note) VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET note = excluded.note", key, note)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// AddSpan notes that ledgers have been routed, under the locked state's revision.
// Those of one minute share a row.
func (t *Tx) AddSpan(first, last uint64, unmatched bool) error {
	now := t.now()
	extended, err := t.exec("UPDATE xrn_spans SET last_ledger = ? WHERE last_ledger = ? AND revision = ? AND unmatched = ? AND stored_at > ?",
		int64(last), int64(first-1), t.state.revision, unmatched, now-minuteSpan)
	if err == nil && extended == 0 {
		_, err = t.exec("INSERT INTO xrn_spans (stored_at, first_ledger, last_ledger, revision, unmatched) VALUES (?, ?, ?, ?, ?) ON CONFLICT DO NOTHING",
			now, int64(first), int64(last), t.state.revision, unmatched)
	}
	return err
}

// Spans returns the spans that reach into a range of ledgers, by their first.
func (t *Tx) Spans(first, last uint64) ([]model.Span, error) {
	return all(t, func(rows *sql.Rows, s *model.Span) error {
		return rows.Scan(&s.First, &s.Last, &s.Revision, &s.Unmatched, moment{&s.StoredAt})
	}, "SELECT first_ledger, last_ledger, revision, unmatched, stored_at FROM xrn_spans WHERE last_ledger >= ? AND first_ledger <= ? ORDER BY first_ledger",
		int64(first), int64(last))
}
