package move_test

import (
	"bufio"
	"context"
	"database/sql"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/store/move"
	"github.com/xrnotifyd/xrnotify/pipeline/store/postgres"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
)

// Given two databases, the test binary moves one to the other, and hangs once every
// row is copied.
func TestMain(m *testing.M) {
	rig.Crowd()
	from, to := database(os.Getenv("MOVE_FROM")), database(os.Getenv("MOVE_TO"))
	if from == "" {
		m.Run()
		return
	}
	_, err := move.Copy(context.Background(), from.store(), to.store(), func(p move.Progress) {
		if p.Copied == p.Total {
			fmt.Println("copied")
			_, _ = io.Copy(io.Discard, os.Stdin) // until the test ends
			os.Exit(1)
		}
	})
	fmt.Println(err)
}

// database is a path or a URL.
type database string

func newSQLite(t *testing.T) database   { return database(filepath.Join(t.TempDir(), "test.db")) }
func newPostgres(t *testing.T) database { return database(pipelinetest.PostgresURL(t)) }

func (d database) isPostgres() bool { return strings.HasPrefix(string(d), "postgres") }

func (d database) store() pipeline.Store {
	if d.isPostgres() {
		return postgres.URL(string(d))
	}
	return sqlite.File(string(d))
}

// use migrates the database, and calls fn with it.
func (d database) use(t *testing.T, fn func(*sql.DB)) {
	t.Helper()
	opened := rig.Must(d.store().Open(t.Context()))(t)
	defer func() { rig.Check(t, opened.Close()) }()
	fn(opened.DB)
}

func (d database) exec(t *testing.T, statements string) {
	t.Helper()
	d.use(t, func(db *sql.DB) { rig.Must(db.Exec(statements))(t) })
}

func query(t *testing.T, db *sql.DB, query string) (table [][]any) {
	t.Helper()
	rows := rig.Must(db.Query(query))(t)
	for width := len(rig.Must(rows.Columns())(t)); rows.Next(); {
		row, into := make([]any, width), make([]any, width)
		for i := range row {
			into[i] = &row[i]
		}
		rig.Check(t, rows.Scan(into...))
		table = append(table, row)
	}
	rig.Check(t, rows.Err())
	return table
}

func (d database) value(t *testing.T, selection string) (value any) {
	t.Helper()
	d.use(t, func(db *sql.DB) { value = query(t, db, "SELECT "+selection)[0][0] })
	return value
}

// tryToStart returns why no pipeline starts on the database.
func (d database) tryToStart(t *testing.T) error {
	p, err := pipeline.New(pipeline.WithStore(d.store()))
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	go func() {
		select {
		case <-p.Started():
			stop()
		case <-ctx.Done():
		}
	}()
	return p.Run(ctx)
}

func (d database) moveTo(t *testing.T, to database) ([]move.Table, error) {
	return move.Copy(t.Context(), d.store(), to.store(), nil)
}

func (d database) mustMoveTo(t *testing.T, to database) []move.Table {
	t.Helper()
	return rig.Must(d.moveTo(t, to))(t)
}

func (d database) mustNotMoveTo(t *testing.T, to database, mention string) {
	t.Helper()
	_, err := d.moveTo(t, to)
	mustMention(t, err, mention)
}

func mustMention(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Fatalf("got %v, want an error that mentions %q", err, want)
	}
}

func eachWay(t *testing.T, test func(t *testing.T, from, to database)) {
	t.Parallel()
	for name, way := range map[string][2]func(*testing.T) database{"to postgres": {newSQLite, newPostgres}, "to sqlite": {newPostgres, newSQLite}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, way[0](t), way[1](t))
		})
	}
}

const aNote = "INSERT INTO xrn_notes (name, note) VALUES ('a', 'b')"

