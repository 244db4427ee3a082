// Package migrate brings a database's schema up to date.
package migrate

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"

	"github.com/pressly/goose/v3"
	"github.com/pressly/goose/v3/database"
)

// VersionTable records the migrations that have been applied.
const VersionTable = "xrn_migrations"

// Schema is one dialect's migrations.
type Schema struct {
	Dialect goose.Dialect
	// Files holds the numbered SQL files, in a folder named migrations.
	Files fs.FS
	// HasVersionTable is a query for whether VersionTable exists.
	HasVersionTable string
	// Lock keeps other processes from migrating at the same time.
	Lock func() (unlock func() error, err error)
	// Vacant, if set, fails while an older program runs on a schema that Lock does not keep it from.
	Vacant func() error
}

// Up applies the missing migrations. It writes nothing to a database that is
// up to date, or that is newer than the program, which it refuses.
func (s Schema) Up(ctx context.Context, db *sql.DB) (err error) {
	provider, err := s.provider(db)
	if err != nil {
		return err
	}
	newest := newestOf(provider)
	current, err := s.Version(ctx, db)
	switch {
	case err != nil:
		return err
	case current == newest:
		return nil
	case current > newest:
		return tooNew(current, newest)
	}

	unlock, err := s.Lock()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, unlock()) }()
	if current, err = s.Version(ctx, db); err != nil || current == newest { // another process was first
		return err
	}
	if current > 0 && s.Vacant != nil {
		if err := s.Vacant(); err != nil {
			return err
		}
	}
	if _, err := provider.Up(ctx); err != nil {
		return fmt.Errorf("migrate the schema from version %d to %d: %w", current, newest, err)
	}
	return nil
}

func (s Schema) provider(db *sql.DB, options ...goose.ProviderOption) (*goose.Provider, error) {
	files, err := fs.Sub(s.Files, "migrations")
	if err != nil {
		return nil, err
	}
	provider, err := goose.NewProvider(s.Dialect, db, files, append(options, goose.WithTableName(VersionTable), goose.WithDisableGlobalRegistry(true))...)
	if err != nil {
		return nil, fmt.Errorf("load the migrations: %w", err)
	}
	return provider, nil
}

func newestOf(provider *goose.Provider) int64 {
	sources := provider.ListSources()
	return sources[len(sources)-1].Version
}

func tooNew(current, newest int64) error {
	if current == Unfinished {
		return errors.New("it is the target of a move that has not finished: use the database that was being moved, or run the move again")
	}
	return fmt.Errorf("the database has schema version %d, newer than this program's %d, and was left untouched: upgrade the program, or restore a backup made with this version", current, newest)
}

// Version returns 0 for a database without a schema. It asks without goose, which
// would create its table to answer.
func (s Schema) Version(ctx context.Context, db database.DBTxConn) (version int64, _ error) {
	var exists bool
	err := db.QueryRowContext(ctx, s.HasVersionTable).Scan(&exists)
	if err == nil && exists {
		err = db.QueryRowContext(ctx, "SELECT COALESCE(MAX(version_id), 0) FROM "+VersionTable).Scan(&version)
	}
	if err != nil {
		return 0, fmt.Errorf("read the schema version: %w", err)
	}
	return version, nil
}
