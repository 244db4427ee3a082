package xrpl_test

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/sources/xrpl"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "4") // these tests mostly wait; the command line still overrides it
	goleak.VerifyTestMain(m)
}

// never is a timing that no test outlasts.
const never = time.Hour

// chain is the ledgers that most tests serve; the first is their checkpoint.
var chain = xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: 4}).Take(24)

func checkpointAt(l xrpltest.Ledger) pipeline.Checkpoint {
	return pipeline.Checkpoint{LedgerIndex: l.Index(), Hash: l.Hash()}
}

func serve(t testing.TB, config xrpltest.ServerConfig, ledgers ...xrpltest.Ledger) *xrpltest.Server {
	t.Helper()
	server, err := xrpltest.NewServer(config, ledgers...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(server.Close)
	return server
}

// setup is a kind of server and a way to reach it.
type setup struct {
	xrpltest.ServerConfig
	http bool
}

func (s setup) url(server *xrpltest.Server) string {
	if s.http {
		return server.HTTPURL()
	}
	return server.URL()
}

var servers = map[string]xrpltest.ServerConfig{
	"rippled-v2": {},
	"rippled-v1": {OnlyV1: true},
	"json-v2":    {JSONOnly: true},
	"clio-v2":    {Clio: true},
	"clio-v1":    {Clio: true, OnlyV1: true},
	"terse":      {Terse: true},
	"terse-json": {Terse: true, JSONOnly: true},
}

func onEverySetup(t *testing.T, test func(*testing.T, setup)) {
	for name, config := range servers {
		t.Run("ws/"+name, func(t *testing.T) { test(t, setup{config, false}) })
		t.Run("http/"+name, func(t *testing.T) { test(t, setup{config, true}) })
	}
}

func onBothTransports(t *testing.T, test func(*testing.T, setup)) {
	t.Run("ws", func(t *testing.T) { test(t, setup{}) })
	t.Run("http", func(t *testing.T) { test(t, setup{http: true}) })
}

// brisk has short waits, and a timeout that no loaded machine runs into.
func brisk(urls ...string) xrpl.Config {
	return xrpl.Config{
		URLs: urls, Logger: slog.New(slog.DiscardHandler),
		PollInterval: 5 * time.Millisecond, QuietAfter: 40 * time.Millisecond, RequestTimeout: time.Minute,
		MaxBackoff: 50 * time.Millisecond, StuckAfter: 30 * time.Millisecond,
	}
}

func newSource(t testing.TB, config xrpl.Config) *xrpl.Source {
	t.Helper()
	source, err := xrpl.New(config)
	if err != nil {
		t.Fatal(err)
	}
	return source
}

// reader runs Read, and keeps all that comes of it.
type reader struct {
	t      testing.TB
	source *xrpl.Source
	// stop ends Read, and fails the test if it had ended by itself.
	stop func()
	// gate holds up Emit while it is locked.
	gate sync.Mutex

	mu       sync.Mutex
	emits    [][]pipeline.Batch
	statuses []pipeline.SourceStatus
	log      bytes.Buffer
	stored   state
}

// state is what a database keeps for a source.
type state struct {
	checkpoint pipeline.Checkpoint
	notes      map[string][]byte
}

func read(t testing.TB, config xrpl.Config, after pipeline.Checkpoint) *reader {
	return follow(t, config, state{checkpoint: after}, nil)
}

// follow runs ReadAccounts, or Read if accounts is nil.
func follow(t testing.TB, config xrpl.Config, from state, accounts []string) *reader {
	r := &reader{t: t, stored: state{from.checkpoint, map[string][]byte{}}}
	maps.Copy(r.stored.notes, from.notes)
	config.Logger = slog.New(slog.NewTextHandler(r, nil))
	r.source = newSource(t, config)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() {
		if accounts == nil {
			done <- r.source.Read(ctx, from.checkpoint, r)
		} else {
			done <- r.source.ReadAccounts(ctx, accounts, from.checkpoint, r)
		}
	}()
	r.stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; !errors.Is(err, context.Canceled) {
			t.Errorf("Read returned %v", err)
		}
		if t.Failed() {
			t.Logf("status: %+v\nlog:\n%s", r.status(), r.logged())
		}
	})
	t.Cleanup(r.stop)
	return r
}

