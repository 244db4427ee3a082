// Command river is the benchmark's rival: a webhook sender made of the River job
// queue, set up for speed. It is a module of its own, so that no host links River.
//
// It prints "ready" and waits for a line. Then it inserts the jobs and works them,
// prints "done" once all are recorded, and stays until its standard input closes.
package main

import (
	"bufio"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"database/sql"
	"encoding/hex"
	"flag"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/riverqueue/river/riverdriver/riversqlite"
	"github.com/riverqueue/river/rivermigrate"
	"github.com/riverqueue/river/rivertype"
	_ "modernc.org/sqlite"
)

const (
	workers     = 500
	batchSize   = 1000
	connections = 10
)

var (
	database = flag.String("db", "", "an SQLite file or a postgres:// URL")
	target   = flag.String("url", "", "where to post")
	secret   = flag.String("secret", "", "what to sign with")
	body     = flag.String("body", "", "what to post")
	jobs     = flag.Int("jobs", 0, "how many times")
)

type post struct {
	Body string `json:"body"`
}

func (post) Kind() string { return "post" }

type poster struct {
	river.WorkerDefaults[post]
	client *http.Client
	worked atomic.Int64
}

func (p *poster) Work(ctx context.Context, job *river.Job[post]) error {
	mac := hmac.New(sha256.New, []byte(*secret))
	mac.Write([]byte(job.Args.Body))
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, *target, strings.NewReader(job.Args.Body))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("X-XRNotify-Signature", "sha256="+hex.EncodeToString(mac.Sum(nil)))
	answer, err := p.client.Do(request)
	if err != nil {
		return err
	}
	defer answer.Body.Close()
	if answer.StatusCode != http.StatusOK {
		return fmt.Errorf("the receiver answered %s", answer.Status)
	}
	p.worked.Add(1)
	return nil
}

func main() {
	flag.Parse()
	if err := open(context.Background()); err != nil {
		log.Fatal("river: ", err)
	}
}

func open(ctx context.Context) error {
	if !strings.Contains(*database, "://") {
		// As durable as the daemon, on the one connection that River advises.
		db, err := sql.Open("sqlite", "file:"+*database+"?_pragma=journal_mode(WAL)&_pragma=synchronous(FULL)")
		if err != nil {
			return err
		}
		defer db.Close()
		db.SetMaxOpenConns(1)
		return run(ctx, riversqlite.New(db))
	}
	config, err := pgxpool.ParseConfig(*database)
	if err != nil {
		return err
	}
	config.MaxConns = connections
	pool, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		return err
	}
	defer pool.Close()
	return run(ctx, riverpgxv5.New(pool))
}

func run[Tx any](ctx context.Context, driver riverdriver.Driver[Tx]) error {
	logger := slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError}))
	migrator, err := rivermigrate.New(driver, &rivermigrate.Config{Logger: logger})
	if err != nil {
		return err
	}
	if _, err := migrator.Migrate(ctx, rivermigrate.DirectionUp, nil); err != nil {
		return err
	}
	p, registry := &poster{client: &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: workers}}}, river.NewWorkers()
	river.AddWorker(registry, p)
	client, err := river.NewClient(driver, &river.Config{
		Logger: logger, Workers: registry, FetchCooldown: time.Millisecond, FetchPollInterval: 10 * time.Millisecond,
		Queues: map[string]river.QueueConfig{river.QueueDefault: {MaxWorkers: workers}},
	})
	if err != nil {
		return err
	}
	if err := client.Start(ctx); err != nil {
		return err
	}
	fmt.Println("ready")
	in := bufio.NewReader(os.Stdin)
	if _, err := in.ReadString('\n'); err == nil {
		err = work(ctx, client, p)
		if err != nil {
			_ = client.StopAndCancel(ctx) // the first error is the one to tell
			return err
		}
		fmt.Println("done")
		_, _ = io.Copy(io.Discard, in) // any end of the input is the signal to stop
	}
	return client.Stop(ctx)
}

// work returns once every job has been inserted, posted and recorded.
func work[Tx any](ctx context.Context, client *river.Client[Tx], p *poster) error {
	batch := make([]river.InsertManyParams, batchSize)
	for i := range batch {
		batch[i].Args = post{*body}
	}
	for left := *jobs; left > 0; left -= batchSize {
		if _, err := client.InsertManyFast(ctx, batch[:min(left, batchSize)]); err != nil {
			return err
		}
	}
	for ; ; time.Sleep(10 * time.Millisecond) {
		if p.worked.Load() < int64(*jobs) {
			continue
		}
		running, err := client.JobList(ctx, river.NewJobListParams().States(rivertype.JobStateRunning).First(1))
		if err != nil || len(running.Jobs) == 0 {
			return err
		}
	}
}
