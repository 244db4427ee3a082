package sqlstore

import (
	"context"
	"database/sql"
	"fmt"
	"sync"
	"time"
)

// txTimeout ends a PostgreSQL transaction whose connection has gone silent.
const txTimeout = time.Minute

// txSettings starts every PostgreSQL transaction. The name lets other nodes end
// the transactions of one that froze while holding locks, and the timeout does
// the same for a lost connection. The rest pins the planner to index look-ups,
// which every query here is written for: these tables go from empty to huge
// faster than their statistics do.
const txSettings = `SELECT set_config('application_name', $1, true),
	set_config('idle_in_transaction_session_timeout', '30s', true),
	set_config('enable_seqscan', 'off', true), set_config('enable_bitmapscan', 'off', true),
	set_config('enable_hashjoin', 'off', true), set_config('enable_mergejoin', 'off', true),
	set_config('jit', 'off', true)`

const applicationPrefix = "xrnotify "

// conn is what statements run on.
type conn interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

// Tx is a transaction. It is not safe for concurrent use.
type Tx struct {
	db   *DB
	ctx  context.Context
	conn conn
	// end commits or rolls back; it is nil once that has happened.
	end func(commit bool) error

	// What is gathered during the transaction and written once, at its end.
	state    *state
	tallies  map[tallyKey]*Tally
	newNames map[name]int64
	wakes    bool
	after    []func()
}

// durability is a value of SQLite's synchronous pragma.
type durability string

const (
	flushed   durability = "FULL"
	unflushed durability = "NORMAL"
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
	return &Tx{db: db, ctx: ctx, conn: db.writes, end: func(commit bool) (err error) {
		defer func() { <-db.writerTurn }()
		if commit {
			if _, err = db.writes.ExecContext(ctx, "COMMIT"); err == nil {
				return nil
			}
		}
		// This fails, harmlessly, when SQLite has rolled back by itself.
		_, _ = db.writes.ExecContext(ctx, "ROLLBACK")
		return err
	}}, nil
}

func (db *DB) beginPostgres(ctx context.Context, mode durability) (*Tx, error) {
	ctx, cancel := context.WithTimeout(ctx, txTimeout)
	sqlTx, err := db.base.DB.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelReadCommitted})
	if err != nil {
		cancel()
		return nil, err
	}
	tx := &Tx{db: db, ctx: ctx, conn: sqlTx, end: func(commit bool) error {
		defer cancel()
		if commit {
			return sqlTx.Commit()
		}
		return sqlTx.Rollback()
	}}
	settings := txSettings
	if mode == unflushed {
		settings += ", set_config('synchronous_commit', 'off', true)"
	}
	if _, err := sqlTx.ExecContext(ctx, settings, applicationPrefix+db.Node()); err != nil {
		tx.rollback()
		return nil, err
	}
	return tx, nil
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
		if _, err := t.exec("NOTIFY " + Channel); err != nil {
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
		t.db.names.Store(n, id)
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

// statements runs queries on SQLite, preparing each only once.
type statements struct {
	preparer interface {
		PrepareContext(ctx context.Context, query string) (*sql.Stmt, error)
	}
	prepared sync.Map
}

func (s *statements) prepare(ctx context.Context, query string) (*sql.Stmt, error) {
	if stmt, ok := s.prepared.Load(query); ok {
		return stmt.(*sql.Stmt), nil
	}
	stmt, err := s.preparer.PrepareContext(ctx, query)
	if err != nil {
		return nil, err
	}
	if first, raced := s.prepared.LoadOrStore(query, stmt); raced {
		return first.(*sql.Stmt), stmt.Close()
	}
	return stmt, nil
}

func (s *statements) ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error) {
	stmt, err := s.prepare(ctx, query)
	if err != nil {
		return nil, err
	}
	return stmt.ExecContext(ctx, args...)
}

func (s *statements) QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	stmt, err := s.prepare(ctx, query)
	if err != nil {
		return nil, err
	}
	return stmt.QueryContext(ctx, args...)
}

func (s *statements) close() {
	for _, stmt := range s.prepared.Range {
		_ = stmt.(*sql.Stmt).Close() // closing the connection reports what matters
	}
}
