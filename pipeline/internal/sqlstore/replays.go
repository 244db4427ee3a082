package sqlstore

import (
	"database/sql"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

const selectReplay = `SELECT r.seq, r.id, n.name, r.subscription, s.id, s.name, r.request, r.status, r.steps, r.cursor_major, r.cursor_minor,
		r.total, r.processed, r.failed, r.verified, r.error, r.created_at, r.ended_at
	FROM xrn_replays r JOIN xrn_names n ON n.id = r.tenant JOIN xrn_subscriptions s ON s.seq = r.subscription `

func scanReplay(rows *sql.Rows, r *model.Replay) error {
	return rows.Scan(&r.Seq, &r.ID, &r.Tenant, &r.Subscription, &r.SubscriptionID, &r.SubscriptionName, &r.Request, &r.Status, &r.Steps, &r.Cursor.At, &r.Cursor.Seq,
		&r.Total, &r.Processed, &r.Failed, &r.Verified, &r.Error, moment{&r.CreatedAt}, moment{&r.EndedAt})
}

// InsertReplay stores a new job.
func (t *Tx) InsertReplay(r model.Replay) error {
	t.wakes = true
	_, err := t.exec(`INSERT INTO xrn_replays (id, tenant, subscription, request, status, cursor_major, cursor_minor, total, failed, created_at)
		VALUES (?, (SELECT tenant FROM xrn_subscriptions WHERE id = ?), (SELECT seq FROM xrn_subscriptions WHERE id = ?), ?, ?, ?, ?, ?, ?, ?)`,
		r.ID, r.SubscriptionID, r.SubscriptionID, r.Request, r.Status, r.Cursor.At, r.Cursor.Seq, r.Total, r.Failed, millis(r.CreatedAt))
	return err
}

// Replay finds a job, or returns ErrNoRow.
func (t *Tx) Replay(id string) (model.Replay, error) {
	return one(t, scanReplay, selectReplay+"WHERE r.id = ?", id)
}

// Replays lists a tenant's jobs, newest first, for one subscription unless that is 0.
func (t *Tx) Replays(tenant string, subscription, before int64, limit int) ([]model.Replay, error) {
	id, err := t.lookup(tenantName(tenant))
	if err != nil {
		return nil, err
	}
	return all(t, scanReplay, selectReplay+"WHERE r.tenant = ? AND r.seq < ? AND CAST(? AS BIGINT) IN (0, r.subscription) ORDER BY r.seq DESC LIMIT ?",
		id, before, subscription, limit)
}

// OpenReplays lists the jobs that have not ended, oldest first.
func (t *Tx) OpenReplays() ([]model.Replay, error) {
	return all(t, scanReplay, selectReplay+"WHERE r.ended_at = 0 ORDER BY r.seq")
}

// StepReplay saves a job, or returns ErrSuperseded if its row has changed since
// it was read.
func (t *Tx) StepReplay(r *model.Replay) error {
	n, err := t.exec(`UPDATE xrn_replays SET steps = steps + 1, status = ?, cursor_major = ?, cursor_minor = ?,
		total = ?, processed = ?, failed = ?, verified = ?, error = ?, ended_at = ? WHERE id = ? AND steps = ?`,
		r.Status, r.Cursor.At, r.Cursor.Seq, r.Total, r.Processed, r.Failed, r.Verified, r.Error, millis(r.EndedAt), r.ID, r.Steps)
	if err == nil && n == 0 {
		return model.ErrSuperseded
	}
	r.Steps++
	return err
}
