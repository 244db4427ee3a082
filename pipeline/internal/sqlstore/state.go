package sqlstore

import (
	"database/sql"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// state is the row whose lock puts all changes of subscriptions, events and
// deliveries in one order. Ids are handed out under it, so a reader that has
// seen an id has seen every lower one, and a dump needs no sequences.
type state struct {
	counters
	dirty bool
}

// Lock takes the state row until the transaction ends, and returns the revision
// of the last change to any subscription.
func (t *Tx) Lock() (revision int64, _ error) {
	if t.state == nil {
		s, err := one(t, func(rows *sql.Rows, s *state) error {
			return rows.Scan(&s.revision, &s.lastEvent, &s.lastDelivery)
		}, "SELECT revision, last_event, newest_delivery FROM xrn_state WHERE id = 1 {lock}")
		if err != nil {
			return 0, err
		}
		t.state = &s
	}
	return t.state.revision, nil
}

// next advances one of the state's counters, to at least floor.
func (t *Tx) next(counter *int64, floor int64) int64 {
	*counter = max(*counter+1, floor)
	t.state.dirty, t.wakes = true, true
	return *counter
}

// nextRevision holds the time too, so that none is used again after a failover.
func (t *Tx) nextRevision() (int64, error) {
	if _, err := t.Lock(); err != nil {
		return 0, err
	}
	return t.next(&t.state.revision, model.FirstID(t.db.Now())), nil
}

func (t *Tx) saveState() error {
	if t.state == nil || !t.state.dirty {
		return nil
	}
	_, err := t.exec("UPDATE xrn_state SET revision = ?, last_event = ?, newest_delivery = ? WHERE id = 1",
		t.state.revision, t.state.lastEvent, t.state.lastDelivery)
	return err
}

// Pulse reads the pulse.
func (t *Tx) Pulse() (p model.Pulse, err error) {
	if !t.db.postgres {
		if err := t.identifySQLite(); err != nil {
			return p, err
		}
	}
	return one(t, func(rows *sql.Rows, p *model.Pulse) error {
		return rows.Scan(&p.Revision, &p.LastDelivery, &p.SourceMoves, &p.FirstLedger, &p.Queued, &p.Replaying, &p.Alerting)
	}, `SELECT revision, newest_delivery, (SELECT moves FROM xrn_source WHERE id = 1), (SELECT first_ledger FROM xrn_source WHERE id = 1),
		EXISTS (SELECT id FROM xrn_queue), EXISTS (SELECT seq FROM xrn_replays WHERE ended_at = 0), EXISTS (SELECT seq FROM xrn_alerts)
		FROM xrn_state WHERE id = 1`)
}

// KeyCheck returns the value by which the encryption key is recognised, or nil
// if secrets are not encrypted.
func (t *Tx) KeyCheck() ([]byte, error) {
	return one(t, column[[]byte], "SELECT key_check FROM xrn_state WHERE id = 1")
}

// SetKeyCheck stores what KeyCheck returns.
func (t *Tx) SetKeyCheck(check []byte) error {
	_, err := t.exec("UPDATE xrn_state SET key_check = ? WHERE id = 1", check)
	return err
}

// moment scans Unix milliseconds into a time, with 0 for the zero time.
type moment struct{ into *time.Time }

func (m moment) Scan(src any) error {
	if ms, _ := src.(int64); ms != 0 {
		*m.into = time.UnixMilli(ms).UTC()
	}
	return nil
}

// millis is the reverse of moment.
func millis(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixMilli()
}
