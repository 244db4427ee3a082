// Package world sets the stage for the tests of the engine's duties: a toy chain,
// a real database and a recording sink.
package world

import (
	"context"
	"errors"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/pipeline/store/postgres"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
)

// ErrBusy is a sink's passing failure.
var ErrBusy = errors.New("busy")

// Everything matches all that wildcards do.
var Everything = pipeline.Match{Types: []string{"*"}}

// World is what outlives a node.
type World struct {
	// Path is the SQLite file, or the PostgreSQL URL.
	Path       string
	Store      pipeline.Store
	Chain      *rig.Chain
	Classifier *rig.Classifier
	Sink       *pipelinetest.Recorder
}

// New returns a world on SQLite.
func New(t testing.TB) *World {
	path := filepath.Join(t.TempDir(), "test.db")
	return on(path, sqlite.File(path))
}

// NewOnPostgres returns one on PostgreSQL, or skips the test.
func NewOnPostgres(t testing.TB) *World {
	url := pipelinetest.PostgresURL(t)
	return on(url, postgres.URL(url))
}

func on(path string, store pipeline.Store) *World {
	return &World{Path: path, Store: store, Chain: &rig.Chain{}, Classifier: &rig.Classifier{}, Sink: &pipelinetest.Recorder{}}
}

// OnBoth runs a test on each database, in parallel with others.
func OnBoth(t *testing.T, test func(*testing.T, *World)) {
	t.Parallel()
	for name, open := range map[string]func(testing.TB) *World{"sqlite": New, "postgres": NewOnPostgres} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, open(t))
		})
	}
}

// Options joins a pipeline to the world. The recorder is the sink "recorder".
func (w *World) Options(more ...pipeline.Option) []pipeline.Option {
	return append([]pipeline.Option{
		pipeline.WithStore(w.Store), pipeline.WithSource(w.Chain), pipeline.WithClassifier(w.Classifier), pipeline.WithSink("recorder", w.Sink),
	}, more...)
}

// Start runs a node until the test ends.
func (w *World) Start(t testing.TB, more ...pipeline.Option) *rig.Node {
	t.Helper()
	return rig.Start(t, w.Options(more...)...)
}

// Close adds a ledger, and waits until the node has routed it.
func (w *World) Close(t testing.TB, node *rig.Node, txs ...rig.Tx) {
	t.Helper()
	w.Chain.Close(txs...)
	w.CatchUp(t, node)
}

// CatchUp waits until the node has routed every ledger.
func (w *World) CatchUp(t testing.TB, node *rig.Node) {
	t.Helper()
	pipelinetest.Eventually(t, "the checkpoint to reach the newest ledger", func() bool {
		return rig.Must(node.Status(t.Context()))(t).Checkpoint.LedgerIndex >= w.Chain.Height()
	})
}

// Webhooks makes the recorder the default sink too. It takes any endpoint, and
// the receivers of its format "keyed" know events by their time.
func (w *World) Webhooks() pipeline.Option {
	return pipeline.WithSink(pipeline.DefaultSink, endpoints{w.Sink})
}

type endpoints struct{ *pipelinetest.Recorder }

func (endpoints) Prepare(_ context.Context, e pipeline.Endpoint) (pipeline.Endpoint, error) {
	if e.Secret == "" {
		e.Secret = "generated"
	}
	return e, nil
}

func (endpoints) Defaults(string) (time.Duration, retry.Schedule) { return 0, nil }

func (endpoints) Body(d pipeline.Delivery) ([]byte, error) {
	return []byte(d.Endpoint.Format + " " + d.FirstURL), nil
}

func (endpoints) KeyedByTime(format string) bool { return format == "keyed" }

// Record declares a subscription to the recorder, for everything unless it says otherwise.
func Record(name string, s pipeline.Subscription) pipeline.Option {
	return pipeline.Subscribe(name, toRecorder(s))
}

// Create stores such a subscription, and returns its id.
func Create(t testing.TB, c *pipeline.Client, s pipeline.Subscription) string {
	t.Helper()
	return rig.Must(c.CreateSubscription(t.Context(), toRecorder(s)))(t).ID
}

func toRecorder(s pipeline.Subscription) pipeline.Subscription {
	if s.Endpoint.URL == "" {
		s.Sink = "recorder"
	}
	if s.Match.Types == nil {
		s.Match.Types = Everything.Types
	}
	return s
}

// Named returns the subscription with a name.
func Named(t testing.TB, c *pipeline.Client, name string) pipeline.Subscription {
	t.Helper()
	return rig.Must(c.Subscriptions(t.Context(), pipeline.SubscriptionQuery{Name: name}))(t).Items[0]
}

// Pause pauses a subscription, or sets it active.
func Pause(t testing.TB, c *pipeline.Client, id string, paused bool) {
	t.Helper()
	rig.Must(c.UpdateSubscription(t.Context(), id, func(s *pipeline.Subscription) error {
		s.Paused = paused
		return nil
	}))(t)
}

// Replay runs a replay to its end.
func Replay(t testing.TB, c *pipeline.Client, req pipeline.ReplayRequest) pipeline.Replay {
	t.Helper()
	job := rig.Must(c.StartReplay(t.Context(), req))(t)
	pipelinetest.Eventually(t, "the replay to end", func() bool {
		job = rig.Must(c.Replay(t.Context(), job.ID))(t)
		return !job.EndedAt.IsZero()
	})
	return job
}

// AwaitCounts waits until the operator's deliveries have those counts.
func AwaitCounts(t testing.TB, node *rig.Node, want pipeline.Counts) {
	t.Helper()
	pipelinetest.Eventually(t, "the deliveries to settle", func() bool {
		return rig.Must(node.Stats(t.Context(), pipeline.StatsQuery{}))(t).Counts == want
	})
}

// Hang is an attempt that never answers.
func Hang(ctx context.Context, _ pipeline.Delivery) error {
	<-ctx.Done()
	return ctx.Err()
}

// MustMention fails the test unless the error has that text.
func MustMention(t testing.TB, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error that mentions %q", err, want)
	}
}
