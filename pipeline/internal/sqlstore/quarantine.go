package sqlstore

import (
	"cmp"
	"database/sql"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// Quarantine stores a record, or updates one that is stored. It holds back every
// watermark, unless it is known to concern only some subscriptions.
func (t *Tx) Quarantine(q model.Quarantined) error {
	_, err := t.exec(`INSERT INTO xrn_quarantine (record_id, ledger_index, happened_at, network, cause, sent, stored_at, data, confined)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)
		ON CONFLICT (ledger_index, record_id) DO UPDATE SET cause = excluded.cause, sent = excluded.sent, stored_at = excluded.stored_at,
			confined = xrn_quarantine.confined * excluded.confined`,
		q.Record.ID, int64(q.Record.LedgerIndex), millis(q.Record.Time), q.Record.Network, q.Cause, strings.Join(q.Sent, "\n"), cmp.Or(millis(q.StoredAt), t.now()), blob(q.Record.Data), len(q.Accounts) > 0)
	if err != nil || len(q.Affected) == 0 || q.Record.LedgerIndex == 0 {
		return err
	}
	_, err = t.exec(`INSERT INTO xrn_gaps (subscription, ledger, id_key, last_ledger, reason, ref, stored_at)
		SELECT s.seq, r.ledger_index, ?, r.ledger_index, ?, r.record_id, ? FROM xrn_quarantine r CROSS JOIN xrn_subscriptions s
		WHERE r.ledger_index = ? AND r.record_id = ? AND s.seq {in} AND `+wasThereToMiss+` ON CONFLICT DO NOTHING`,
		idKey(recordGap(q)), model.GapQuarantined, t.now(), int64(q.Record.LedgerIndex), q.Record.ID, q.Affected)
	return err
}

// wasThereToMiss says that the record r may hold back the subscription s. One from
// before its first ledger counts if it was read after the subscription was made.
const wasThereToMiss = "r.ledger_index > s.waived_through AND (r.ledger_index >= s.from_ledger OR r.stored_at > s.created_at)"

// recordGap stands for an event's id in a record's gaps. No id has a space.
func recordGap(q model.Quarantined) string { return "record " + text(q.Record.ID) }

// Release takes a record out of the quarantine.
func (t *Tx) Release(q model.Quarantined) error {
	_, err := t.exec("DELETE FROM xrn_gaps WHERE subscription IN (SELECT seq FROM xrn_subscriptions) AND ledger = ? AND id_key = ?", int64(q.Record.LedgerIndex), idKey(recordGap(q)))
	if err == nil {
		_, err = t.exec("DELETE FROM xrn_quarantine WHERE ledger_index = ? AND record_id = ?", int64(q.Record.LedgerIndex), q.Record.ID)
	}
	return err
}

const selectQuarantined = "SELECT seq, record_id, ledger_index, happened_at, network, cause, sent, stored_at, data FROM xrn_quarantine "

func scanQuarantined(rows *sql.Rows, q *model.Quarantined) error {
	var sent string
	err := rows.Scan(&q.Seq, &q.Record.ID, &q.Record.LedgerIndex, moment{&q.Record.Time}, &q.Record.Network, &q.Cause, &sent, moment{&q.StoredAt}, &q.Record.Data)
	if sent != "" {
		q.Sent = strings.Split(sent, "\n")
	}
	return err
}

// QuarantineBefore lists records, newest first.
func (t *Tx) QuarantineBefore(seq int64, limit int) ([]model.Quarantined, error) {
	return all(t, scanQuarantined, selectQuarantined+"WHERE seq < ? ORDER BY seq DESC LIMIT ?", seq, limit)
}

// QuarantineAfter returns the next record, oldest first, or ErrNoRow.
func (t *Tx) QuarantineAfter(seq int64) (model.Quarantined, error) {
	return one(t, scanQuarantined, selectQuarantined+"WHERE seq > ? ORDER BY seq LIMIT 1", seq)
}

// QuarantineSize counts the records.
func (t *Tx) QuarantineSize() (int64, error) {
	return one(t, column[int64], "SELECT count(*) FROM xrn_quarantine")
}
