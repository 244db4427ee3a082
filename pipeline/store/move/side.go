package move

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/store"
	"github.com/xrnotifyd/xrnotify/pipeline/store/internal/migrate"
)

// side is one of the two databases.
type side struct {
	db       *store.Database
	schema   migrate.Schema
	postgres bool
	// conn has one transaction for the whole move. It holds the locks, and on the
	// target all the rows.
	conn   *sql.Conn
	unlock func() error
}

func open(ctx context.Context, s pipeline.Store, mustExist bool) (*side, error) {
	asIs := &migrate.AsIs{MustExist: mustExist}
	db, err := s.Open(asIs.Ask(ctx))
	if err != nil {
		return nil, err
	}
	if asIs.Schema.Files == nil {
		return nil, errors.Join(errors.New("only the stores of the sqlite and postgres packages can be moved"), db.Close())
	}
	conn, err := db.DB.Conn(ctx)
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return &side{db: db, schema: asIs.Schema, postgres: db.Dialect == store.PostgreSQL, conn: conn, unlock: func() error { return nil }}, nil
}

func (s *side) close() error {
	release(s.conn)
	return errors.Join(s.db.Close(), s.unlock())
}

// release undoes whatever has not been committed. It fails only if there is
// nothing to undo, or the connection is gone, which comes to the same.
func release(conn *sql.Conn) {
	_, _ = conn.ExecContext(context.Background(), "ROLLBACK")
	_ = conn.Close()
}

func exec(ctx context.Context, conn *sql.Conn, statement string) error {
	_, err := conn.ExecContext(ctx, statement)
	return err
}

// beginPostgres starts a transaction that no default of the server cuts short or
// loses. The wait for a lock gives the server time to notice a killed client.
const beginPostgres = `BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = '3s'; SET LOCAL synchronous_commit = on;
	SELECT set_config(name, '0', true) FROM pg_settings WHERE name IN ('statement_timeout', 'transaction_timeout', 'idle_in_transaction_session_timeout')`

// claim keeps pipelines and other moves from starting, and refuses a database on
// which one runs.
func (s *side) claim(ctx context.Context) error {
	if !s.postgres {
		unlock, err := s.db.Lock()
		if err == nil {
			s.unlock = unlock
		}
		return err
	}
	err := exec(ctx, s.conn, beginPostgres+"; SELECT pg_advisory_xact_lock("+migrate.MoveLock+")")
	if isLocked(err) {
		return errors.New("it is part of a move that is under way, or is both the source and the target")
	}
	return err
}

func isLocked(err error) bool {
	fault, ok := errors.AsType[*pgconn.PgError](err)
	return ok && fault.Code == "55P03" // lock_not_available
}

// freeze keeps everyone but conn from writing, until its transaction ends. On
// PostgreSQL that has begun.
func (s *side) freeze(ctx context.Context, conn *sql.Conn) (tables []string, _ error) {
	if !s.postgres {
		if err := exec(ctx, conn, "BEGIN IMMEDIATE"); err != nil {
			return nil, err
		}
		return s.tableNames(ctx, conn)
	}
	tables, err := s.tableNames(ctx, conn)
	if err != nil || len(tables) == 0 {
		return nil, err
	}
	hasNodes := slices.Contains(tables, nodesTable)
	if hasNodes { // first, since the lock would stop their heartbeats
		if err := awaitNoNodes(ctx, conn); err != nil {
			return nil, err
		}
	}
	if err = exec(ctx, conn, "LOCK TABLE "+quote(tables...)+" IN EXCLUSIVE MODE"); isLocked(err) {
		return nil, errors.New("another connection has a transaction open that has written to it: end that first")
	}
	if err == nil && hasNodes {
		var expires int64
		if expires, err = lastNodeExpires(ctx, conn); expires != 0 {
			err = errRunning
		}
	}
	return tables, err
}

var errRunning = errors.New("a pipeline is running on it: stop every node first")

// lastNodeExpires returns 0 if no node is alive. A row from far in the future was
// renewed by a clock that has since come back.
func lastNodeExpires(ctx context.Context, conn *sql.Conn) (at int64, _ error) {
	err := conn.QueryRowContext(ctx, "SELECT COALESCE(max(expires_at), 0) FROM "+nodesTable+
		" WHERE expires_at - extract(epoch FROM clock_timestamp()) * 1000 BETWEEN 0 AND 60000").Scan(&at)
	return at, err
}

