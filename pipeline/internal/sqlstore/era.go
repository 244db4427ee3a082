package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// An era is a time in which the database has kept all that this process has seen
// of it. It ends when another server answers, or the same one after a restart or a
// restore, or when a counter has gone back. Whatever was read in an earlier era may
// never have happened, and its seqs and ids may since have been given to other rows.
type era struct {
	number int64
	server string
	ctx    context.Context
	end    context.CancelFunc
	// names holds each name's committed id.
	names sync.Map
	// seen is the furthest that the counters have been, under the DB's eraMu.
	seen counters
}

func newEra(number int64, server string) *era {
	e := &era{number: number, server: server}
	e.ctx, e.end = context.WithCancel(context.Background())
	return e
}

// counters are the columns of the state row that only ever rise.
type counters struct{ revision, lastEvent, lastDelivery int64 }

func (c counters) raisedTo(d counters) counters {
	return counters{max(c.revision, d.revision), max(c.lastEvent, d.lastEvent), max(c.lastDelivery, d.lastDelivery)}
}

// identity is who answered a transaction's first statement.
type identity struct {
	database, server string
	counters
}

var errOtherDatabase = errors.New("the address now leads to another database than the one that this process started on, so nothing is accepted or sent: " +
	"lead it back, or restart to use the new one")

// Era returns the present era.
func (db *DB) Era() model.Era {
	e, _ := db.known()
	return model.Era{Number: e.number, Context: e.ctx}
}

// Era returns the number of the era in which the transaction runs.
func (t *Tx) Era() int64 { return t.era.number }

func (db *DB) known() (*era, counters) {
	db.eraMu.Lock()
	defer db.eraMu.Unlock()
	return db.era, db.era.seen
}

func (db *DB) sawCounters(e *era, c counters) {
	db.eraMu.Lock()
	defer db.eraMu.Unlock()
	e.seen = e.seen.raisedTo(c)
}

// recognise returns the era of an answer, given what was known before asking.
func (db *DB) recognise(was *era, seen counters, found identity) (*era, error) {
	db.eraMu.Lock()
	defer db.eraMu.Unlock()
	if db.id == "" {
		db.id, db.era.server = found.database, found.server
	}
	// A copy that was made before the first start has our id, and nothing else.
	if found.database != db.id || (found.counters == counters{} && seen != counters{}) {
		db.foreign = true
		return nil, errOtherDatabase
	}
	wentBack := found.raisedTo(seen) != found.counters
	switch changed := wentBack || found.server != was.server; {
	case db.era != was && (!changed || found.server != db.era.server || found.server == was.server):
		return nil, errors.New("the database changed while a transaction began")
	case db.era != was: // another transaction was first to notice
	case changed:
		was.end()
		db.era = newEra(was.number+1, found.server)
		if wentBack {
			db.log.Error("the database has gone back to an earlier state, as after a restore, or a failover to a replica that was behind. " +
				"Events published since then are gone, and changes to webhooks and keys are undone, revocations too; ledgers are read again")
		} else {
			db.log.Warn("the database server has been restarted, replaced or restored; reading everything afresh")
		}
	}
	db.foreign, db.era.seen = false, db.era.seen.raisedTo(found.counters)
	return db.era, nil
}

// identifySQLite checks that the files are still ours, and sets the era.
func (t *Tx) identifySQLite() error {
	if err := t.db.checkFiles(); err != nil {
		return err
	}
	now := time.Now()
	t.db.clock.observe(now, now)
	was, seen := t.db.known()
	found, err := one(t, func(rows *sql.Rows, i *identity) error {
		return rows.Scan(&i.database, &i.revision, &i.lastEvent, &i.lastDelivery)
	}, "SELECT database_id, revision, last_event, newest_delivery FROM xrn_state WHERE id = 1")
	if err == nil {
		t.era, err = t.db.recognise(was, seen, found)
	}
	return stateRowError(err)
}

// stateRowError keeps an emptied database from passing for one that lacks some row.
func stateRowError(err error) error {
	if errors.Is(err, model.ErrNoRow) {
		return errors.New("the table xrn_state has been emptied, so nothing is accepted or sent: restore the database")
	}
	return err
}

