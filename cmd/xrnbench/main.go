// Command xrnbench measures the real daemon, with durability and attempt history
// on, against a yardstick taken in the same run: a plain Go client that posts
// signed bodies and stores nothing. Run it from a clone, on Linux:
//
//	go run ./cmd/xrnbench [--postgres URL] [--baseline XRNOTIFYD] [--only NAME,...] [LEDGER_FILE...]
//
// It prints the tables of docs/performance.md. It talks only to processes that it
// starts on loopback, and to the PostgreSQL server that it is given, where it
// makes and drops databases of its own.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/alecthomas/kong"
)

type options struct {
	Files         []string      `arg:"" optional:"" type:"existingfile" help:"Ledgers to renumber and repeat, one in each file (default: generated ones)."`
	Only          []string      `default:"${measures}" enum:"${measures}" help:"What to measure."`
	Postgres      string        `placeholder:"URL" help:"Also measure on this PostgreSQL server."`
	NoSQLite      bool          `name:"no-sqlite" help:"Measure on PostgreSQL only."`
	NoRiver       bool          `help:"Leave River out of throughput."`
	Forms         []form        `default:"binary,json" enum:"binary,json" help:"A server that answers in binary, or only in JSON. Measures with no row for each take the first."`
	Scale         float64       `default:"1" help:"Multiplies every count and duration; 0.01 is a smoke test."`
	Rounds        int           `default:"3" help:"How often each throughput is measured; the median is shown."`
	Webhooks      []int         `default:"1,10" help:"How many webhooks match each event, for throughput."`
	Daemon        string        `type:"existingfile" help:"The xrnotifyd to measure (default: built from this clone)."`
	Baseline      string        `type:"existingfile" help:"Another xrnotifyd, which takes turns with the first."`
	BaselineBench string        `type:"existingfile" help:"The xrnbench of the first release, whose decode takes turns with this one's."`
	Profiles      string        `type:"existingdir" help:"Write CPU and heap profiles of the daemon here, in throughput, latency, routing and recovery."`
	Page          string        `type:"existingfile" help:"Also put each table in its place in this copy of docs/performance.md."`
	Timeout       time.Duration `default:"1h" help:"Give up after this long."`
}

// Validate refuses what would measure nothing.
func (o *options) Validate() error {
	switch {
	case o.NoSQLite && o.Postgres == "":
		return errors.New("--no-sqlite leaves no database: add --postgres")
	case !(o.Scale > 0) || o.Rounds < 1 || len(o.Forms) == 0 || len(o.Webhooks) == 0 || slices.Min(o.Webhooks) < 1:
		return errors.New("--scale, --rounds and --webhooks must be above 0, and --forms must name one")
	}
	return nil
}

// measures are in the order of the page. Each gives one table.
var measures = []struct {
	name string
	run  func(*bench) *table
}{
	{"throughput", (*bench).throughput}, {"latency", (*bench).latency}, {"nodes", (*bench).nodes}, {"recovery", (*bench).recovery},
	{"routing", (*bench).routing}, {"footprint", (*bench).footprint}, {"decode", (*bench).decode}, {"classifiers", (*bench).classifiers},
	{"follow", (*bench).follow}, {"queries", (*bench).queries}, {"disk", (*bench).disk}, {"retention", (*bench).retention},
}

// bench is one run of the command. Its methods panic with a fault on any error,
// since no measurement can go on after one.
type bench struct {
	options
	ctx      context.Context
	abort    context.CancelCauseFunc
	dir      string
	ledgers  *ledgers
	receiver *receiver
}

type fault struct{ error }

func check(err error) {
	if err != nil {
		panic(fault{err})
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func main() {
	if os.Getenv(receiverRole) != "" {
		runReceiver()
		return
	}
	var b bench
	var names []string
	for _, m := range measures {
		names = append(names, m.name)
	}
	kong.Parse(&b.options, kong.Description("Measure xrnotifyd against bare HTTP."), kong.Vars{"measures": strings.Join(names, ",")})
	if err := b.run(); err != nil {
		fmt.Fprintln(os.Stderr, "xrnbench:", err)
		os.Exit(1)
	}
}

func (b *bench) run() (err error) {
	defer func() {
		if v := recover(); v != nil {
			f, ours := v.(fault)
			if !ours {
				panic(v)
			}
			err = f.error
		}
	}()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	ctx, cancel := context.WithTimeout(ctx, b.Timeout)
	defer cancel()
	b.ctx, b.abort = context.WithCancelCause(ctx)
	b.dir = must(os.MkdirTemp("", "xrnbench-"))
	defer os.RemoveAll(b.dir)
	if b.Daemon == "" {
		b.Daemon = b.build("xrnotifyd", ".", "./cmd/xrnotifyd")
	}
	b.ledgers, b.receiver = loadLedgers(b.Files), b.startReceiver()
	defer b.receiver.stop()

	b.show("xrnbench", b.setting())
	for _, m := range measures {
		if slices.Contains(b.Only, m.name) {
			start := time.Now()
			b.show(m.name, m.run(b))
			progress("%s took %.0f s", m.name, time.Since(start).Seconds())
		}
	}
	return nil
}

// build compiles a program in one of this clone's modules.
func (b *bench) build(name, module, target string) (program string) {
	root := must(exec.CommandContext(b.ctx, "go", "list", "-m", "-f", "{{.Dir}}", "github.com/xrnotifyd/xrnotify").Output())
	program = filepath.Join(b.dir, name)
	build := exec.CommandContext(b.ctx, "go", "build", "-o", program, target)
	build.Dir, build.Stderr = filepath.Join(strings.TrimSpace(string(root)), module), os.Stderr
	check(build.Run())
	return program
}

func (b *bench) setting() *table {
	t := newTable("Setting", "Value")
	t.row("Cores and Go", fmt.Sprint(runtime.NumCPU(), ", ", runtime.Version()))
	if b.Postgres != "" {
		t.row("PostgreSQL", selected[string](b.Postgres, `SELECT format('%s, fsync %s, %s of shared buffers, autovacuum %s',
			split_part(current_setting('server_version'), ' ', 1), current_setting('fsync'), current_setting('shared_buffers'), current_setting('autovacuum'))`)[0])
	}
	t.row("An average ledger", fmt.Sprintf("%.0f transactions, %.0f events of the 23 types, %.0f KB of JSON", b.ledgers.transactions, b.ledgers.events, b.ledgers.bytes/1000))
	return t
}

func progress(format string, args ...any) { fmt.Fprintf(os.Stderr, "  "+format+"\n", args...) }

func (b *bench) count(n int) int { return max(1, int(float64(n)*b.Scale)) }

func (b *bench) span(d time.Duration) time.Duration { return time.Duration(float64(d) * b.Scale) }

func (b *bench) sleep(d time.Duration) {
	select {
	case <-b.ctx.Done():
		check(context.Cause(b.ctx))
	case <-time.After(d):
	}
}

func (b *bench) await(done func() bool) {
	for !done() {
		b.sleep(10 * time.Millisecond)
	}
}

func median[T ~int64 | ~float64](values []T) T { return percentile(values, 50) }

// each returns one figure of every result.
func each[R, T any](results []R, figure func(R) T) (figures []T) {
	for _, r := range results {
		figures = append(figures, figure(r))
	}
	return figures
}

func percentile[T ~int64 | ~float64](values []T, p int) T {
	return slices.Sorted(slices.Values(values))[len(values)*p/100]
}

func ms(d time.Duration) float64 { return d.Seconds() * 1000 }
