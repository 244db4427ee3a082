// Package sqlite keeps a pipeline's state in one SQLite file, without cgo.
//
// The file is in WAL mode with synchronous=FULL, so what has been acknowledged
// survives a power loss. One process at a time may run a pipeline on it, which
// a lock on a file beside it, named with the suffix .lock, ensures. Others may
// open it meanwhile to manage keys or make a backup.
//
// Every table's name starts with xrn_, so the file can be the host's own
// database. The host's connections then need a busy timeout, and should begin
// their write transactions as IMMEDIATE.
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

	"github.com/gofrs/flock"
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
	if err := createPrivate(s.path); err != nil && !errors.Is(err, os.ErrExist) {
		return nil, err
	}
	db, path, err := connect(s.path)
	if err != nil {
		return nil, err
	}
	lock := func() (func() error, error) { return lockFile(path) }
	err = migrate.Schema{
		Dialect:         goose.DialectSQLite3,
		Files:           migrations,
		HasVersionTable: "SELECT count(*) FROM sqlite_master WHERE name = '" + migrate.VersionTable + "'",
		Lock:            lock,
	}.Up(ctx, db)
	if err == nil {
		// Only now, because this rewrites the header of a file that is refused above.
		_, err = db.ExecContext(ctx, "PRAGMA journal_mode = WAL")
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return &store.Database{Dialect: store.SQLite, DB: db, Lock: lock, Close: db.Close}, nil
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
func connect(path string) (*sql.DB, string, error) {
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
		RawQuery: url.Values{"_pragma": {
			"busy_timeout(10000)",
			"synchronous(FULL)",
			"cache_size(-500)", // a reader's cache is emptied by every commit anyway
			"fullfsync(ON)",    // on macOS a plain fsync stops at the drive's cache
		}}.Encode(),
	}
	db, err := sql.Open("sqlite", dsn.String())
	if err != nil {
		return nil, "", err
	}
	db.SetMaxOpenConns(connections)
	db.SetMaxIdleConns(connections)
	return db, path, nil
}

func lockFile(path string) (unlock func() error, err error) {
	lock := flock.New(path + ".lock")
	locked, err := lock.TryLock()
	if err != nil {
		return nil, fmt.Errorf("lock %s: %w", lock.Path(), err)
	}
	if !locked {
		return nil, fmt.Errorf("another process is already running a pipeline on %s: stop it first, or use PostgreSQL to run several nodes", path)
	}
	return lock.Unlock, nil
}
