// Package sqlite keeps a pipeline's state in one SQLite file, without cgo.
//
// The file is in WAL mode with synchronous=FULL, so what has been acknowledged
// survives a power loss. One process at a time may run a pipeline on it, which
// a lock on a file beside it, named with the suffix .lock, ensures. Others may
// open it meanwhile to manage keys or make a backup.
//
// Every table's name starts with xrn_, so the file can be the host's own
// database. The host must then open it with [Store.Connect].
package sqlite

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/pressly/goose/v3"
	_ "modernc.org/sqlite" // the driver

	"github.com/xrnotifyd/xrnotify/pipeline/store"
	"github.com/xrnotifyd/xrnotify/pipeline/store/internal/migrate"
)

//go:embed migrations/*.sql
var migrations embed.FS

// connections is one writer and four readers.
const connections = 5

// Store is an SQLite file, for pipeline.WithStore.
type Store struct{ path string }

// File returns the store in the file at path, which is created when missing.
func File(path string) *Store { return &Store{path: path} }

// Open opens the file and migrates it. The pipeline calls it.
func (s *Store) Open(ctx context.Context) (_ *store.Database, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("open the SQLite database %s: %w", s.path, err)
		}
	}()
	if s.path == "" || s.path == ":memory:" {
		return nil, errors.New("the store must be a file, since deliveries have to outlive the process")
	}
	asIs := migrate.AskedOf(ctx)
	if asIs == nil || !asIs.MustExist {
		if err := createPrivate(s.path); err != nil && !errors.Is(err, os.ErrExist) {
			return nil, err
		}
	}
	var ours files
	db, path, err := connect(s.path, "deferred", &ours)
	if err != nil {
		return nil, err
	}
	lock := func() (func() error, error) { return ours.lock(path) }
	schema := migrate.Schema{
		Dialect:         goose.DialectSQLite3,
		Files:           migrations,
		HasVersionTable: "SELECT count(*) FROM sqlite_master WHERE name = '" + migrate.VersionTable + "'",
		Lock:            lock,
	}
	opened := &store.Database{Dialect: store.SQLite, DB: db, Lock: lock, Check: ours.check, Close: func() error { return ours.close(db) }}
	if asIs != nil {
		asIs.Schema = schema
		return opened, nil
	}
	if err = schema.Up(ctx, db); err == nil {
		// Only now, because this rewrites the header of a file that is refused above.
		_, err = db.ExecContext(ctx, "PRAGMA journal_mode = WAL; SELECT count(*) FROM xrn_state") // the read makes the side files
	}
	if err == nil {
		err = ours.note(path, path+"-wal", path+"-shm")
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return opened, nil
}

// Connect opens the file for the host's own tables, and for the transactions that
// it gives to PublishTx. They begin as IMMEDIATE, and wait up to 10 seconds for
// the pipeline's. The host closes it.
//
// Never open the file through another copy of SQLite in the same process, such as
// mattn/go-sqlite3: the two cannot see each other's locks, and corrupt it.
func (s *Store) Connect(ctx context.Context) (*sql.DB, error) {
	opened, err := s.Open(ctx)
	if err != nil {
		return nil, err
	}
	db, _, err := connect(s.path, "immediate", &files{})
	return db, errors.Join(err, opened.Close())
}

// createPrivate makes an empty file that only its owner can read: it will hold
// signing secrets. SQLite gives its side files the same mode.
func createPrivate(path string) error {
	f, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	return f.Close()
}

// connect opens an existing file. It also returns the file's real path, which
// is the same through every symbolic link to it.
func connect(path, begin string, ours *files) (*sql.DB, string, error) {
	path, err := filepath.Abs(path)
	if err == nil {
		path, err = filepath.EvalSymlinks(path)
	}
	if err != nil {
		return nil, "", err
	}
	dsn := url.URL{
		Scheme: "file",
		Path:   "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"),
		RawQuery: url.Values{"_txlock": {begin}, "_pragma": {
			"busy_timeout(10000)",
			"synchronous(FULL)",
			"cache_size(-500)", // a reader's cache is emptied by every commit anyway
			"fullfsync(ON)",    // on macOS a plain fsync stops at the drive's cache
		}}.Encode(),
	}
	registered, err := sql.Open("sqlite", "") // only for its driver, which has the host's functions
	if err != nil {
		return nil, "", err
	}
	defer registered.Close()
	db := sql.OpenDB(connector{registered.Driver(), dsn.String(), ours})
	db.SetMaxOpenConns(connections)
	db.SetMaxIdleConns(connections)
	return db, path, nil
}