// The test finds the tables itself, so one that is added to either schema alone,
// or with a type that cannot be moved, fails it.
func TestEveryColumnOfEveryTableGoesThereAndBack(t *testing.T) {
	t.Parallel()
	first, middle, last := newSQLite(t), newPostgres(t), newSQLite(t)
	var tables []string
	first.use(t, func(db *sql.DB) {
		for _, row := range query(t, db, "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT IN ('xrn_migrations', 'sqlite_sequence')") {
			tables = append(tables, row[0].(string))
			fill(t, db, row[0].(string))
		}
	})
	dump := func(d database) (lines []string) {
		d.use(t, func(db *sql.DB) {
			for _, table := range tables {
				for _, row := range query(t, db, "SELECT * FROM "+table) {
					lines = append(lines, fmt.Sprintf("%s %#v", table, row))
				}
			}
		})
		slices.Sort(lines)
		return lines
	}
	rig.Equal(t, "tables copied", len(first.mustMoveTo(t, middle)), len(tables))
	middle.mustMoveTo(t, last)

	const identity = "database_id FROM xrn_state"
	if a, b, c := first.value(t, identity), middle.value(t, identity), last.value(t, identity); a == b || b == c || b == "" || c == "" {
		t.Errorf("each database needs an identity of its own: %q, %q, %q", a, b, c)
	}
	first.exec(t, "UPDATE xrn_state SET database_id = ''; UPDATE xrn_source SET node = ''; UPDATE xrn_subscriptions SET node = ''")
	last.exec(t, "UPDATE xrn_state SET database_id = ''")
	rig.Equal(t, "rows", strings.Join(dump(last), "\n"), strings.Join(dump(first), "\n"))

	middle.use(t, func(db *sql.DB) {
		counted := query(t, db, "SELECT table_name::text, column_name::text FROM information_schema.columns WHERE is_identity = 'YES' AND table_name <> 'xrn_migrations'")
		for _, c := range counted {
			next := fmt.Sprintf("SELECT nextval(pg_get_serial_sequence('%s', '%s')) - max(%[2]s) FROM %[1]s", c...)
			rig.Equal(t, next, query(t, db, next)[0][0], any(int64(1)))
		}
		rig.Equal(t, "there are sequences", len(counted) > 0, true)
	})
}

// fill gives each column values of its own, the awkward ones among them.
func fill(t *testing.T, db *sql.DB, table string) {
	columns := query(t, db, "SELECT name, type, pk FROM pragma_table_info('"+table+"')")
	rows := 3
	if len(query(t, db, "SELECT * FROM "+table)) == 1 { // it may have no more
		rows = 1
	}
	for row := range rows {
		var values []any
		for i, c := range columns {
			switch c[1] {
			case "TEXT":
				values = append(values, []string{fmt.Sprint(i, " é\\.\n\t'\"\\N 🙂"), "", fmt.Sprint("00", i)}[row])
			case "BLOB":
				values = append(values, [][]byte{{0, 0xff, byte(i), '\\'}, {}, []byte("12")}[row])
			default:
				values = append(values, []int64{int64(1 + i), -1<<63 + int64(i), 1<<62 + int64(i)}[row])
			}
		}
		rig.Must(db.Exec("INSERT OR REPLACE INTO "+table+" VALUES (?"+strings.Repeat(", ?", len(values)-1)+")", values...))(t)
	}
}

func TestAColumnThatWouldBeLeftBehindStopsTheMove(t *testing.T) {
	eachWay(t, func(t *testing.T, from, to database) {
		from.exec(t, "ALTER TABLE xrn_keys ADD COLUMN colour TEXT")
		from.mustNotMoveTo(t, to, "xrn_keys.colour")
		from.exec(t, "ALTER TABLE xrn_keys DROP COLUMN colour; ALTER TABLE xrn_keys DROP COLUMN prefix")
		from.mustNotMoveTo(t, to, "lacks the column xrn_keys.prefix")
	})
}

