// Package sqlstore is the pipeline's one SQL implementation. Its operations are
// methods of [Tx]. A duty declares an interface with those that it needs, and is
// given the database through [As].
//
// On PostgreSQL, locks are taken in this order, which rules out deadlocks: the
// state row, subscriptions by seq, deliveries, tallies by key.
package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/xrnotifyd/xrnotify/pipeline/store"
)

// channel is the PostgreSQL channel on which nodes wake each other.
const channel = "xrn_changed"

// DB is an open store.
type DB struct {
	base     *store.Database
	postgres bool
	queries  sync.Map // query text → the same in this dialect
	log      *slog.Logger
	clock    clock
	zip      zip

	eraMu sync.Mutex
	era   *era
	// id is the database's, and foreign says that another was last to answer.
	id         string
	foreign    bool
	reconnects rate.Sometimes

	// SQLite has one writer, so we queue for it here and not in its busy handler.
	writerTurn chan struct{}
	writer     *sql.Conn
	writerMode durability
	writes     *statements
	reads      *statements
	// library tells our copy of SQLite from any other in the process.
	library string

	// reserved is PostgreSQL's connection for WriteAhead, which was taken in reservedIn.
	reservedTurn sync.Mutex
	reserved     *sql.Conn
	reservedIn   *era

	node    atomic.Pointer[string]
	changed func()
}

// New wraps an open database, and takes over closing it. It calls changed after
// each commit that may give some duty work.
func New(ctx context.Context, base *store.Database, log *slog.Logger, changed func()) (*DB, error) {
	db := &DB{base: base, log: log, changed: changed, postgres: base.Dialect == store.PostgreSQL, zip: newZip(), era: newEra(1, "")}
	db.clock.start, db.reconnects.Interval = time.Now(), time.Second
	db.node.Store(new(""))
	if err := db.openSQLite(ctx); err != nil {
		return nil, errors.Join(err, base.Close())
	}
	upgrading := false
	err := db.Read(ctx, func(tx *Tx) (err error) {
		if _, err = tx.Pulse(); err == nil {
			upgrading, err = one(tx, column[bool], "SELECT old_gaps = 1 FROM xrn_state WHERE id = 1")
		}
		return err
	})
	if err == nil && upgrading {
		err = db.Write(ctx, (*Tx).noteOldGaps)
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

const selectLibrary = "SELECT sqlite_source_id() || group_concat(compile_options) FROM pragma_compile_options"

func (db *DB) openSQLite(ctx context.Context) (err error) {
	switch {
	case db.postgres:
		return nil
	case db.base.Dialect != store.SQLite:
		return fmt.Errorf("the store has the unknown dialect %q", db.base.Dialect)
	case db.base.Lock == nil:
		return errors.New("an SQLite store must have a Lock")
	}
	if db.writer, err = db.base.DB.Conn(ctx); err != nil {
		return err
	}
	db.writerTurn, db.writes, db.reads = make(chan struct{}, 1), &statements{preparer: db.writer}, &statements{preparer: db.base.DB}
	// A long WAL writes a busy page back once for many commits.
	_, err = db.writer.ExecContext(ctx, `PRAGMA cache_size = -3000; PRAGMA temp_store = MEMORY;
		PRAGMA wal_autocheckpoint = 8000; PRAGMA journal_size_limit = 67108864`)
	if err == nil {
		err = db.writer.QueryRowContext(ctx, selectLibrary).Scan(&db.library)
	}
	if err != nil {
		return errors.Join(err, db.writer.Close())
	}
	return nil
}

// Shared reports whether other nodes may run on the database.
func (db *DB) Shared() bool { return db.base.Lock == nil }

// Lock keeps other pipelines from running on a database that is not shared.
func (db *DB) Lock() (unlock func() error, _ error) {
	if db.Shared() {
		return func() error { return nil }, nil
	}
	return db.base.Lock()
}

// Listens reports whether Listen hears of the commits of other processes.
func (db *DB) Listens() bool { return db.base.Listen != nil }

// Listen passes on their wake-ups until ctx or the era ends, or the connection fails.
func (db *DB) Listen(ctx context.Context, wake func()) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(db.Era(), cancel)()
	return db.base.Listen(ctx, channel, wake)
}

// Probe returns nil if the database answers, is the one that we know, and takes writes.
func (db *DB) Probe(ctx context.Context) error {
	if db.postgres {
		return db.Write(ctx, func(*Tx) error { return nil })
	}
	return db.Read(ctx, (*Tx).identifySQLite)
}

// Read runs fn without writing. Each statement sees what was committed before it.
func (db *DB) Read(ctx context.Context, fn func(*Tx) error) error {
	if db.postgres {
		return db.write(ctx, reading, fn)
	}
	era, _ := db.known()
	return fn(&Tx{db: db, era: era, ctx: ctx, conn: db.reads})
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
	if now, _ := db.known(); now != db.reservedIn { // it may lead to a former primary
		db.dropReserved()
		db.reservedIn = now
	}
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
