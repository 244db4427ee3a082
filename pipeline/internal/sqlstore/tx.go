package sqlstore

import (
	"context"
	"database/sql"
	"fmt"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// A PostgreSQL transaction is given up when one statement takes statementTimeout,
// as on a connection that has gone silent. The whole may take longer.
const (
	statementTimeout = time.Minute
	keepAliveAfter   = 5 * time.Second
)

const applicationPrefix = "xrnotify "

// conn is what statements run on.
type conn interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

// Tx is a transaction. It is not safe for concurrent use.
type Tx struct {
	db   *DB
	era  *era
	ctx  context.Context
	conn conn
	// end commits or rolls back; it is nil once that has happened.
	end func(commit bool) error
	// These two are for PostgreSQL only.
	watchdog *time.Timer
	spokeAt  time.Time

	// What is gathered during the transaction and written once, at its end.
	state    *state
	tallies  map[tallyKey]*model.Tally
	newNames map[name]int64
	wakes    bool
	after    []func()
}

// durability is a value of SQLite's synchronous pragma.
type durability string

const (
	flushed   durability = "FULL"
	unflushed durability = "NORMAL"
	reading   durability = "" // for PostgreSQL only
)

func (db *DB) begin(ctx context.Context, mode durability) (*Tx, error) {
	begin := db.beginSQLite
	if db.postgres {
		begin = db.beginPostgres
	}
	tx, err := begin(ctx, mode)
	if err != nil {
		return nil, fmt.Errorf("begin a transaction: %w", err)
	}
	return tx, nil
}

func (db *DB) beginSQLite(ctx context.Context, mode durability) (*Tx, error) {
	select {
	case db.writerTurn <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	// Transactions are short, and the driver spends a goroutine on each
	// statement that can be cancelled.
	ctx = context.WithoutCancel(ctx)
	var err error
	if db.writerMode != mode {
		db.writerMode = "" // unknown, should this fail
		if _, err = db.writer.ExecContext(ctx, "PRAGMA synchronous = "+string(mode)); err == nil {
			db.writerMode = mode
		}
	}
	if err == nil {
		_, err = db.writes.ExecContext(ctx, "BEGIN IMMEDIATE")
	}
	if err != nil {
		<-db.writerTurn
		return nil, err
	}
	tx := &Tx{db: db, ctx: ctx, conn: db.writes, end: func(commit bool) (err error) {
		defer func() { <-db.writerTurn }()
		if commit {
			if _, err = db.writes.ExecContext(ctx, "COMMIT"); err == nil {
				return db.checkFiles() // a commit to a deleted file succeeds
			}
		}
		// This fails, harmlessly, when SQLite has rolled back by itself.
		_, _ = db.writes.ExecContext(ctx, "ROLLBACK")
		return err
	}}
	if err := tx.identifySQLite(); err != nil {
		tx.rollback()
		return nil, err
	}
	return tx, nil
}

func (db *DB) beginPostgres(ctx context.Context, mode durability) (*Tx, error) {
	return db.beginOn(ctx, db.base.DB, mode)
}

type beginner interface {
	BeginTx(context.Context, *sql.TxOptions) (*sql.Tx, error)
}

func (db *DB) beginOn(ctx context.Context, on beginner, mode durability) (*Tx, error) {
	ctx, cancel := context.WithCancel(ctx)
	watchdog := time.AfterFunc(statementTimeout, cancel)
	sqlTx, err := on.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelReadCommitted})
	if err != nil {
		watchdog.Stop()
		cancel()
		return nil, err
	}
	tx := &Tx{db: db, ctx: ctx, conn: sqlTx, watchdog: watchdog, spokeAt: time.Now(), end: func(commit bool) error {
		defer cancel()
		defer watchdog.Stop()
		if commit {
			return sqlTx.Commit()
		}
		return sqlTx.Rollback()
	}}
	if err := tx.identifyPostgres(mode); err != nil {
		tx.rollback()
		return nil, err
	}
	return tx, nil
}

// speak is called before each statement.
func (t *Tx) speak() {
	if t.watchdog != nil {
		t.watchdog.Reset(statementTimeout)
		t.spokeAt = time.Now()
	}
}

// KeepAlive is for long work between two statements, which the server would
// otherwise take for a lost connection. It is nearly always free.
func (t *Tx) KeepAlive() (err error) {
	if t.watchdog != nil && time.Since(t.spokeAt) > keepAliveAfter {
		_, err = t.exec("SELECT 1")
	}
	return err
}

// run commits if fn returns nil.
func (t *Tx) run(fn func(*Tx) error) error {
	defer t.rollback()
	if err := fn(t); err != nil {
		return err
	}
	return t.commit()
}

func (t *Tx) rollback() {
	if t.end != nil {
		_ = t.end(false) // the caller has the error that led here
		t.end = nil
	}
}

func (t *Tx) commit() error {
	defer t.rollback()
	if err := t.saveState(); err != nil {
		return err
	}
	if t.wakes && t.db.postgres {
		if _, err := t.exec("NOTIFY " + channel); err != nil {
			return err
		}
	}
	// Last, because every node wants these rows.
	if err := t.saveTallies(); err != nil {
		return err
	}
	end := t.end
	t.end = nil
	if err := end(true); err != nil {
		return fmt.Errorf("commit: %w", err)
	}
	for n, id := range t.newNames {
		t.era.names.Store(n, id)
	}
	if t.state != nil {
		t.db.sawCounters(t.era, t.state.counters)
	}
	for _, fn := range t.after {
		fn()
	}
	if t.wakes {
		t.db.changed()
	}
	return nil
}

// AfterCommit has fn called if the transaction commits.
func (t *Tx) AfterCommit(fn func()) { t.after = append(t.after, fn) }

func (t *Tx) now() int64 { return t.db.Now().UnixMilli() }
