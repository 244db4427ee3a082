package sqlstore

import (
	"database/sql"
	"strings"
	"time"
)

// Quarantined is a record that could not be classified.
type Quarantined struct {
	Seq         int64
	RecordID    string
	LedgerIndex uint64
	Time        time.Time
	Network     string
	Cause       string
	// Sent holds the ids of the record's events that did go out.
	Sent     []string
	StoredAt time.Time
	Data     []byte
}

// Quarantine stores a record, or updates the cause of one that is stored.
func (t *Tx) Quarantine(q Quarantined) error {
	_, err := t.exec(`INSERT INTO xrn_quarantine (record_id, ledger_index, happened_at, network, cause, sent, stored_at, data)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?)
		ON CONFLICT (ledger_index, record_id) DO UPDATE SET cause = excluded.cause, sent = excluded.sent`,
		q.RecordID, int64(q.LedgerIndex), millis(q.Time), q.Network, q.Cause, strings.Join(q.Sent, "\n"), t.now(), blob(q.Data))
	return err
}

// Release takes a record out of the quarantine.
func (t *Tx) Release(seq int64) error {
	_, err := t.exec("DELETE FROM xrn_quarantine WHERE seq = ?", seq)
	return err
}

const selectQuarantined = "SELECT seq, record_id, ledger_index, happened_at, network, cause, sent, stored_at, data FROM xrn_quarantine "

func scanQuarantined(rows *sql.Rows, q *Quarantined) error {
	var sent string
	err := rows.Scan(&q.Seq, &q.RecordID, &q.LedgerIndex, moment{&q.Time}, &q.Network, &q.Cause, &sent, moment{&q.StoredAt}, &q.Data)
	if sent != "" {
		q.Sent = strings.Split(sent, "\n")
	}
	return err
}

// QuarantineBefore lists records, newest first.
func (t *Tx) QuarantineBefore(seq int64, limit int) ([]Quarantined, error) {
	return all(t, scanQuarantined, selectQuarantined+"WHERE seq < ? ORDER BY seq DESC LIMIT ?", seq, limit)
}

// QuarantineAfter returns the next record, oldest first, or ErrNoRow.
func (t *Tx) QuarantineAfter(seq int64) (Quarantined, error) {
	return one(t, scanQuarantined, selectQuarantined+"WHERE seq > ? ORDER BY seq LIMIT 1", seq)
}

// QuarantineSize counts the records.
func (t *Tx) QuarantineSize() (int64, error) {
	return one(t, column[int64], "SELECT count(*) FROM xrn_quarantine")
}
