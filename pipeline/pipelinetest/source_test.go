package pipelinetest

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

var letters = strings.Split("abcdef", "")

// speller emits a letter to a batch, and has a fault if one is named.
type speller struct {
	fault string
	taken int
}

func (s *speller) Read(ctx context.Context, after pipeline.Checkpoint, feed pipeline.Feed) error {
	next := int(after.LedgerIndex)
	switch {
	case s.fault == "repeats" && next > 0:
		next--
	case s.fault == "skips" && next > 0:
		next++
	case s.fault == "forgets":
		next = s.taken
	case s.fault == "reports":
		feed.Report(pipeline.SourceStatus{State: pipeline.SourceStuck})
	}
	for ; next < len(letters); next++ {
		batch := pipeline.Batch{Records: []pipeline.Record{{ID: letters[next]}}, Checkpoint: pipeline.Checkpoint{LedgerIndex: uint64(next + 1)}}
		s.taken++
		switch err := feed.Emit(ctx, batch); {
		case err == nil, s.fault == "persists":
		case s.fault == "swallows":
			return nil
		default:
			return err
		}
	}
	return nil
}

func TestASoundSourcePassesTheSuite(t *testing.T) {
	TestSource(t, SourceSuite{New: func(*testing.T) (pipeline.Source, []string) { return &speller{}, letters }})
}

func TestTheSuiteCatchesFaultySources(t *testing.T) {
	for fault, want := range map[string]string{
		"repeats":  "checkpoint 1 came after checkpoint 1",
		"skips":    `record 0 is "c", want "b"`,
		"forgets":  "on reading again after a failed Emit",
		"persists": "called again after it had failed",
		"swallows": "Read returned nil",
		"reports":  "must say why",
	} {
		var found error
		for _, promise := range sourcePromises {
			found = errors.Join(found, promise.check(t.Context(), &speller{fault: fault}, letters))
		}
		if found == nil || !strings.Contains(found.Error(), want) {
			t.Errorf("a source that %s: got %v, want %q", fault, found, want)
		}
	}
}

func TestTheSuiteCatchesOverlappingEmits(t *testing.T) {
	feed := &strictFeed{}
	feed.store = func(ctx context.Context, _ []pipeline.Batch) error { return feed.Emit(ctx) }
	if _, err := feed.read(t.Context(), &speller{}, pipeline.Checkpoint{}); err == nil || !strings.Contains(err.Error(), "overlapped") {
		t.Errorf("got %v", err)
	}
}
