package release

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/store/move"
	"github.com/xrnotifyd/xrnotify/pipeline/store/postgres"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
)

func TestReleasedDatabasesMoveWhole(t *testing.T) {
	t.Parallel()
	for _, path := range rig.Must(filepath.Glob("testdata/v*/*.dump.gz"))(t) {
		t.Run(path, func(t *testing.T) {
			t.Parallel()
			base := strings.TrimSuffix(path, ".dump.gz")
			var target pipeline.Store = sqlite.File(filepath.Join(t.TempDir(), "moved.db"))
			if filepath.Base(base) == "sqlite" {
				target = postgres.URL(pipelinetest.PostgresURL(t))
			}
			source := restore(t, filepath.Base(base), unzip(t, path))
			tables := rig.Must(move.Copy(t.Context(), source, target, nil))(t)

			// A source that had been migrated would have the tables of a later format.
			again := rig.Must(move.Copy(t.Context(), source, sqlite.File(filepath.Join(t.TempDir(), "again.db")), nil))(t)
			if strings.HasPrefix(filepath.ToSlash(path), "testdata/v1/") && (len(tables) != 20 || len(again) != 20) {
				t.Errorf("the first format has 20 tables, and the source had %d and then %d", len(tables), len(again))
			}

			goOn(t, target, readsAsRecorded(t, target, unzip(t, base+".json.gz")))
		})
	}
}
