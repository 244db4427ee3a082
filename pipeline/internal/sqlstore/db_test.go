package sqlstore

import (
	"context"
	"log/slog"
	"path/filepath"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
)

func openSQLite(t *testing.T) *DB {
	base, err := sqlite.File(filepath.Join(t.TempDir(), "x.db")).Open(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	db, err := New(t.Context(), base, slog.Default(), func() {})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func TestOnlyAnUnflushedWriteSkipsTheFlush(t *testing.T) {
	db := openSQLite(t)
	const normal, full = 1, 2
	for i, step := range []struct {
		write func(context.Context, func(*Tx) error) error
		want  int
	}{{db.Write, full}, {db.WriteUnflushed, normal}, {db.Write, full}, {db.WriteUnflushed, normal}, {db.Write, full}} {
		var got int
		err := step.write(t.Context(), func(tx *Tx) (err error) {
			got, err = one(tx, column[int], "SELECT synchronous FROM pragma_synchronous")
			return err
		})
		if err != nil || got != step.want {
			t.Errorf("write %d had synchronous = %d, %v; want %d", i, got, err, step.want)
		}
	}
}
