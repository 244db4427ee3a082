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
	"time"

	"github.com/jackc/pgx/v5"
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
// listen on.
func URL(url string) *Store { return &Store{url: url} }

// Pool returns a store on the host's own pool, which stays open when the
// pipeline stops. The pipeline is held up whenever the pool is exhausted, so
// leave it at least four connections.
func Pool(pool *pgxpool.Pool) *Store { return &Store{pool: pool} }

// Open connects and migrates. The pipeline calls it.
func (s *Store) Open(ctx context.Context) (*store.Database, error) {
	pool, closePool := s.pool, func() {}
	if pool == nil {
		var err error
		if pool, err = newPool(ctx, s.url); err != nil {
			return nil, err
		}
		closePool = pool.Close
	}
	db := stdlib.OpenDBFromPool(pool)
	closeAll := func() error {
		defer closePool()
		return db.Close()
	}
	err := migrate.Schema{
		Dialect:         goose.DialectPostgres,
		Files:           migrations,
		HasVersionTable: "SELECT to_regclass('" + migrate.VersionTable + "') IS NOT NULL",
		Lock:            func() (func() error, error) { return lockMigrations(ctx, pool) },
	}.Up(ctx, db)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("open the PostgreSQL database %s: %w", pool.Config().ConnConfig.Database, err), closeAll())
	}
	return &store.Database{
		Dialect: store.PostgreSQL,
		DB:      db,
		Listen:  func(ctx context.Context, channel string, wake func()) error { return listen(ctx, pool, channel, wake) },
		Close:   closeAll,
	}, nil
}

func newPool(ctx context.Context, url string) (*pgxpool.Pool, error) {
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
	return pgxpool.NewWithConfig(context.WithoutCancel(ctx), config)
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

func listen(ctx context.Context, pool *pgxpool.Pool, channel string, wake func()) error {
	conn, release, err := takeConn(ctx, pool)
	if err != nil {
		return err
	}
	defer func() { _ = release() }() // it is closed even if saying goodbye fails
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
