// Package sqlstore is the pipeline's one SQL implementation. Its operations are
// methods of [Tx], which the pipeline composes inside [DB.Read] and [DB.Write].
//
// On PostgreSQL, locks are taken in this order, which rules out deadlocks: the
// state row, subscriptions by seq, deliveries, tallies by key.
package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/store"
)

// ErrNoRow is returned by a look-up that finds nothing.
var ErrNoRow = sql.ErrNoRows

// Channel is the PostgreSQL channel on which nodes wake each other.
const Channel = "xrn_changed"

// DB is an open store.
type DB struct {
	base     *store.Database
	postgres bool
	queries  sync.Map // query text → the same in this dialect
	names    sync.Map // name → its committed id

	// SQLite has one writer, so we queue for it here and not in its busy handler.
	writerTurn chan struct{}
	writer     *sql.Conn
	writerMode durability
	writes     *statements
	reads      *statements

	// reserved is PostgreSQL's connection for WriteAhead.
	reservedTurn sync.Mutex
	reserved     *sql.Conn

	node      atomic.Pointer[string]
	clockSkew atomic.Int64
	changed   func()
}

// New wraps an open database. It calls changed after each commit that may give
// some stage work.
func New(ctx context.Context, base *store.Database, changed func()) (*DB, error) {
	db := &DB{base: base, changed: changed, postgres: base.Dialect == store.PostgreSQL}
	db.node.Store(new(""))
	switch {
	case db.postgres:
		return db, nil
	case base.Dialect != store.SQLite:
		return nil, fmt.Errorf("the store has the unknown dialect %q", base.Dialect)
	case base.Lock == nil:
		return nil, errors.New("an SQLite store must have a Lock")
	}
	writer, err := base.DB.Conn(ctx)
	if err != nil {
		return nil, err
	}
	db.writer, db.writerTurn = writer, make(chan struct{}, 1)
	db.writes, db.reads = &statements{preparer: writer}, &statements{preparer: base.DB}
	// A long WAL writes a busy page back once for many commits.
	_, err = writer.ExecContext(ctx, `PRAGMA cache_size = -6000; PRAGMA temp_store = MEMORY;
		PRAGMA wal_autocheckpoint = 8000; PRAGMA journal_size_limit = 67108864`)
	if err != nil {
		return nil, errors.Join(err, writer.Close())
	}
	return db, nil
}

// Close closes the database, after the write in progress.
func (db *DB) Close() error {
	if db.postgres {
		db.reservedTurn.Lock()
		defer db.reservedTurn.Unlock()
		db.dropReserved()
		return db.base.Close()
	}
	db.writerTurn <- struct{}{}
	defer func() { <-db.writerTurn }()
	db.writes.close()
	db.reads.close()
	return errors.Join(db.writer.Close(), db.base.Close())
}

// Now is the time on the database's clock, as of the last heartbeat, so that
// nodes agree on what is due.
func (db *DB) Now() time.Time { return time.Now().Add(time.Duration(db.clockSkew.Load())) }

// Read runs fn without writing. Each statement sees what was committed before it.
func (db *DB) Read(ctx context.Context, fn func(*Tx) error) error {
	if !db.postgres {
		return fn(&Tx{db: db, ctx: ctx, conn: db.reads})
	}
	return db.Write(ctx, fn)
}

// Write runs fn in a transaction, and commits it if fn returns nil.
func (db *DB) Write(ctx context.Context, fn func(*Tx) error) error { return db.write(ctx, flushed, fn) }

// WriteUnflushed is Write without the wait for the disk. A power loss can undo
// the transaction, whole, until any later Write commits. It is for work that
// would then simply be done again.
func (db *DB) WriteUnflushed(ctx context.Context, fn func(*Tx) error) error {
	return db.write(ctx, unflushed, fn)
}

func (db *DB) write(ctx context.Context, mode durability, fn func(*Tx) error) error {
	tx, err := db.begin(ctx, mode)
	if err != nil {
		return err
	}
	return tx.run(fn)
}

// WriteAhead is Write for a PostgreSQL node's membership, on a connection kept for
// that. The pool can fill up with transactions that wait for a frozen node, and
// it takes a heartbeat to free them.
func (db *DB) WriteAhead(ctx context.Context, fn func(*Tx) error) (err error) {
	db.reservedTurn.Lock()
	defer db.reservedTurn.Unlock()
	if db.reserved == nil {
		if db.reserved, err = db.base.DB.Conn(ctx); err != nil {
			return err
		}
	}
	tx, err := db.beginOn(ctx, db.reserved, flushed)
	if err == nil {
		err = tx.run(fn)
	}
	if err != nil {
		db.dropReserved()
	}
	return err
}

func (db *DB) dropReserved() {
	if db.reserved != nil {
		_ = db.reserved.Close() // a broken connection is closed already
		db.reserved = nil
	}
}

// Get is [DB.Read] for a function with a result.
func Get[T any](ctx context.Context, db *DB, fn func(*Tx) (T, error)) (result T, err error) {
	err = db.Read(ctx, func(tx *Tx) (err error) {
		result, err = fn(tx)
		return err
	})
	return result, err
}

// Change is [DB.Write] for a function with a result.
func Change[T any](ctx context.Context, db *DB, fn func(*Tx) (T, error)) (result T, err error) {
	err = db.Write(ctx, func(tx *Tx) (err error) {
		result, err = fn(tx)
		return err
	})
	return result, err
}

// Checkpoint copies SQLite's write-ahead log into the file, beside the writer.
func (db *DB) Checkpoint(ctx context.Context) (err error) {
	if !db.postgres {
		_, err = db.base.DB.ExecContext(ctx, "PRAGMA wal_checkpoint(PASSIVE)")
	}
	return err
}

// Scrub rewrites an SQLite file, so that no free page or old WAL frame keeps
// what has been overwritten.
func (db *DB) Scrub(ctx context.Context) error {
	if db.postgres {
		return nil
	}
	db.writerTurn <- struct{}{}
	defer func() { <-db.writerTurn }()
	db.writerMode = flushed
	_, err := db.writer.ExecContext(ctx, `PRAGMA synchronous = FULL; PRAGMA temp_store = FILE; VACUUM;
		PRAGMA temp_store = MEMORY; PRAGMA wal_checkpoint(TRUNCATE)`)
	return err
}
