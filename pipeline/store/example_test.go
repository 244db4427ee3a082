package store_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/store"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
)

// withOrders adds the host's own table to whatever store it wraps.
type withOrders struct{ pipeline.Store }

func (w withOrders) Open(ctx context.Context) (*store.Database, error) {
	db, err := w.Store.Open(ctx)
	if err != nil {
		return nil, err
	}
	if _, err := db.DB.ExecContext(ctx, "CREATE TABLE IF NOT EXISTS orders (id TEXT PRIMARY KEY)"); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	fmt.Println("orders are in", db.Dialect)
	return db, nil
}

func Example() {
	folder, err := os.MkdirTemp("", "example")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(folder)
	p, err := pipeline.New(pipeline.WithStore(withOrders{sqlite.File(filepath.Join(folder, "shop.db"))}))
	if err != nil {
		panic(err)
	}
	defer p.Close()
	// Output: orders are in sqlite
}
