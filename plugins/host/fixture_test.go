package host_test

import (
	"bytes"
	"encoding/json"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/plugins/host"
)

// stage is a puppet plugin, its folder and its host's log.
type stage struct {
	t      *testing.T
	config host.Config
	folder string
	mu     sync.Mutex
	log    bytes.Buffer
}

func newStage(t *testing.T) *stage {
	self, err := os.Executable()
	must(t, err)
	s := &stage{t: t, folder: t.TempDir()}
	settings, _ := json.Marshal(puppet{Folder: s.folder})
	s.config = host.Config{
		Name: "puppet", Path: self, Args: []string{"puppet"}, Settings: settings,
		// The race detector would otherwise hold each exit for a second.
		Env:          map[string]string{"GORACE": "atexit_sleep_ms=0"},
		Logger:       slog.New(slog.NewTextHandler(s, nil)),
		StartTimeout: time.Minute, FreezeTimeout: time.Minute,
	}
	return s
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (s *stage) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.log.Write(p)
}

func (s *stage) awaitLog(text string) {
	s.t.Helper()
	pipelinetest.Eventually(s.t, text+" in the log", func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return strings.Contains(s.log.String(), text)
	})
}

func (s *stage) sink() *host.Sink {
	sink, err := host.New(s.config)
	must(s.t, err)
	s.t.Cleanup(func() { sink.Close() })
	return sink
}

func (s *stage) start() *host.Sink {
	sink := s.sink()
	must(s.t, sink.Start(s.t.Context()))
	return sink
}

func (s *stage) tell(what string) (undo func()) {
	path := filepath.Join(s.folder, what)
	must(s.t, os.WriteFile(path, nil, 0o600))
	return func() { must(s.t, os.Remove(path)) }
}

func (s *stage) received() (events []pipeline.Event) {
	text, _ := os.ReadFile(filepath.Join(s.folder, "events"))
	for line := range bytes.Lines(text) {
		if e := (pipeline.Event{}); json.Unmarshal(line, &e) == nil {
			events = append(events, e)
		}
	}
	return events
}

func pid(t *testing.T, sink *host.Sink) int {
	t.Helper()
	receipt, err := sink.Deliver(t.Context(), order("pid"))
	must(t, err)
	return receipt.Status
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got %v, want an error with %q", err, part)
		}
	}
}
