// Package migrate brings a database's schema up to date.
package migrate

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"

	"github.com/pressly/goose/v3"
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
}

// Up applies the missing migrations. It writes nothing to a database that is
// up to date, or that is newer than the program, which it refuses.
func (s Schema) Up(ctx context.Context, db *sql.DB) (err error) {
	files, err := fs.Sub(s.Files, "migrations")
	if err != nil {
		return err
	}
	provider, err := goose.NewProvider(s.Dialect, db, files,
		goose.WithTableName(VersionTable), goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return fmt.Errorf("load the migrations: %w", err)
	}
	sources := provider.ListSources()
	newest := sources[len(sources)-1].Version

	current, err := s.version(ctx, db)
	switch {
	case err != nil:
		return fmt.Errorf("read the schema version: %w", err)
	case current == newest:
		return nil
	case current > newest:
		return fmt.Errorf("the database has schema version %d, newer than this program's %d, and was left untouched: upgrade the program, or restore a backup made with this version", current, newest)
	}

	unlock, err := s.Lock()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, unlock()) }()
	if _, err := provider.Up(ctx); err != nil {
		return fmt.Errorf("migrate the schema from version %d to %d: %w", current, newest, err)
	}
	return nil
}

// version asks without goose, which would create its table to answer.
func (s Schema) version(ctx context.Context, db *sql.DB) (version int64, err error) {
	var exists bool
	if err := db.QueryRowContext(ctx, s.HasVersionTable).Scan(&exists); err != nil || !exists {
		return 0, err
	}
	err = db.QueryRowContext(ctx, "SELECT COALESCE(MAX(version_id), 0) FROM "+VersionTable).Scan(&version)
	return version, err
}