func TestTextThatPostgresRefusesIsMendedAndCounted(t *testing.T) {
	t.Parallel()
	from, to := newSQLite(t), newPostgres(t)
	from.exec(t, "INSERT INTO xrn_targets VALUES (1, CAST(x'610062ff63' AS TEXT), x'64'); INSERT INTO xrn_ledgers VALUES (1, 1, 1, 1.5)")
	from.mustNotMoveTo(t, to, "column events holds a value of the wrong type")
	from.exec(t, "DELETE FROM xrn_ledgers")
	if tables := from.mustMoveTo(t, to); !slices.Contains(tables, move.Table{Name: "xrn_targets", Rows: 1, Mended: 1}) {
		t.Errorf("the mended text is not counted: %v", tables)
	}
	rig.Equal(t, "text", to.value(t, "url || format FROM xrn_targets"), any("a\uFFFDb\uFFFDcd"))
}

func TestTheComparisonFindsARowThatChangedOrWentMissing(t *testing.T) {
	t.Parallel()
	from, to := newSQLite(t), newPostgres(t)
	from.exec(t, aNote)
	// The server puts a trigger on the table as the move creates it.
	db := rig.Must(sql.Open("pgx", string(to)))(t)
	defer db.Close()
	rig.Must(db.Exec(`CREATE FUNCTION spoil() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.note = 'c'; RETURN NEW; END $$;
		CREATE FUNCTION attach() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN
			IF EXISTS (SELECT FROM pg_event_trigger_ddl_commands() WHERE object_identity = 'public.xrn_notes') THEN
				CREATE TRIGGER spoil BEFORE INSERT ON xrn_notes FOR EACH ROW EXECUTE FUNCTION spoil();
			END IF; END $$;
		CREATE EVENT TRIGGER attach ON ddl_command_end WHEN TAG IN ('CREATE TABLE') EXECUTE FUNCTION attach()`))(t)
	from.mustNotMoveTo(t, to, "compare xrn_notes: the target's 1 rows differ")
	rig.Must(db.Exec("CREATE OR REPLACE FUNCTION spoil() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN NULL; END $$"))(t)
	from.mustNotMoveTo(t, to, "compare xrn_notes: the target has 0 rows")
	mustMention(t, to.tryToStart(t), "has not finished")
}

func TestATargetWithDataIsRefusedAndOneThatWasOnlyStartedIsNot(t *testing.T) {
	eachWay(t, func(t *testing.T, from, to database) {
		from.exec(t, aNote)
		to.exec(t, "CREATE TABLE orders (id BIGINT); INSERT INTO orders VALUES (7); UPDATE xrn_source SET ledger_index = 5")
		from.mustNotMoveTo(t, to, "already holds data, in xrn_source")
		to.exec(t, "UPDATE xrn_source SET ledger_index = 0")
		rig.Check(t, to.tryToStart(t))
		from.mustMoveTo(t, to)
		from.mustNotMoveTo(t, to, "already holds data, in xrn_notes")
		rig.Equal(t, "the host's own row", to.value(t, "id FROM orders"), any(int64(7)))
	})
}

func TestADatabaseThatRunsIsRefused(t *testing.T) {
	eachWay(t, func(t *testing.T, from, to database) {
		for _, running := range []database{from, to} {
			node := rig.Start(t, pipeline.WithStore(running.store()))
			pipelinetest.Eventually(t, "the node to join", func() bool {
				return !running.isPostgres() || running.value(t, "count(*) FROM xrn_nodes") == int64(1)
			})
			from.mustNotMoveTo(t, to, "running")
			rig.Check(t, node.Pipeline.Ready(t.Context()))
			node.Stop()
		}
	})
}

func TestASourceThatIsMissingEmptyOrNewerIsRefused(t *testing.T) {
	t.Parallel()
	from, to := newSQLite(t), newSQLite(t)
	from.mustNotMoveTo(t, to, "the source: open")
	rig.Check(t, os.WriteFile(string(from), nil, 0o600))
	from.mustNotMoveTo(t, to, "nothing to move")
	from.exec(t, aNote)
	from.mustNotMoveTo(t, from, "or moving it")
	from.exec(t, "INSERT INTO xrn_migrations (version_id, is_applied) VALUES (1000, 1)")
	from.mustNotMoveTo(t, to, "newer than this program")
	if _, err := os.Stat(string(to)); err == nil {
		t.Error("a refused move created its target")
	}
}

