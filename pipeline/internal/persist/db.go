package persist

import (
	"context"
	"log/slog"
	"time"
)

// DB is the database as a duty sees it: T is the interface that the duty
// declares, with the operations that it needs.
type DB[T any] interface {
	// Read runs fn without writing. Each statement sees what was committed before it.
	Read(ctx context.Context, fn func(T) error) error
	// Write runs fn in a transaction, and commits it if fn returns nil.
	Write(ctx context.Context, fn func(T) error) error
	// WriteUnflushed is Write without the wait for the disk. A power loss can undo
	// the transaction, whole. It is for work that would then simply be done again.
	WriteUnflushed(ctx context.Context, fn func(T) error) error
	// Now is the time by which rows are stored and fall due, on every node.
	Now() time.Time
}

// Get is Read for a function with a result.
func Get[T, R any](ctx context.Context, db DB[T], fn func(T) (R, error)) (R, error) {
	return result(ctx, db.Read, fn)
}

// Change is Write for a function with a result.
func Change[T, R any](ctx context.Context, db DB[T], fn func(T) (R, error)) (R, error) {
	return result(ctx, db.Write, fn)
}

func result[T, R any](ctx context.Context, run func(context.Context, func(T) error) error, fn func(T) (R, error)) (r R, err error) {
	err = run(ctx, func(tx T) (err error) {
		r, err = fn(tx)
		return err
	})
	return r, err
}

// Await is Get for as long as it takes. It fails only when ctx ends.
func Await[T, R any](ctx context.Context, log *slog.Logger, doing string, db DB[T], fn func(T) (R, error)) (r R, err error) {
	err = Do(ctx, log, doing, func() (err error) {
		r, err = Get(ctx, db, fn)
		return err
	})
	return r, err
}
