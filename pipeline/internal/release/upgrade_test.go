package release

import (
	"database/sql"
	"database/sql/driver"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	modernc "modernc.org/sqlite"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/store/postgres"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
)

// first is a database of the first release that has not been migrated.
type first struct {
	*sql.DB
	// place is its path or URL.
	place    string
	recorded []byte
}

func firstRelease(t *testing.T, dialect string) first {
	f, dump := first{recorded: unzip(t, "testdata/v1/"+dialect+".json.gz")}, unzip(t, "testdata/v1/"+dialect+".dump.gz")
	if dialect == "sqlite" {
		f.place = filepath.Join(t.TempDir(), "released.db")
		rig.Check(t, os.WriteFile(f.place, dump, 0o600))
		f.DB, dump = rig.Must(sql.Open("sqlite", f.place))(t), []byte("PRAGMA journal_mode = WAL")
	} else {
		f.place = pipelinetest.PostgresURL(t)
		f.DB, dump = rig.Must(sql.Open("pgx", f.place))(t), append(dump, "RESET ALL"...)
	}
	t.Cleanup(func() { rig.Check(t, f.Close()) })
	rig.Must(f.Exec(string(dump)))(t)
	return f
}

func storeAt(place string) pipeline.Store {
	if strings.Contains(place, "://") {
		return postgres.URL(place)
	}
	return sqlite.File(place)
}

func (f first) number(t *testing.T, query string) (n int) {
	t.Helper()
	rig.Check(t, f.QueryRow(query).Scan(&n))
	return n
}

const (
	version  = "SELECT max(version_id) FROM xrn_migrations"
	victimAt = "XRNOTIFY_TEST_MIGRATE"
)

// migrateAndHang is the process that is killed. A trigger calls halt, on SQLite.
func migrateAndHang(t *testing.T, place string) {
	modernc.MustRegisterScalarFunction("halt", 0, func(*modernc.FunctionContext, []driver.Value) (driver.Value, error) {
		os.Stdout.WriteString("halted\n")
		time.Sleep(time.Minute)
		return nil, nil
	})
	rig.Must(pipeline.New(fixtureOptions(t, storeAt(place), nil)...))(t)
}

func TestAMigrationThatIsKilledIsMadeAgain(t *testing.T) {
	if place := os.Getenv(victimAt); place != "" {
		migrateAndHang(t, place)
		return
	}
	t.Parallel()
	// The schema changes in one transaction, and a second notes what is still owed.
	for name, c := range map[string]struct {
		dialect, obstacle string
		version           int
	}{
		"sqlite, in the schema":   {"sqlite", "CREATE TRIGGER obstacle AFTER UPDATE ON xrn_stamps BEGIN SELECT halt(); END", 1},
		"sqlite, after it":        {"sqlite", "CREATE TRIGGER obstacle AFTER UPDATE ON xrn_state WHEN (SELECT max(version_id) FROM xrn_migrations) > 1 BEGIN SELECT halt(); END", 2},
		"postgres, in the schema": {"postgres", "LOCK xrn_replays", 1},
		"postgres, after it":      {"postgres", "LOCK xrn_events", 2},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f, output := firstRelease(t, c.dialect), &rig.Log{}
			tx := rig.Must(f.Begin())(t)
			rig.Must(tx.Exec(c.obstacle))(t)
			if c.dialect == "sqlite" {
				rig.Check(t, tx.Commit())
			}
			victim := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestAMigrationThatIsKilledIsMadeAgain$")
			victim.Env, victim.Stdout = append(os.Environ(), victimAt+"="+f.place), output
			rig.Check(t, victim.Start())
			pipelinetest.Eventually(t, "the migration to reach the obstacle", func() bool {
				return output.String() != "" || c.dialect == "postgres" &&
					f.number(t, "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'relation'") > 0
			})
			rig.Check(t, victim.Process.Kill())
			if err := victim.Wait(); strings.TrimPrefix(output.String(), "halted\n") != "" {
				t.Fatalf("the migration ended by itself: %v\n%s", err, output)
			}
			if c.dialect == "sqlite" {
				rig.Must(f.Exec("DROP TRIGGER obstacle"))(t)
			} else {
				rig.Check(t, tx.Rollback())
			}
			if got := f.number(t, version); min(got, 2) != c.version {
				t.Errorf("it was killed at version %d", got)
			}
			was := readsAsRecorded(t, storeAt(f.place), f.recorded)
			rig.Equal(t, "undelivered events hold watermarks back", f.number(t, "SELECT count(*) FROM xrn_gaps") > 0, true)
			goOn(t, storeAt(f.place), was)
		})
	}
}

