// Package postgres keeps a pipeline's state in PostgreSQL, where any number of
// nodes can share it: one follows the source, and all of them deliver.
//
// Every table's name starts with xrn_ and lives in the first schema of the
// search path, so the database can be the host's own.
package postgres

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"embed"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"github.com/xrnotifyd/xrnotify/pipeline/store"
	"github.com/xrnotifyd/xrnotify/pipeline/store/internal/migrate"
)

//go:embed migrations/*.sql
var migrations embed.FS

const (
	defaultConnections = 10
	connectTimeout     = 10 * time.Second
	// migrationLock is the advisory lock that nodes starting together queue on.
	migrationLock = 0x78726e5f6d6967
)

// Store is a PostgreSQL database, for pipeline.WithStore.
type Store struct {
	url  string
	pool *pgxpool.Pool
}

// URL returns the store at a postgres:// URL, or any connection string that
// pgx accepts. It uses up to 10 connections, or pool_max_conns, and one more to
// listen on. It works through a pooler in transaction mode, and among several
// hosts it chooses one that takes writes.
func URL(url string) *Store { return &Store{url: url} }

// Pool returns a store on the host's own pool, which stays open when the
// pipeline stops. The pipeline is held up whenever the pool is exhausted, so
// leave it at least four connections.
func Pool(pool *pgxpool.Pool) *Store { return &Store{pool: pool} }

// Open connects and migrates. The pipeline calls it.
func (s *Store) Open(ctx context.Context) (*store.Database, error) {
	pool, closePool, ours := s.pool, func() {}, newSockets()
	if pool == nil {
		var err error
		if pool, err = newPool(ctx, s.url, ours); err != nil {
			return nil, err
		}
		closePool = pool.Close
	}
	db := stdlib.OpenDBFromPool(pool)
	closeAll := func() error {
		defer closePool()
		return db.Close()
	}
	schema := migrate.Schema{
		Dialect:         goose.DialectPostgres,
		Files:           migrations,
		HasVersionTable: "SELECT to_regclass('" + migrate.VersionTable + "') IS NOT NULL",
		Lock:            func() (func() error, error) { return lockMigrations(ctx, pool) },
		Vacant:          func() error { return awaitVacant(ctx, db) },
	}
	var err error
	if asIs := migrate.AskedOf(ctx); asIs != nil {
		asIs.Schema = schema
	} else if err = refuseIfMoving(ctx, db); err == nil {
		err = schema.Up(ctx, db)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("open the PostgreSQL database %s: %w", pool.Config().ConnConfig.Database, err), closeAll())
	}
	return &store.Database{
		Dialect: store.PostgreSQL,
		DB:      db,
		Listen:  func(ctx context.Context, channel string, wake func()) error { return listen(ctx, pool, channel, wake) },
		Reconnect: func() {
			ours.hangUp()
			pool.Reset()
		},
		Close: closeAll,
	}, nil
}

// refuseIfMoving keeps a node from waiting for the move's locks, and then sending
// what the copy will send too.
func refuseIfMoving(ctx context.Context, db *sql.DB) error {
	var free bool
	if err := db.QueryRowContext(ctx, "SELECT pg_try_advisory_xact_lock_shared("+migrate.MoveLock+")").Scan(&free); err != nil || free {
		return err
	}
	return errors.New("it is part of a move that is under way")
}

func newPool(ctx context.Context, url string, ours *sockets) (*pgxpool.Pool, error) {
	plain, err := pgx.ParseConfig(url)
	if err != nil {
		// pgx quotes the string, and cannot always find the password in a broken one.
		return nil, errors.New("the PostgreSQL URL cannot be parsed: it should look like postgres://user:password@host:5432/database, with special characters percent-encoded")
	}
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, fmt.Errorf("read the pool settings in the PostgreSQL URL: %w", err)
	}
	if _, set := plain.RuntimeParams["pool_max_conns"]; !set {
		config.MaxConns = defaultConnections
	}
	if config.ConnConfig.ConnectTimeout == 0 {
		config.ConnConfig.ConnectTimeout = connectTimeout
	}
	if c := config.ConnConfig; c.ValidateConnect == nil && slices.ContainsFunc(c.Fallbacks, func(f *pgconn.FallbackConfig) bool { return f.Host != c.Host || f.Port != c.Port }) {
		c.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	}
	config.ConnConfig.DialFunc = ours.through(config.ConnConfig.DialFunc)
	suitPooler(config)
	pool, err := pgxpool.NewWithConfig(context.WithoutCancel(ctx), config)
	if err == nil {
		_ = pool.Ping(ctx) // it finds a pooler; any other fault comes again
	}
	return pool, err
}

