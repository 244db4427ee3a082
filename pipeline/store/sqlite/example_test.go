package sqlite_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
)

func ExampleStore_Backup() {
	folder, err := os.MkdirTemp("", "example")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(folder)
	store := sqlite.File(filepath.Join(folder, "events.db"))
	p, err := pipeline.New(pipeline.WithStore(store))
	if err != nil {
		panic(err)
	}
	defer p.Close()

	fmt.Println(store.Backup(context.Background(), filepath.Join(folder, "monday.db")))
	// Output: <nil>
}
