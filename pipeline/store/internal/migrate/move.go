package migrate

import (
	"context"
	"database/sql"

	"github.com/pressly/goose/v3"
	"github.com/pressly/goose/v3/database"
)

// Unfinished is the version of a move's target until it is whole. Every release
// refuses a version that is higher than its own.
const Unfinished = 999_999_999

// MoveLock is the arguments of the PostgreSQL advisory lock that a move holds on
// each of its two schemas.
const MoveLock = "2020765293, hashtext(COALESCE(current_schema(), ''))"

// AsIs asks a store to open its database without migrating or changing it. It
// travels in the context, so that it passes through a host's wrapper of the store.
type AsIs struct {
	// MustExist keeps a file from being created.
	MustExist bool
	// Schema is the store's answer.
	Schema Schema
}

type asIsKey struct{}

// Ask returns the context for the store's Open.
func (a *AsIs) Ask(ctx context.Context) context.Context { return context.WithValue(ctx, asIsKey{}, a) }

// AskedOf returns nil if the database is to be opened as usual.
func AskedOf(ctx context.Context) *AsIs {
	a, _ := ctx.Value(asIsKey{}).(*AsIs)
	return a
}

// Knows refuses a version that this program cannot read.
func (s Schema) Knows(db *sql.DB, version int64) error {
	provider, err := s.provider(db)
	if err == nil && version > newestOf(provider) {
		return tooNew(version, newestOf(provider))
	}
	return err
}

// MarkUnfinished creates the version table, with the version [Unfinished].
func (s Schema) MarkUnfinished(ctx context.Context, tx database.DBTxConn) error {
	versions, err := database.NewStore(s.Dialect, VersionTable)
	if err == nil {
		err = versions.CreateVersionTable(ctx, tx)
	}
	if err != nil {
		return err
	}
	return versions.Insert(ctx, tx, database.InsertRequest{Version: Unfinished})
}

// Build creates the tables of a version, and leaves the version table alone.
func (s Schema) Build(ctx context.Context, db *sql.DB, version int64) error {
	provider, err := s.provider(db, goose.WithDisableVersioning(true))
	for v := int64(1); v <= version && err == nil; v++ {
		_, err = provider.ApplyVersion(ctx, v, true)
	}
	return err
}

// MarkFinished replaces [Unfinished] with the version that was built.
func (s Schema) MarkFinished(ctx context.Context, tx database.DBTxConn, version int64) error {
	versions, err := database.NewStore(s.Dialect, VersionTable)
	if err == nil {
		err = versions.Delete(ctx, tx, Unfinished)
	}
	for v := int64(0); v <= version && err == nil; v++ {
		err = versions.Insert(ctx, tx, database.InsertRequest{Version: v})
	}
	return err
}
