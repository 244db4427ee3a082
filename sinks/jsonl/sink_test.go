package jsonl_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/sinks/jsonl"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func parse(t *testing.T, text string) (events []pipeline.Event) {
	for line := range strings.Lines(text) {
		var e pipeline.Event
		if err := json.Unmarshal([]byte(line), &e); err != nil {
			t.Fatalf("the line %.200q: %v", line, err)
		}
		events = append(events, e)
	}
	return events
}

func line(n int) string {
	return string(pipelinetest.Delivery(n).Event.AppendEnvelope(nil, "wh_test")) + "\n"
}

func read(path string) string {
	text, _ := os.ReadFile(path)
	return string(text)
}

func deliver(t *testing.T, sink *jsonl.Sink, n int) error {
	_, err := sink.Deliver(t.Context(), pipelinetest.Delivery(n))
	return err
}

func fileSink(t *testing.T) (*jsonl.Sink, string) {
	path := filepath.Join(t.TempDir(), "events.jsonl")
	sink := jsonl.File(path)
	t.Cleanup(func() { sink.Close() })
	return sink, path
}

// pipe is a writer that can be held up, and can run out of room.
type pipe struct {
	gate, mu sync.Mutex
	text     bytes.Buffer
	room     *int
}

func (p *pipe) Write(b []byte) (int, error) {
	p.gate.Lock()
	defer p.gate.Unlock()
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.room != nil && *p.room < len(b) {
		n, _ := p.text.Write(b[:*p.room])
		return n, errors.New("no room")
	}
	return p.text.Write(b)
}

func (p *pipe) limit(room *int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.room = room
}

func (p *pipe) String() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.text.String()
}

func TestWriterConforms(t *testing.T) {
	pipelinetest.TestSink(t, func(t *testing.T) pipelinetest.SinkFixture {
		p := new(pipe)
		return pipelinetest.SinkFixture{
			Sink:     jsonl.New(p),
			Received: func() []pipeline.Event { return parse(t, p.String()) },
			Refuse:   func() func() { p.limit(new(10)); return func() { p.limit(nil) } },
			Stall:    func() func() { p.gate.Lock(); return p.gate.Unlock },
		}
	})
}

func TestFileConforms(t *testing.T) {
	pipelinetest.TestSink(t, func(t *testing.T) pipelinetest.SinkFixture {
		sink, path := fileSink(t)
		move := func(from, to string) {
			if err := os.Rename(from, to); err != nil {
				t.Fatal(err)
			}
		}
		return pipelinetest.SinkFixture{
			Sink:     sink,
			Received: func() []pipeline.Event { return parse(t, read(path)) },
			Refuse: func() func() {
				folder := filepath.Dir(path)
				move(folder, folder+".away")
				return func() { move(folder+".away", folder) }
			},
		}
	})
}

func TestShortWritesTearNoLine(t *testing.T) {
	p := new(pipe)
	sink := jsonl.New(p)
	defer sink.Close()
	for n, room := range []int{0, 10, 0, 5} {
		if p.limit(&room); deliver(t, sink, n) == nil {
			t.Errorf("a write of %d bytes succeeded", room)
		}
	}
	if p.limit(nil); deliver(t, sink, 9) != nil || p.String() != line(1)+line(9) {
		t.Errorf("got %s", p)
	}
}

func TestWhatACrashLeftIsMended(t *testing.T) {
	unended := strings.TrimSpace(line(1))
	for before, kept := range map[string]string{
		line(1):                     line(1),
		line(1) + line(2)[:100]:     line(1),
		line(1) + `{"ev`:            line(1),
		line(1) + "\x00\x00\x00":    line(1),
		line(1)[:100] + "\x00":      "",
		unended:                     line(1),
		"someone else's\nlast line": "someone else's\nlast line\n",
	} {
		sink, path := fileSink(t)
		if err := os.WriteFile(path, []byte(before), 0o600); err != nil {
			t.Fatal(err)
		}
		if err := sink.Start(t.Context()); err != nil || read(path) != kept {
			t.Errorf("%q became %q, %v", before, read(path), err)
		}
		if err := deliver(t, sink, 3); err != nil || read(path) != kept+line(3) {
			t.Errorf("%q became %q, %v", before, read(path), err)
		}
	}
}

func TestAFileCanBeRotated(t *testing.T) {
	sink, path := fileSink(t)
	err := errors.Join(deliver(t, sink, 1), os.Rename(path, path+".1"), deliver(t, sink, 2))
	if err != nil || read(path+".1") != line(1) || read(path) != line(2) {
		t.Errorf("got %q and %q, %v", read(path+".1"), read(path), err)
	}
}

func TestAPrettyPayloadTakesOneLine(t *testing.T) {
	sink, path := fileSink(t)
	d := pipelinetest.Delivery(1)
	d.Event.Payload = []byte("{\r\n  \"a\": 1\r\n}")
	if _, err := sink.Deliver(t.Context(), d); err != nil || string(parse(t, read(path))[0].Payload) != `{"a":1}` {
		t.Errorf("got %q, %v", read(path), err)
	}
}

func TestAPathThatCannotBeWrittenStopsTheStart(t *testing.T) {
	path := filepath.Join(t.TempDir(), "missing", "events.jsonl")
	sink := jsonl.File(path)
	if err := sink.Start(t.Context()); err == nil || !strings.Contains(err.Error(), path) {
		t.Errorf("got %v", err)
	}
	if err := sink.Close(); err != nil || deliver(t, sink, 1) == nil {
		t.Errorf("a closed sink took a delivery, or did not close: %v", err)
	}
}
