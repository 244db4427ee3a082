package sqlstore

import (
	"context"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
)

// As returns the database as a duty sees it, through the interface T.
func As[T any](db *DB, narrow func(*Tx) T) persist.DB[T] { return access[T]{db, narrow, db.Write} }

// Ahead is [As] with [DB.WriteAhead] for Write.
func Ahead[T any](db *DB, narrow func(*Tx) T) persist.DB[T] {
	return access[T]{db, narrow, db.WriteAhead}
}

type access[T any] struct {
	*DB
	narrow func(*Tx) T
	write  func(context.Context, func(*Tx) error) error
}

func (a access[T]) Read(ctx context.Context, fn func(T) error) error {
	return a.DB.Read(ctx, func(tx *Tx) error { return fn(a.narrow(tx)) })
}

func (a access[T]) Write(ctx context.Context, fn func(T) error) error {
	return a.write(ctx, func(tx *Tx) error { return fn(a.narrow(tx)) })
}

func (a access[T]) WriteUnflushed(ctx context.Context, fn func(T) error) error {
	return a.DB.WriteUnflushed(ctx, func(tx *Tx) error { return fn(a.narrow(tx)) })
}