func (r *reader) Emit(_ context.Context, batches ...pipeline.Batch) error {
	r.gate.Lock()
	defer r.gate.Unlock()
	r.mu.Lock()
	defer r.mu.Unlock()
	if b := batches[0]; len(batches) > 1 || b.Checkpoint.LedgerIndex != 0 || b.Records != nil { // and not just notes
		r.emits = append(r.emits, batches)
	}
	for _, b := range batches {
		if index := b.Checkpoint.LedgerIndex; index != 0 && index <= r.stored.checkpoint.LedgerIndex {
			r.t.Errorf("the checkpoint went from %d to %d", r.stored.checkpoint.LedgerIndex, index)
		}
		r.stored.checkpoint = cmp.Or(b.Checkpoint, r.stored.checkpoint)
		maps.Copy(r.stored.notes, b.Notes)
	}
	return nil
}

func (r *reader) Note(_ context.Context, key string) ([]byte, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.stored.notes[key], nil
}

func (r *reader) checkpoint() pipeline.Checkpoint {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.stored.checkpoint
}

// reach waits until the checkpoint is at a ledger, hash and all.
func (r *reader) reach(l xrpltest.Ledger) *reader {
	r.t.Helper()
	r.await(fmt.Sprint("the checkpoint to be at ", l.Index()), func() bool { return r.checkpoint() == checkpointAt(l) })
	return r
}

// end stops the reader, and returns what it has stored.
func (r *reader) end() state {
	r.stop()
	return r.stored
}

func (r *reader) Report(status pipeline.SourceStatus) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.statuses = append(r.statuses, status)
}

func (r *reader) Write(line []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.Write(line)
}

func (r *reader) logged() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.String()
}

func (r *reader) batches() []pipeline.Batch {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Concat(r.emits...)
}

func (r *reader) reported() []pipeline.SourceStatus {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.statuses)
}

func (r *reader) status() pipeline.SourceStatus {
	all := append([]pipeline.SourceStatus{{}}, r.reported()...)
	return all[len(all)-1]
}

// awaitStatus waits for a state whose error holds all the phrases.
func (r *reader) awaitStatus(state pipeline.SourceState, phrases ...string) {
	r.t.Helper()
	pipelinetest.Eventually(r.t, string(state)+" "+strings.Join(phrases, ", "), func() bool {
		status := r.status()
		return status.State == state && !slices.ContainsFunc(phrases, func(p string) bool { return !strings.Contains(status.Error, p) })
	})
}

// expect waits for that many ledgers, and requires them to be exactly these.
func (r *reader) expect(want []xrpltest.Ledger) {
	r.t.Helper()
	pipelinetest.Eventually(r.t, "the ledgers", func() bool { return len(r.batches()) >= len(want) })
	requireLedgers(r.t, r.batches(), want)
}

func requireLedgers(t testing.TB, got []pipeline.Batch, want []xrpltest.Ledger) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("got %d ledgers, want %d", len(got), len(want))
	}
	for i, l := range want {
		if !got[i].Time.Equal(l.CloseTime()) {
			t.Errorf("batch %d has the time %s, want %s", i, got[i].Time, l.CloseTime())
		}
		if got[i].Checkpoint != checkpointAt(l) || !slices.Equal(idsOf(got[i]), l.TransactionHashes()) {
			t.Fatalf("batch %d is %+v with %v, want %+v with %v", i, got[i].Checkpoint, idsOf(got[i]), checkpointAt(l), l.TransactionHashes())
		}
	}
}

func idsOf(b pipeline.Batch) []string {
	var ids []string
	for _, record := range b.Records {
		ids = append(ids, record.ID)
	}
	return ids
}

func awaitRequests(t testing.TB, server *xrpltest.Server, l xrpltest.Ledger, n int) {
	t.Helper()
	pipelinetest.Eventually(t, "requests for a ledger", func() bool { return server.Requests(l.Index()) >= n })
}

func (r *reader) await(what string, done func() bool) {
	r.t.Helper()
	pipelinetest.Eventually(r.t, what, done)
}
