// Command xrnbench measures the real daemon, with durability and attempt history
// on, against a yardstick taken in the same run: a plain Go client that posts
// signed bodies and stores nothing. Run it from a clone, on Linux:
//
//	go run ./cmd/xrnbench [--postgres URL] [--only NAME,...] [LEDGER_FILE...]
//
// It talks only to processes that it starts on loopback, and to the PostgreSQL
// server that it is given, where it makes and drops databases of its own.
package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"slices"
	"syscall"
	"time"

	"github.com/alecthomas/kong"
)

type options struct {
	Files    []string      `arg:"" optional:"" type:"existingfile" help:"Ledgers to renumber and repeat, one in each file (default: generated ones)."`
	Only     []string      `default:"throughput,decode,latency,routing,idle,backlog,classify,queries,retention" enum:"throughput,decode,latency,routing,idle,backlog,classify,queries,retention" help:"What to measure."`
	Postgres string        `placeholder:"URL" help:"Also measure on this PostgreSQL server."`
	NoSQLite bool          `name:"no-sqlite" help:"Measure on PostgreSQL only."`
	Scale    float64       `default:"1" help:"Multiplies every count and duration; 0.01 is a smoke test."`
	Rounds   int           `default:"3" help:"How often each throughput is measured; the median is shown."`
	Webhooks []int         `default:"1,10" help:"How many webhooks match each event, for throughput."`
	Daemon   string        `type:"existingfile" help:"The xrnotifyd to measure (default: built from this clone)."`
	Profiles string        `type:"existingdir" help:"Write a CPU profile of each throughput run here."`
	Timeout  time.Duration `default:"1h" help:"Give up after this long."`
}

// bench is one run of the command. Its methods panic with a fault on any error,
// since no measurement can go on after one.
type bench struct {
	options
	ctx      context.Context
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
	kong.Parse(&b.options, kong.Description("Measure xrnotifyd against bare HTTP."))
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
	var cancel context.CancelFunc
	b.ctx, cancel = context.WithTimeout(ctx, b.Timeout)
	defer cancel()
	b.dir = must(os.MkdirTemp("", "xrnbench-"))
	defer os.RemoveAll(b.dir)
	if b.Daemon == "" {
		b.Daemon = filepath.Join(b.dir, "xrnotifyd")
		build := exec.CommandContext(b.ctx, "go", "build", "-o", b.Daemon, "github.com/xrnotifyd/xrnotify/cmd/xrnotifyd")
		build.Stderr = os.Stderr
		check(build.Run())
	}
	b.ledgers, b.receiver = loadLedgers(b.Files), b.startReceiver()
	defer b.receiver.stop()

	fmt.Printf("%d cores, %s; a ledger has on average %.0f transactions, %.0f events and %.0f KB\n",
		runtime.NumCPU(), runtime.Version(), b.ledgers.transactions, b.ledgers.events, b.ledgers.bytes/1000)
	for _, m := range []struct {
		name string
		run  func()
	}{
		{"throughput", b.eachStore(b.throughput)}, {"decode", b.decode}, {"latency", b.eachStore(b.latency)}, {"routing", b.routing},
		{"idle", b.eachStore(b.idle)}, {"backlog", b.backlog}, {"classify", b.classify},
		{"queries", b.eachStore(b.queries)}, {"retention", b.eachStore(b.retention)},
	} {
		if slices.Contains(b.Only, m.name) {
			fmt.Printf("\n%s\n", m.name)
			m.run()
		}
	}
	return nil
}

func (b *bench) eachStore(measure func(store)) func() {
	return func() {
		if !b.NoSQLite {
			measure(onSQLite)
		}
		if b.Postgres != "" {
			measure(onPostgres)
		}
	}
}

func (b *bench) count(n int) int { return max(1, int(float64(n)*b.Scale)) }

func (b *bench) span(d time.Duration) time.Duration { return time.Duration(float64(d) * b.Scale) }

func (b *bench) sleep(d time.Duration) {
	select {
	case <-b.ctx.Done():
		check(b.ctx.Err())
	case <-time.After(d):
	}
}

func (b *bench) await(done func() bool) {
	for !done() {
		b.sleep(10 * time.Millisecond)
	}
}

func percentile[T ~int64 | ~float64](values []T, p int) T {
	return slices.Sorted(slices.Values(values))[len(values)*p/100]
}

func ms(d time.Duration) float64 { return d.Seconds() * 1000 }