// awaitNoNodes waits out the rows that killed nodes have left, and fails at the
// first heartbeat.
func awaitNoNodes(ctx context.Context, conn *sql.Conn) error {
	first, err := lastNodeExpires(ctx, conn)
	for latest := first; latest != 0 && err == nil; latest, err = lastNodeExpires(ctx, conn) {
		if latest > first {
			return errRunning
		}
		time.Sleep(100 * time.Millisecond) // the next query heeds ctx
	}
	return err
}

// holdAsSource freezes the database, and returns the version of its schema.
func (s *side) holdAsSource(ctx context.Context) (int64, error) {
	if err := s.claim(ctx); err != nil {
		return 0, err
	}
	if _, err := s.freeze(ctx, s.conn); err != nil {
		return 0, err
	}
	version, err := s.schema.Version(ctx, s.conn)
	if err != nil {
		return 0, err
	}
	if version == 0 {
		return 0, errors.New("no pipeline has ever run on it, so there is nothing to move")
	}
	return version, s.schema.Knows(s.db.DB, version)
}

// stillHeld fails if the locks have been lost, after which the copy may be behind.
func (s *side) stillHeld(ctx context.Context) error {
	err := exec(ctx, s.conn, "SELECT 1")
	if err == nil && s.db.Check != nil {
		err = s.db.Check()
	}
	if err != nil {
		return fmt.Errorf("the hold on the source was lost: %w", err)
	}
	return nil
}

// prepareAsTarget leaves the database marked as unfinished, with the tables of a
// version, and a transaction open for their rows.
func (s *side) prepareAsTarget(ctx context.Context, version int64) error {
	if err := s.claim(ctx); err != nil {
		return err
	}
	if err := s.clear(ctx); err != nil {
		return err
	}
	if err := s.schema.Build(ctx, s.db.DB, version); err != nil || s.postgres {
		return err
	}
	return exec(ctx, s.conn, "PRAGMA cache_size = -32000; BEGIN IMMEDIATE")
}

// clear replaces the tables, which must hold nothing worth keeping, by the mark of
// an unfinished move. It commits, so it has a connection of its own.
func (s *side) clear(ctx context.Context) error {
	conn, err := s.db.DB.Conn(ctx)
	if err != nil {
		return err
	}
	defer release(conn)
	if s.postgres {
		if err := exec(ctx, conn, beginPostgres); err != nil {
			return err
		}
	}
	tables, err := s.freeze(ctx, conn)
	if err != nil {
		return err
	}
	version, err := s.schema.Version(ctx, conn)
	if err == nil && version != migrate.Unfinished {
		if err = s.schema.Knows(s.db.DB, version); err == nil {
			err = refuseData(ctx, conn, tables)
		}
	}
	for i := 0; i < len(tables) && err == nil; i++ {
		err = exec(ctx, conn, "DROP TABLE "+quote(tables[i]))
	}
	if err == nil {
		err = s.schema.MarkUnfinished(ctx, conn)
	}
	if err != nil {
		return err
	}
	return exec(ctx, conn, "COMMIT")
}

func refuseData(ctx context.Context, conn *sql.Conn, tables []string) error {
	for _, name := range tables {
		query := "SELECT 1 FROM " + quote(name)
		if condition, ok := dataIn[name]; ok {
			query += " WHERE " + condition
		}
		var found bool
		if err := conn.QueryRowContext(ctx, "SELECT EXISTS ("+query+")").Scan(&found); err != nil {
			return err
		}
		if found {
			return fmt.Errorf("it already holds data, in %s, and was left untouched: name a new file or an empty database", name)
		}
	}
	return nil
}

// finish commits the rows and the version together.
func (s *side) finish(ctx context.Context, version int64) error {
	err := s.schema.MarkFinished(ctx, s.conn, version)
	if err == nil {
		err = exec(ctx, s.conn, "COMMIT")
	}
	if err != nil {
		return fmt.Errorf("commit the copy: %w", err)
	}
	return nil
}
