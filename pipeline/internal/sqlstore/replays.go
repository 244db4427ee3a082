package sqlstore

import (
	"database/sql"
	"time"
)

// Replay is a replay job's row.
type Replay struct {
	Seq            int64
	ID             string
	Tenant         string
	Subscription   int64
	SubscriptionID string
	// Request is the pipeline's own description of the job.
	Request string
	Status  string
	// Steps counts the changes to the row, for compare-and-swap.
	Steps                    int64
	Cursor                   Position
	Total, Processed, Failed int64
	Error                    string
	CreatedAt, EndedAt       time.Time
}

const selectReplay = `SELECT r.seq, r.id, n.name, r.subscription, s.id, r.request, r.status, r.steps, r.cursor_major, r.cursor_minor,
		r.total, r.processed, r.failed, r.error, r.created_at, r.ended_at
	FROM xrn_replays r JOIN xrn_names n ON n.id = r.tenant JOIN xrn_subscriptions s ON s.seq = r.subscription `

func scanReplay(rows *sql.Rows, r *Replay) error {
	return rows.Scan(&r.Seq, &r.ID, &r.Tenant, &r.Subscription, &r.SubscriptionID, &r.Request, &r.Status, &r.Steps, &r.Cursor.At, &r.Cursor.Seq,
		&r.Total, &r.Processed, &r.Failed, &r.Error, moment{&r.CreatedAt}, moment{&r.EndedAt})
}

// InsertReplay stores a new job.
func (t *Tx) InsertReplay(r Replay) error {
	t.wakes = true
	_, err := t.exec(`INSERT INTO xrn_replays (id, tenant, subscription, request, status, cursor_major, cursor_minor, total, failed, created_at)
		VALUES (?, (SELECT tenant FROM xrn_subscriptions WHERE seq = ?), ?, ?, ?, ?, ?, ?, ?, ?)`,
		r.ID, r.Subscription, r.Subscription, r.Request, r.Status, r.Cursor.At, r.Cursor.Seq, r.Total, r.Failed, millis(r.CreatedAt))
	return err
}

// Replay finds a job, or returns ErrNoRow.
func (t *Tx) Replay(id string) (Replay, error) {
	return one(t, scanReplay, selectReplay+"WHERE r.id = ?", id)
}

// Replays lists a tenant's jobs, newest first, for one subscription unless that is 0.
func (t *Tx) Replays(tenant string, subscription, before int64, limit int) ([]Replay, error) {
	id, err := t.lookup(tenantName(tenant))
	if err != nil {
		return nil, err
	}
	return all(t, scanReplay, selectReplay+"WHERE r.tenant = ? AND r.seq < ? AND CAST(? AS BIGINT) IN (0, r.subscription) ORDER BY r.seq DESC LIMIT ?",
		id, before, subscription, limit)
}

// OpenReplays lists the jobs that have not ended, oldest first.
func (t *Tx) OpenReplays() ([]Replay, error) {
	return all(t, scanReplay, selectReplay+"WHERE r.ended_at = 0 ORDER BY r.seq")
}

// StepReplay saves a job, or returns ErrSuperseded if its row has changed since
// it was read.
func (t *Tx) StepReplay(r *Replay) error {
	n, err := t.exec(`UPDATE xrn_replays SET steps = steps + 1, status = ?, cursor_major = ?, cursor_minor = ?,
		total = ?, processed = ?, failed = ?, error = ?, ended_at = ? WHERE seq = ? AND steps = ?`,
		r.Status, r.Cursor.At, r.Cursor.Seq, r.Total, r.Processed, r.Failed, r.Error, millis(r.EndedAt), r.Seq, r.Steps)
	if err == nil && n == 0 {
		return ErrSuperseded
	}
	r.Steps++
	return err
}

// LastEvent returns the highest seq that the log has given out.
func (t *Tx) LastEvent() (int64, error) {
	return one(t, column[int64], "SELECT last_event FROM xrn_state WHERE id = 1")
}