// suitPooler has the pool prepare no named statements once it has met a pooler,
// whose servers' sessions are not ours from one transaction to the next.
func suitPooler(config *pgxpool.Config) {
	var met atomic.Bool
	config.BeforeConnect = func(_ context.Context, c *pgx.ConnConfig) error {
		if met.Load() && c.DefaultQueryExecMode == pgx.QueryExecModeCacheStatement {
			c.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
		}
		return nil
	}
	config.AfterConnect = func(ctx context.Context, conn *pgx.Conn) error {
		if conn.Config().DefaultQueryExecMode != pgx.QueryExecModeCacheStatement {
			return nil
		}
		pooled, err := isPooled(ctx, conn)
		if pooled {
			met.Store(true)
			return errors.New("the address has come to lead to a pooler; connecting again")
		}
		return err
	}
}

// isPooled tells a pooler by the process id that it makes up for each client.
func isPooled(ctx context.Context, conn *pgx.Conn) (bool, error) {
	var pid uint32
	err := conn.QueryRow(ctx, "SELECT pg_backend_pid()", pgx.QueryExecModeSimpleProtocol).Scan(&pid)
	return err == nil && pid != conn.PgConn().PID(), err
}

// takeConn takes a connection out of the pool for good, so that holding it
// starves nobody.
func takeConn(ctx context.Context, pool *pgxpool.Pool) (_ *pgx.Conn, release func() error, _ error) {
	pooled, err := pool.Acquire(ctx)
	if err != nil {
		return nil, nil, err
	}
	conn := pooled.Hijack()
	return conn, func() error {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		return conn.Close(ctx)
	}, nil
}

// lockMigrations holds its lock in a transaction, not a session, so that it
// works through a pooler.
func lockMigrations(ctx context.Context, pool *pgxpool.Pool) (func() error, error) {
	conn, release, err := takeConn(ctx, pool)
	if err != nil {
		return nil, err
	}
	if _, err := conn.Exec(ctx, fmt.Sprintf("BEGIN; SELECT pg_advisory_xact_lock(%d)", int64(migrationLock))); err != nil {
		return nil, errors.Join(fmt.Errorf("wait for another node's migration: %w", err), release())
	}
	return release, nil
}

// awaitVacant waits out the leases of nodes that were killed, and fails as soon as
// one is renewed.
func awaitVacant(ctx context.Context, db *sql.DB) error {
	const live = `SELECT COALESCE(max(expires_at), 0) FROM xrn_nodes
		WHERE expires_at - extract(epoch FROM clock_timestamp()) * 1000 BETWEEN 0 AND 60000`
	for last := int64(math.MaxInt64); ; {
		var until int64
		if err := db.QueryRowContext(ctx, live).Scan(&until); err != nil || until == 0 {
			return err
		}
		if until > last {
			return errors.New("a node of an earlier release is running on it, so it was left untouched: stop all of those, and start again to migrate it")
		}
		last = until
		time.Sleep(100 * time.Millisecond)
	}
}

func listen(ctx context.Context, pool *pgxpool.Pool, channel string, wake func()) error {
	conn, release, err := takeConn(ctx, pool)
	if err != nil {
		return err
	}
	defer func() { _ = release() }() // it is closed even if saying goodbye fails
	// Through a pooler, the notifications would go to whichever client next had the session.
	if pooled, err := isPooled(ctx, conn); err != nil || pooled {
		if pooled {
			_ = release()
			<-ctx.Done()
		}
		return err
	}
	if _, err := conn.Exec(ctx, "LISTEN "+pgx.Identifier{channel}.Sanitize()); err != nil {
		return err
	}
	for {
		wake() // the first time, for whatever was missed while not listening
		if _, err := conn.WaitForNotification(ctx); err != nil {
			return err
		}
	}
}

// Tx is a pgx transaction in the form that PublishTx takes.
type Tx struct{ pgx.Tx }

// ExecContext runs a statement in the transaction.
func (t Tx) ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error) {
	tag, err := t.Exec(ctx, query, args...)
	return driver.RowsAffected(tag.RowsAffected()), err
}
