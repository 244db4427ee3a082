package pipeline_test

import (
	"context"
	"errors"
	"path/filepath"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
)

// No goroutine outlives Run, in any test of this package.
func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	errBusy    = errors.New("busy")
	everything = pipeline.Match{Types: []string{"*"}}
)

// world is a toy chain, a database and a recording sink.
type world struct {
	path  string
	store pipeline.Store
	chain *rig.Chain
	sink  *pipelinetest.Recorder
}

func newWorld(t *testing.T) *world {
	path := filepath.Join(t.TempDir(), "test.db")
	return &world{path: path, store: sqlite.File(path), chain: &rig.Chain{}, sink: &pipelinetest.Recorder{}}
}

func (w *world) options(more ...pipeline.Option) []pipeline.Option {
	return append([]pipeline.Option{
		pipeline.WithStore(w.store), pipeline.WithSource(w.chain), pipeline.WithClassifier(&rig.Classifier{}), pipeline.WithSink("recorder", w.sink),
	}, more...)
}

func (w *world) start(t *testing.T, more ...pipeline.Option) *rig.Node {
	t.Helper()
	return rig.Start(t, w.options(more...)...)
}

// record declares a subscription to the recorder, for everything unless it says otherwise.
func record(name string, s pipeline.Subscription) pipeline.Option {
	if s.Sink = "recorder"; s.Match.Types == nil {
		s.Match.Types = everything.Types
	}
	return pipeline.Subscribe(name, s)
}

func awaitCounts(t *testing.T, node *rig.Node, want pipeline.Counts) {
	t.Helper()
	pipelinetest.Eventually(t, "the deliveries to settle", func() bool {
		return rig.Must(node.Stats(t.Context(), pipeline.StatsQuery{}))(t).Counts == want
	})
}

func hang(ctx context.Context, _ pipeline.Delivery) error {
	<-ctx.Done()
	return ctx.Err()
}

func mustMention(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error that mentions %q", err, want)
	}
}
