//go:build unix

package sqlite_test

import (
	"database/sql"
	"database/sql/driver"
	"errors"
	"os"
	"path/filepath"
	"testing"

	modernc "modernc.org/sqlite"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
)

func shop(path string, sink pipeline.Sink) []pipeline.Option {
	return []pipeline.Option{
		pipeline.WithStore(sqlite.File(path)), pipeline.WithSink("sink", sink), pipeline.WithCatalog(pipeline.EventType{Name: "order.paid"}),
		pipeline.Subscribe("orders", pipeline.Subscription{Sink: "sink", Match: pipeline.Match{Types: []string{"order.paid"}}}),
	}
}

func order(id string) pipeline.HostEvent {
	return pipeline.HostEvent{ID: id, Type: "order.paid", Payload: struct{}{}}
}

// running is a pipeline that has sent the events a and b, with a backup made between them.
type running struct {
	*pipeline.Pipeline
	path, backup string
	ended        chan error
}

func run(t *testing.T) running {
	t.Parallel()
	dir, sink := t.TempDir(), &pipelinetest.Recorder{}
	r := running{path: filepath.Join(dir, "x.db"), backup: filepath.Join(dir, "backup.db"), ended: make(chan error, 1)}
	r.Pipeline = rig.Must(pipeline.New(append(shop(r.path, sink), (&rig.Log{}).Option())...))(t)
	go func() { r.ended <- r.Run(t.Context()) }()
	rig.Must(r.Publish(t.Context(), order("a")))(t)
	sink.Wait(t, 1)
	rig.Check(t, sqlite.File(r.path).Backup(t.Context(), r.backup))
	rig.Must(r.Publish(t.Context(), order("b")))(t)
	sink.Wait(t, 2)
	return r
}

func (r running) mustEnd(t *testing.T, cause string) {
	t.Helper()
	pipelinetest.Eventually(t, "the pipeline to end", func() bool { return len(r.ended) > 0 })
	mustMention(t, <-r.ended, cause)
}

// mustHold checks that a file is sound, and has those events.
func mustHold(t *testing.T, path, ids string) {
	t.Helper()
	db := rig.Must(sqlite.File(path).Connect(t.Context()))(t)
	var verdict string
	rig.Check(t, errors.Join(db.QueryRow("PRAGMA integrity_check").Scan(&verdict), db.Close()))
	rig.Equal(t, "integrity", verdict, "ok")
	rig.Equal(t, "events", rig.EventIDs(t, rig.Start(t, shop(path, &pipelinetest.Recorder{})...).Client, pipeline.EventQuery{}), ids)
}

func TestDeletingAFileEndsThePipelineWithTheCause(t *testing.T) {
	for _, pattern := range []string{"*", "", "-wal", "-shm", ".lock"} {
		t.Run("x.db"+pattern, func(t *testing.T) {
			r := run(t)
			for _, path := range rig.Must(filepath.Glob(r.path + pattern))(t) {
				rig.Check(t, os.Remove(path))
			}
			if _, err := r.Publish(t.Context(), order("c")); err == nil || r.Ready(t.Context()) == nil {
				t.Error("it still takes events, or is ready")
			}
			r.mustEnd(t, "has been deleted or replaced")
			if pattern != "*" && pattern != "" {
				mustHold(t, r.path, "b a")
			}
		})
	}
}

func TestABackupMovedOverTheFileEndsThePipelineAndBothStaySound(t *testing.T) {
	r := run(t)
	rig.Check(t, errors.Join(os.Rename(r.path, r.path+".old"), os.Rename(r.backup, r.path)))
	r.mustEnd(t, "has been deleted or replaced")
	mustHold(t, r.path, "a")
	mustHold(t, r.path+".old", "b a")
}

func TestARestoreThroughSQLiteEndsThePipeline(t *testing.T) {
	r := run(t)
	db := rig.Must(sqlite.File(r.path).Connect(t.Context()))(t)
	conn := rig.Must(db.Conn(t.Context()))(t)
	rig.Check(t, conn.Raw(func(c any) error {
		restore := rig.Must(c.(interface {
			NewRestore(string) (*modernc.Backup, error)
		}).NewRestore(r.backup))(t)
		_, err := restore.Step(-1)
		return errors.Join(err, restore.Finish())
	}))
	rig.Check(t, errors.Join(conn.Close(), db.Close()))
	r.mustEnd(t, "earlier state")
	mustHold(t, r.path, "a")
}

func init() {
	// A second copy is another build of the library, which is how it is told.
	other := &modernc.Driver{}
	other.MustRegisterScalarFunction("sqlite_source_id", 0, func(*modernc.FunctionContext, []driver.Value) (driver.Value, error) { return "another build", nil })
	sql.Register("another sqlite", other)
}

func TestOnlyTransactionsOfOurOwnSQLiteAndFileMayPublish(t *testing.T) {
	t.Parallel()
	dir, sink := t.TempDir(), &pipelinetest.Recorder{}
	path := filepath.Join(dir, "x.db")
	own := rig.Must(sqlite.File(path).Connect(t.Context()))(t) // before the pipeline has made the file
	node := rig.Start(t, shop(path, sink)...)
	for _, c := range []struct {
		name string
		db   *sql.DB
		ours bool
	}{
		{"another-copy", rig.Must(sql.Open("another sqlite", path+"?_txlock=immediate&_pragma=busy_timeout(10000)"))(t), false},
		{"another-file", rig.Must(sqlite.File(filepath.Join(dir, "y.db")).Connect(t.Context()))(t), false},
		{"before", own, true},
		{"during", rig.Must(sqlite.File(path).Connect(t.Context()))(t), true},
	} {
		tx := rig.Must(c.db.Begin())(t)
		if _, err := node.PublishTx(t.Context(), tx, order(c.name)); c.ours {
			rig.Check(t, err)
		} else {
			mustMention(t, err, "Connect method")
		}
		rig.Check(t, errors.Join(tx.Commit(), c.db.Close()))
	}
	rig.Must(node.Publish(t.Context(), order("last")))(t) // closing those took no file away
	sink.Wait(t, 3)
	rig.Equal(t, "events", rig.EventIDs(t, node.Client, pipeline.EventQuery{}), "last during before")
}