func TestAKilledMoveLeavesTheSourceWholeAndTheTargetShut(t *testing.T) {
	eachWay(t, func(t *testing.T, from, to database) {
		from.exec(t, aNote)
		mover := exec.Command(os.Args[0])
		mover.Env = append(os.Environ(), "MOVE_FROM="+string(from), "MOVE_TO="+string(to))
		rig.Must(mover.StdinPipe())(t)
		said := bufio.NewReader(rig.Must(mover.StdoutPipe())(t))
		rig.Check(t, mover.Start())
		defer func() { _ = mover.Wait() }()
		defer func() { _ = mover.Process.Kill() }() // it is dead unless the test failed
		rig.Equal(t, "the move", rig.Must(said.ReadString('\n'))(t), "copied\n")

		mustMention(t, from.tryToStart(t), "mov")
		mustMention(t, to.tryToStart(t), "move")
		rig.Check(t, mover.Process.Kill())
		pipelinetest.Eventually(t, "the source to start", func() bool { return from.tryToStart(t) == nil })
		pipelinetest.Eventually(t, "the target to be refused as unfinished", func() bool {
			err := to.tryToStart(t)
			mustMention(t, err, "move")
			return strings.Contains(err.Error(), "has not finished")
		})
		to.mustNotMoveTo(t, newSQLite(t), "has not finished")

		from.mustMoveTo(t, to)
		rig.Check(t, to.tryToStart(t))
		rig.Equal(t, "notes", to.value(t, "count(*) FROM xrn_notes WHERE name = 'a'"), any(int64(1)))
	})
}

func TestACancelledMoveFreesBothDatabases(t *testing.T) {
	eachWay(t, func(t *testing.T, from, to database) {
		from.exec(t, aNote)
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		_, err := move.Copy(ctx, from.store(), to.store(), func(move.Progress) { cancel() })
		mustMention(t, err, "the source is unchanged")
		mustMention(t, to.tryToStart(t), "move")
		from.mustMoveTo(t, to)
	})
}

func TestAfterAMoveWhatWaitedIsSentAndNothingTwice(t *testing.T) {
	eachWay(t, func(t *testing.T, from, to database) {
		chain, sink := &rig.Chain{}, &pipelinetest.Recorder{}
		start := func(d database) *rig.Node {
			return rig.Start(t, pipeline.WithStore(d.store()), pipeline.WithSource(chain), pipeline.WithClassifier(&rig.Classifier{}),
				pipeline.WithSink("recorder", sink), pipeline.WithDrainTimeout(0),
				pipeline.Subscribe("all", pipeline.Subscription{Sink: "recorder", Ordered: true, Match: pipeline.Match{Types: []string{"*"}}}))
		}
		await := func(node *rig.Node, want pipeline.Counts) {
			pipelinetest.Eventually(t, fmt.Sprintf("%+v", want), func() bool { return rig.Must(node.Stats(t.Context(), pipeline.StatsQuery{}))(t).Counts == want })
		}
		node := start(from)
		chain.Close(rig.Payments("sent", 2)...)
		await(node, pipeline.Counts{Total: 2, Delivered: 2})
		sink.FailWhen(func(ctx context.Context, _ pipeline.Delivery) error {
			<-ctx.Done()
			return ctx.Err()
		})
		chain.Close(rig.Payments("waiting", 2)...)
		await(node, pipeline.Counts{Total: 4, Delivered: 2, Pending: 2})
		node.Stop()
		if from.isPostgres() { // what a node leaves when it is killed
			from.exec(t, fmt.Sprintf("INSERT INTO xrn_nodes VALUES ('dead', '{}', %d); UPDATE xrn_source SET node = 'dead'; UPDATE xrn_subscriptions SET node = 'dead'",
				time.Now().Add(time.Second).UnixMilli()))
		}

		from.mustMoveTo(t, to)
		sink.FailWhen(nil)
		chain.Close(rig.Payments("later", 1)...)
		await(start(to), pipeline.Counts{Total: 5, Delivered: 5})
		rig.Equal(t, "sent", rig.IDs(sink.Events()), "sent-0 sent-1 waiting-0 waiting-1 later-0")
	})
}
