package main

import (
	"bytes"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/examples/internal/exampletest"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/plugins/host"
)

func newPlugin(t *testing.T, log io.Writer, settings string, args ...string) *host.Sink {
	node, err := exec.LookPath("node")
	if err != nil {
		pipelinetest.Unavailable(t, "node is not on the PATH")
	}
	for _, script := range []string{"main.js", "serve.js", "protobuf.js", "certificate.js"} {
		_, err := os.ReadFile(script) // the test cache notices only what a test itself reads
		exampletest.Check(t, err)
	}
	sink, err := host.New(host.Config{
		Name: "node", Path: node, Args: args, Settings: []byte(settings),
		Logger: slog.New(slog.NewTextHandler(log, nil)), StartTimeout: time.Minute, FreezeTimeout: 2 * time.Second,
	})
	exampletest.Check(t, err)
	t.Cleanup(func() { sink.Close() })
	return sink
}

func TestConformance(t *testing.T) {
	t.Parallel()
	pipelinetest.TestSink(t, func(t *testing.T) pipelinetest.SinkFixture {
		file := filepath.Join(t.TempDir(), "events.jsonl")
		return pipelinetest.SinkFixture{
			Sink: newPlugin(t, t.Output(), fmt.Sprintf(`{"file":%q}`, file), "main.js"),
			Received: func() (events []pipeline.Event) {
				text, err := os.ReadFile(file)
				exampletest.Check(t, err)
				for line := range bytes.Lines(text) {
					var e pipeline.Event
					exampletest.Check(t, json.Unmarshal(line, &e))
					if want := pipelinetest.Delivery(1).Event; !e.Time.Equal(want.Time) || e.LedgerIndex != want.LedgerIndex {
						t.Errorf("got %.200s", line)
					}
					events = append(events, e)
				}
				return events
			},
		}
	})
}

func TestALineThatWasCutShortSpoilsNoOther(t *testing.T) {
	t.Parallel()
	const torn = `{"event_id":"cut sho`
	file := filepath.Join(t.TempDir(), "events.jsonl")
	exampletest.Check(t, os.WriteFile(file, []byte(torn), 0o600))
	sink := newPlugin(t, t.Output(), fmt.Sprintf(`{"file":%q}`, file), "main.js")
	exampletest.Check(t, sink.Start(t.Context()))
	for n := range 2 {
		_, err := sink.Deliver(t.Context(), pipelinetest.Delivery(n))
		exampletest.Check(t, err)
	}
	text, err := os.ReadFile(file)
	exampletest.Check(t, err)
	if lines := bytes.Split(text, []byte("\n")); len(lines) != 4 || string(lines[0]) != torn || !json.Valid(lines[1]) || !json.Valid(lines[2]) {
		t.Errorf("got %s", text)
	}
}

func TestItsRefusalToStartIsShown(t *testing.T) {
	t.Parallel()
	if err := newPlugin(t, t.Output(), "{}", "main.js").Start(t.Context()); !strings.Contains(fmt.Sprint(err), "the settings need a file") {
		t.Errorf("got %v", err)
	}
}

func TestItPassesHealthChecksGivesHintsAndAdmitsOnlyItsHost(t *testing.T) {
	t.Parallel()
	const script = `
const log = console.log;
console.log = (line) => { log(line); log('at', line.split('|')[3]); };
require('./serve').serve({ async deliver({ attempt }) {
  if (attempt === 1) await new Promise((done) => setTimeout(done, 1200)); // two health checks
  else throw Object.assign(new Error('no'), attempt === 2 ? { retryAfter: 300 } : { permanent: true });
} });`
	var log exampletest.Output
	sink := newPlugin(t, &log, "{}", "-e", script)
	exampletest.Check(t, sink.Start(t.Context()))
	var got []string
	for d := pipelinetest.Delivery(1); d.Attempt <= 3; d.Attempt++ {
		_, err := sink.Deliver(t.Context(), d)
		got = append(got, fmt.Sprint(err, retry.Delay(err), retry.IsPermanent(err)))
	}
	if want := `[<nil> 0s false plugin "node": no 5m0s false plugin "node": no 0s true]`; fmt.Sprint(got) != want || sink.Restarts() != 0 {
		t.Errorf("got %v after %d restarts", got, sink.Restarts())
	}

	// In TLS 1.3 a client learns that it was refused when it first reads.
	conn, err := tls.Dial("tcp", log.Await(t, `127\.0\.0\.1:\d+`), &tls.Config{InsecureSkipVerify: true, NextProtos: []string{"h2"}})
	exampletest.Check(t, err)
	defer conn.Close()
	if _, err = conn.Read(make([]byte, 1)); err == nil {
		t.Error("a client without a certificate was answered")
	}
}