func (db *DB) checkFiles() error {
	if db.base.Check != nil {
		if err := db.base.Check(); err != nil {
			return fmt.Errorf("%w: %w", model.ErrFatal, err)
		}
	}
	return nil
}

// openPostgres starts every PostgreSQL transaction, so that none runs on a
// database that has not been recognised. Another node may have raised the counters
// since they went back, so it also asks when the server started, and which
// transaction wrote a row that only a restore writes again.
//
// The name lets other nodes end the transactions of one that froze while holding
// locks, and the timeout does the same for a lost connection. A commit waits for
// the disk whatever the database's default is. The rest pins the planner to index
// look-ups, which every query here is written for: these tables go from empty to
// huge faster than their statistics do.
const openPostgres = `SELECT database_id, revision, last_event, newest_delivery,
		concat_ws(' ', extract(epoch FROM pg_postmaster_start_time()), tableoid, (SELECT oid FROM pg_database WHERE datname = current_database()),
			(SELECT xmin FROM xrn_migrations ORDER BY id LIMIT 1)),
		` + dbClock + `, current_setting('transaction_read_only') = 'on',
		concat(set_config('application_name', ?, true), set_config('idle_in_transaction_session_timeout', '30s', true),
			set_config('synchronous_commit', CASE WHEN ? = 1 THEN 'off' ELSE ` + flushedCommit + ` END, true),
			set_config('enable_seqscan', 'off', true), set_config('enable_bitmapscan', 'off', true),
			set_config('enable_hashjoin', 'off', true), set_config('enable_mergejoin', 'off', true), set_config('jit', 'off', true))
	FROM xrn_state WHERE id = 1`

const flushedCommit = "replace(current_setting('synchronous_commit'), 'off', 'on')"

var errReadOnly = errors.New("the database is read-only; reconnecting until its address leads to a server that takes writes")

func (t *Tx) identifyPostgres(mode durability) error {
	was, seen := t.db.known()
	var now int64
	var readOnly bool
	asked := time.Now()
	found, err := one(t, func(rows *sql.Rows, i *identity) error {
		return rows.Scan(&i.database, &i.revision, &i.lastEvent, &i.lastDelivery, &i.server, &now, &readOnly, new(sql.RawBytes))
	}, openPostgres, applicationPrefix+t.db.Node(), mode == unflushed)
	if err != nil {
		return stateRowError(err)
	}
	if readOnly && mode != reading {
		t.db.Reconnect()
		return errReadOnly
	}
	if found.server != was.server {
		if err := t.checkWhole(); err != nil {
			return err
		}
	}
	if t.era, err = t.db.recognise(was, seen, found); t.era != was {
		t.db.Reconnect() // the pool may hold connections to both
	}
	if err == nil {
		t.db.clock.observe(time.UnixMilli(now), asked)
	}
	return err
}

// checkWhole refuses a database that is being restored, where ledgers would be
// routed to the webhooks that happen to be back. A restore gives a table its keys
// after its rows.
func (t *Tx) checkWhole() error {
	const keyed = "state source names types queue subscriptions accounts targets stamps events event_terms unindexed ledgers published " +
		"deliveries attempts tallies replays quarantine keys nodes packs gaps spans notes proofs pieces"
	missing, err := all(t, column[string], `SELECT name FROM (SELECT 'xrn_' || unnest(string_to_array(?, ' ')) || '_pkey' UNION ALL SELECT 'xrn_events_id') indexes (name)
		WHERE to_regclass(name) IS NULL`, keyed)
	if err == nil && len(missing) > 0 {
		return fmt.Errorf("the database is being restored, or a restore was cut short: it lacks the index %s, so nothing is accepted or sent", missing[0])
	}
	return err
}

// Reconnect gives up the pool's connections, so that the address is followed anew.
func (db *DB) Reconnect() {
	if db.base.Reconnect != nil {
		db.reconnects.Do(db.base.Reconnect)
	}
}
