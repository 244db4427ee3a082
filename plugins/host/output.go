package host

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"
)

const (
	maxLine = 64 << 10
	// maxEarlyLines keeps a program that is no plugin from flooding the log.
	maxEarlyLines = 200
)

// handshakeLine need not start its line: a plugin may have printed before it.
var handshakeLine = regexp.MustCompile(`\d\|(\d+)\|(?:unix|tcp)\|.*`)

// output sorts what a plugin prints: the handshake goes to go-plugin, and all
// the rest to the log.
type output struct {
	log       *slog.Logger
	handshake *io.PipeReader
	forward   *io.PipeWriter

	mu         sync.Mutex
	version    string
	firstLine  string
	earlyLines int
}

func newOutput(log *slog.Logger) *output {
	o := &output{log: log}
	o.handshake, o.forward = io.Pipe()
	return o
}

func (o *output) fromStdout(line string) {
	o.mu.Lock()
	var match []string
	if o.version == "" {
		if match = handshakeLine.FindStringSubmatch(line); match != nil {
			o.version = match[1]
		}
	}
	o.mu.Unlock()
	if match != nil {
		fmt.Fprintln(o.forward, match[0])
		line = strings.TrimSuffix(line, match[0])
	}
	o.record("stdout", line)
}

func (o *output) fromStderr(line string) { o.record("stderr", line) }

func (o *output) end() { o.forward.Close() }

// summary returns the protocol version that the plugin announced, if it did,
// and its first words as the end of a sentence.
func (o *output) summary() (version, firstWords string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.firstLine != "" {
		firstWords = fmt.Sprintf("; it printed %.200q", o.firstLine)
	}
	return o.version, firstWords
}

func (o *output) record(stream, line string) {
	if strings.TrimSpace(line) == "" || !o.admit(line) {
		return
	}
	if level, message, attrs, ok := parseRecord(line); ok {
		o.log.LogAttrs(context.Background(), level, message, attrs...)
		return
	}
	o.log.Info(line, "stream", stream)
}

func (o *output) admit(line string) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.version != "" {
		return true
	}
	if o.earlyLines++; o.earlyLines == 1 {
		o.firstLine = line
	}
	return o.earlyLines <= maxEarlyLines
}

// parseRecord reads a line that [slog.JSONHandler] wrote.
func parseRecord(line string) (level slog.Level, message string, attrs []slog.Attr, ok bool) {
	var fields map[string]json.RawMessage
	if json.Unmarshal([]byte(line), &fields) != nil ||
		json.Unmarshal(fields[slog.LevelKey], &level) != nil ||
		json.Unmarshal(fields[slog.MessageKey], &message) != nil {
		return 0, "", nil, false
	}
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		var text string
		switch value := fields[key]; {
		case key == slog.LevelKey || key == slog.MessageKey || key == slog.TimeKey:
		case value[0] == '"' && json.Unmarshal(value, &text) == nil:
			attrs = append(attrs, slog.String(key, text))
		case value[0] == '-' || '0' <= value[0] && value[0] <= '9':
			attrs = append(attrs, slog.Any(key, json.Number(value)))
		default:
			attrs = append(attrs, slog.Any(key, value))
		}
	}
	return level, message, attrs, true
}

// lineWriter cuts a stream into lines, and an endless line into pieces.
type lineWriter struct {
	emit    func(line string)
	pending []byte
}

func (w *lineWriter) Write(p []byte) (int, error) {
	for piece := range bytes.Lines(p) {
		w.pending = append(w.pending, piece...)
		if piece[len(piece)-1] == '\n' || len(w.pending) >= maxLine {
			w.flush()
		}
	}
	return len(p), nil
}

func (w *lineWriter) flush() {
	w.emit(string(bytes.TrimRight(w.pending, "\r\n")))
	w.pending = w.pending[:0]
}
