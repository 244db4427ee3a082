package main

import (
	"bufio"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	adminKey = "the-key-of-a-throwaway-database"
	secret   = "whsec_YmVuY2htYXJrLWJlbmNobWFyay1iZW5jaG1hcmstMDA="
)

type store string

const (
	onSQLite   store = "SQLite"
	onPostgres store = "PostgreSQL"
)

// daemon is xrnotifyd on a new database, following a chain of its own. But for
// what the benchmark cannot do without, its settings are the defaults.
type daemon struct {
	*bench
	chain           *chain
	db              string
	cmd             *exec.Cmd
	url, metricsURL string
	drop            func()
}

func (b *bench) startDaemon(s store, args ...string) *daemon {
	d := &daemon{bench: b, chain: b.ledgers.chain()}
	d.makeDatabase(s)
	d.cmd = exec.CommandContext(b.ctx, b.Daemon, append([]string{
		"serve", "--db", d.db, "--xrpl-url", d.chain.URL(), "--from-ledger", strconv.Itoa(firstLedger), "--listen", "127.0.0.1:0",
		"--metrics-listen", "127.0.0.1:0", "--pprof", "--allow-private-targets", "--api-rate-limit", "0", "--log-format", "json",
	}, args...)...)
	d.cmd.Env = append(os.Environ(), "XRNOTIFY_ADMIN_KEY="+adminKey)
	log := bufio.NewScanner(must(d.cmd.StderrPipe()))
	check(d.cmd.Start())
	for d.url == "" && log.Scan() {
		var line struct{ Msg, URL string }
		if json.Unmarshal(log.Bytes(), &line) != nil {
			fmt.Fprintln(os.Stderr, log.Text())
		}
		if base, isMetrics := strings.CutSuffix(line.URL, "/metrics"); isMetrics {
			d.metricsURL = base
		} else if strings.HasPrefix(line.Msg, "serving") {
			d.url = line.URL
		}
	}
	go func() {
		for log.Scan() {
			if strings.Contains(log.Text(), `"level":"ERROR"`) {
				fmt.Fprintln(os.Stderr, log.Text())
			}
		}
	}()
	if d.url == "" {
		d.close()
		check(errors.New("the daemon did not start"))
	}
	return d
}

func (d *daemon) makeDatabase(s store) {
	name := "xrnbench_" + strings.ToLower(rand.Text())
	if s == onSQLite {
		folder := filepath.Join(d.dir, name)
		check(os.Mkdir(folder, 0o700))
		d.db, d.drop = filepath.Join(folder, "bench.db"), func() { check(os.RemoveAll(folder)) }
		return
	}
	onServer(d.Postgres, "CREATE DATABASE "+name)
	address := must(url.Parse(d.Postgres))
	address.Path = "/" + name
	d.db, d.drop = address.String(), func() { onServer(d.Postgres, "DROP DATABASE "+name+" WITH (FORCE)") }
}

// onServer runs a statement, and returns the number that it selects, if any.
func onServer(address, statement string) (n int64) {
	ctx := context.Background()
	conn := must(pgx.Connect(ctx, address))
	defer func() { _ = conn.Close(ctx) }()
	if err := conn.QueryRow(ctx, statement).Scan(&n); !errors.Is(err, pgx.ErrNoRows) {
		check(err)
	}
	return n
}

func (d *daemon) close() {
	_ = d.cmd.Process.Signal(syscall.SIGTERM) // an interrupt may have ended it first
	_ = d.cmd.Wait()
	d.chain.Close()
	d.drop()
}

// call makes a request of the API, and decodes the answer if into is not nil.
func (d *daemon) call(method, path, body string, into any) {
	request := must(http.NewRequestWithContext(d.ctx, method, d.url+path, strings.NewReader(body)))
	request.Header.Set("X-XRNotify-Key", adminKey)
	answer, err := http.DefaultClient.Do(request)
	check(err)
	defer answer.Body.Close()
	text := must(io.ReadAll(answer.Body))
	if answer.StatusCode >= http.StatusMultipleChoices {
		check(fmt.Errorf("%s %s: %s", method, path, text))
	}
	if into != nil {
		check(json.Unmarshal(text, into))
	}
}

// subscribe makes a webhook for all 23 types, with more settings as JSON members.
func (d *daemon) subscribe(to, settings string) (id string) {
	var made struct{ ID string }
	d.call(http.MethodPost, "/v1/webhooks", fmt.Sprintf(`{"url": %q, "secret": %q, "event_types": ["*"], %s}`, to, secret, settings), &made)
	return made.ID
}

// subscribeMany makes n webhooks that share the yardstick's concurrency, but have
// no less than the default.
func (d *daemon) subscribeMany(n int) (ids []string) {
	for range n {
		ids = append(ids, d.subscribe(d.receiver.url, fmt.Sprintf(`"max_in_flight": %d`, max(inFlight/n, 16))))
	}
	return ids
}

type stats struct{ Total, Delivered int }

func (d *daemon) stats() (s stats) {
	d.call(http.MethodGet, "/v1/deliveries/stats", "", &s)
	return s
}

// deliver closes ledgers up to that many events, and returns how long it takes
// until every delivery has been received and recorded.
func (d *daemon) deliver(events, webhooks int) time.Duration {
	received := d.receiver.count() - d.chain.events*webhooks
	made := d.chain.upTo(events)
	want, start := d.chain.events*webhooks, time.Now()
	d.chain.Add(made...)
	d.await(func() bool { return d.receiver.count()-received >= want && d.stats().Delivered >= want })
	if got := d.receiver.count() - received; got != want {
		check(fmt.Errorf("the receiver got %d requests for %d deliveries", got, want))
	}
	return time.Since(start)
}

// size returns the bytes of the database, with SQLite's write-ahead log.
func (d *daemon) size() (bytes int64) {
	if strings.Contains(d.db, "://") {
		return onServer(d.db, "SELECT pg_database_size(current_database())")
	}
	for _, file := range must(filepath.Glob(d.db + "*")) {
		bytes += must(os.Stat(file)).Size()
	}
	return bytes
}

// megabytes reads VmRSS, the resident memory, or VmHWM, its peak.
func megabytes(pid int, field string) float64 {
	status := must(os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)))
	match := regexp.MustCompile(field + `:\s*(\d+) kB`).FindSubmatch(status)
	if match == nil {
		check(errors.New("the process has ended"))
	}
	return must(strconv.ParseFloat(string(match[1]), 64)) * 1024 / 1e6
}

func (d *daemon) peakMemory() float64 { return megabytes(d.cmd.Process.Pid, "VmHWM") }

// cpu returns the processor time that the daemon's threads have used.
func (d *daemon) cpu() (used time.Duration) {
	for _, file := range must(filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", d.cmd.Process.Pid))) {
		used += time.Duration(must(strconv.ParseInt(strings.Fields(string(must(os.ReadFile(file))))[0], 10, 64)))
	}
	return used
}
