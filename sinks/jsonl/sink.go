// Package jsonl is the sink that writes each event's envelope as one line of
// JSON, to a file or to any writer.
//
// A line can be written twice, after a crash or a failed write, so readers drop
// duplicates by event_id.
package jsonl

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

const (
	maxGroupBytes = 1 << 20
	closePatience = 5 * time.Second
)

var errClosed = errors.New("the jsonl sink is closed")

// Sink is a [pipeline.Sink] that writes lines.
type Sink struct {
	// write is given whole lines, by one goroutine.
	write func(lines []byte) error
	path  string

	queue             chan entry
	begin, end        sync.Once
	closing, finished chan struct{}
}

type entry struct {
	line   []byte
	result chan error
}

// New returns a sink that writes to w, one call at a time. A delivery succeeds
// when Write does, so w should not buffer. The sink does not close w.
func New(w io.Writer) *Sink { return newSink((&stream{w: w}).write, "") }

// File returns a sink that appends to the file at path, creating it if need be.
// A delivery succeeds once its line is on disk, and a line that a crash or a
// full disk cut short is taken out before the next is written. The file can be
// rotated by renaming it. Nothing else may write to it.
func File(path string) *Sink {
	return newSink(func(lines []byte) error { return appendDurably(path, lines) }, path)
}

func newSink(write func([]byte) error, path string) *Sink {
	return &Sink{write: write, path: path, queue: make(chan entry), closing: make(chan struct{}), finished: make(chan struct{})}
}

// Start refuses a file that cannot be written, and mends one that a crash left
// with half a line.
func (s *Sink) Start(ctx context.Context) error {
	if s.path == "" {
		return nil
	}
	return s.submit(ctx, nil)
}

// Deliver implements [pipeline.Sink].
func (s *Sink) Deliver(ctx context.Context, d pipeline.Delivery) (pipeline.Receipt, error) {
	line := d.Event.AppendEnvelope(nil, d.SubscriptionID)
	if bytes.ContainsAny(line, "\r\n") {
		var compact bytes.Buffer
		if err := json.Compact(&compact, line); err != nil {
			return pipeline.Receipt{}, retry.Permanent(fmt.Errorf("the payload is not valid JSON: %w", err))
		}
		line = compact.Bytes()
	}
	return pipeline.Receipt{}, s.submit(ctx, append(line, '\n'))
}

// submit hands the line to the writing goroutine, since a write cannot be
// interrupted when ctx ends.
func (s *Sink) submit(ctx context.Context, line []byte) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	s.begin.Do(func() { go s.run() })
	e := entry{line, make(chan error, 1)}
	select {
	case s.queue <- e:
	case <-s.closing:
		return errClosed
	case <-ctx.Done():
		return fmt.Errorf("wait for an earlier write: %w", ctx.Err())
	}
	select {
	case err := <-e.result:
		return err
	case <-ctx.Done():
		return fmt.Errorf("wait for the write: %w", ctx.Err())
	}
}

func (s *Sink) run() {
	defer close(s.finished)
	for {
		select {
		case <-s.closing:
			return
		case first := <-s.queue:
			s.writeGroup(first)
		}
	}
}

// writeGroup takes along the lines that are waiting, so that they share a sync.
func (s *Sink) writeGroup(first entry) {
	group, lines := []entry{first}, first.line
	for more := true; more && len(lines) < maxGroupBytes; {
		select {
		case e := <-s.queue:
			group, lines = append(group, e), append(lines, e.line...)
		default:
			more = false
		}
	}
	err := s.write(lines)
	for _, e := range group {
		e.result <- err
	}
}

// Close waits a few seconds for a write that is under way.
func (s *Sink) Close() error {
	s.begin.Do(func() { close(s.finished) })
	s.end.Do(func() { close(s.closing) })
	select {
	case <-s.finished:
		return nil
	case <-time.After(closePatience):
		return errors.New("close the jsonl sink: a write is still blocked")
	}
}
