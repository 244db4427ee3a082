package sqlite_test

import (
	"bytes"
	"database/sql"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
)

func TestMain(m *testing.M) {
	rig.Crowd()
	goleak.VerifyTestMain(m)
}

func TestConformance(t *testing.T) {
	pipelinetest.TestStore(t, func(t *testing.T) pipeline.Store { return sqlite.File(filepath.Join(t.TempDir(), "odd name?#%.db")) })
}

func mustMention(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error that mentions %q", err, want)
	}
}

func TestCommitsSurvivePowerLoss(t *testing.T) {
	db := rig.Must(sqlite.File(filepath.Join(t.TempDir(), "x.db")).Open(t.Context()))(t)
	defer func() { rig.Check(t, db.Close()) }()
	var mode, synchronous string
	rig.Check(t, db.DB.QueryRow("SELECT * FROM pragma_journal_mode, pragma_synchronous").Scan(&mode, &synchronous))
	rig.Equal(t, "journal_mode and synchronous", mode+" "+synchronous, "wal 2")
}

func TestASecondPipelineIsRefusedButMayManage(t *testing.T) {
	dir := t.TempDir()
	path, link := filepath.Join(dir, "x.db"), filepath.Join(dir, "link.db")
	first := rig.Start(t, pipeline.WithStore(sqlite.File(path)))
	rig.Check(t, os.Symlink(path, link))

	second := rig.Must(pipeline.New(pipeline.WithStore(sqlite.File(link))))(t)
	_, secret, err := second.Operator().CreateKey(t.Context(), pipeline.Key{Name: "rescue", Scopes: pipeline.Scopes()})
	rig.Check(t, err)
	rig.Must(first.Pipeline.Authenticate(t.Context(), secret))(t)
	mustMention(t, second.Run(t.Context()), "another process is already running")

	first.Stop()
	rig.Start(t, pipeline.WithStore(sqlite.File(link)))
}

func TestANewerDatabaseIsRefusedUntouched(t *testing.T) {
	path := filepath.Join(t.TempDir(), "x.db")
	rig.Check(t, rig.Must(pipeline.New(pipeline.WithStore(sqlite.File(path))))(t).Close())
	db := rig.Must(sql.Open("sqlite", path))(t)
	rig.Must(db.Exec("INSERT INTO xrn_migrations (version_id, is_applied) VALUES (9999, 1); PRAGMA journal_mode = DELETE"))(t)
	rig.Check(t, db.Close())

	before := rig.Must(os.ReadFile(path))(t)
	_, err := pipeline.New(pipeline.WithStore(sqlite.File(path)))
	mustMention(t, err, "schema version 9999, newer than")
	rig.Equal(t, "unchanged", bytes.Equal(before, rig.Must(os.ReadFile(path))(t)), true)
}

func TestBadPathsNameTheCause(t *testing.T) {
	dir := t.TempDir()
	text := filepath.Join(dir, "notes.txt")
	rig.Check(t, os.WriteFile(text, bytes.Repeat([]byte("not a database\n"), 100), 0o600))
	for path, want := range map[string]string{text: "not a database", filepath.Join(dir, "no", "x.db"): "x.db", ":memory:": "must be a file"} {
		_, err := pipeline.New(pipeline.WithStore(sqlite.File(path)))
		mustMention(t, err, want)
	}
}

func TestABackupOfARunningPipelineOpensWhole(t *testing.T) {
	dir := t.TempDir()
	store, copied := sqlite.File(filepath.Join(dir, "x.db")), filepath.Join(dir, "copy.db")
	chain := &rig.Chain{}
	options := func(s *sqlite.Store, sink pipeline.Sink) []pipeline.Option {
		return []pipeline.Option{
			pipeline.WithStore(s), pipeline.WithSource(chain), pipeline.WithClassifier(&rig.Classifier{}), pipeline.WithSink("sink", sink),
			pipeline.Subscribe("all", pipeline.Subscription{Sink: "sink", Match: pipeline.Match{Types: []string{"*"}}}),
		}
	}
	sink := &pipelinetest.Recorder{}
	rig.Start(t, options(store, sink)...)
	for _, prefix := range "abcdefghij" {
		chain.Close(rig.Payments(string(prefix), 50)...)
	}
	sink.Wait(t, 60)
	rig.Check(t, store.Backup(t.Context(), copied))
	mustMention(t, store.Backup(t.Context(), copied), "exists")

	restored := rig.Start(t, options(sqlite.File(copied), &pipelinetest.Recorder{})...)
	pipelinetest.Eventually(t, "the copy to finish the work", func() bool {
		return rig.Must(restored.Stats(t.Context(), pipeline.StatsQuery{}))(t).Counts == pipeline.Counts{Total: 500, Delivered: 500}
	})
}