func TestTheFirstReleasesQuarantineHoldsAWatermarkAndItsFailedTestsDoNot(t *testing.T) {
	t.Parallel()
	for _, dialect := range []string{"sqlite", "postgres"} {
		t.Run(dialect, func(t *testing.T) {
			f := firstRelease(t, dialect)
			const tests = "event IN (SELECT seq FROM xrn_events WHERE audience = '')"
			var id string
			rig.Check(t, f.QueryRow("SELECT s.id FROM xrn_subscriptions s JOIN xrn_deliveries d ON d.subscription = s.seq WHERE "+tests).Scan(&id))
			rig.Must(f.Exec("UPDATE xrn_deliveries SET status = 3 WHERE " + tests))(t)
			p := rig.Must(pipeline.New(fixtureOptions(t, storeAt(f.place), nil)...))(t)
			defer p.Close()
			rig.Equal(t, "the gap", rig.Must(p.Operator().Subscription(t.Context(), id))(t).BlockedBy.Reason, pipeline.GapQuarantined)
		})
	}
}

func TestAHostsOwnViewsDoNotStopAMigration(t *testing.T) {
	t.Parallel()
	f := firstRelease(t, "sqlite")
	rig.Must(f.Exec("CREATE VIEW report AS SELECT a_function_of_the_host(total) FROM a_table_that_is_gone"))(t)
	readsAsRecorded(t, storeAt(f.place), f.recorded)
}

func TestANodeOfTheFirstReleaseIsWaitedForAndThenShutOut(t *testing.T) {
	t.Parallel()
	// These are that release's statements.
	const (
		lease = "(extract(epoch FROM clock_timestamp()) * 1000)::bigint + 2000"
		join  = "INSERT INTO xrn_nodes (id, abilities, expires_at) VALUES (random()::text, '{}', " + lease + ")"
		renew = "UPDATE xrn_nodes SET expires_at = " + lease
		lock  = "SELECT revision, last_event, last_delivery FROM xrn_state WHERE id = 1 FOR UPDATE"
	)
	f, killed := firstRelease(t, "postgres"), make(chan struct{})
	rig.Must(f.Exec(lock + "; " + join + "; UPDATE xrn_source SET node = (SELECT id FROM xrn_nodes)"))(t)
	var node sync.WaitGroup
	node.Go(func() {
		for beats := time.Tick(20 * time.Millisecond); ; <-beats {
			select {
			case <-killed:
				return
			default:
				if _, err := f.Exec(renew); err != nil {
					t.Error(err)
				}
			}
		}
	})
	_, err := pipeline.New(fixtureOptions(t, storeAt(f.place), nil)...)
	close(killed)
	node.Wait()
	if err == nil || !strings.Contains(err.Error(), "an earlier release is running") {
		t.Fatalf("a start beside it gave %v", err)
	}
	rig.Equal(t, "the version", f.number(t, version), 1)

	// It may only be frozen, and come back.
	readsAsRecorded(t, storeAt(f.place), f.recorded)
	for _, statement := range []string{join, lock, renew, "UPDATE xrn_source SET ledger_index = ledger_index + 1 WHERE node <> ''"} {
		if result, err := f.Exec(statement); err == nil && rig.Must(result.RowsAffected())(t) > 0 {
			t.Errorf("it can still run %s", statement)
		}
	}
}
