package pipelinetest

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// strictFeed is a [pipeline.Feed] that notes the first misuse of it.
type strictFeed struct {
	store func(context.Context, []pipeline.Batch) error

	mu               sync.Mutex
	emitting, failed bool
	position         uint64
	misuse           error
}

func (f *strictFeed) require(kept bool, format string, args ...any) {
	if !kept && f.misuse == nil {
		f.misuse = fmt.Errorf(format, args...)
	}
}

func (f *strictFeed) Emit(ctx context.Context, batches ...pipeline.Batch) error {
	f.mu.Lock()
	f.require(!f.emitting, "two calls of Emit overlapped")
	f.require(!f.failed, "Emit was called again after it had failed")
	for _, b := range batches {
		if at := b.Checkpoint.LedgerIndex; at != 0 {
			f.require(at > f.position, "checkpoint %d came after checkpoint %d", at, f.position)
			f.position = at
		}
	}
	f.emitting = true
	misuse := f.misuse
	f.mu.Unlock()
	if misuse != nil {
		return misuse
	}

	runtime.Gosched() // gives an overlapping call its chance
	err := f.store(ctx, batches)

	f.mu.Lock()
	defer f.mu.Unlock()
	f.emitting, f.failed = false, err != nil
	return err
}

func (f *strictFeed) Report(status pipeline.SourceStatus) {
	f.mu.Lock()
	defer f.mu.Unlock()
	own := []pipeline.SourceState{pipeline.SourceConnecting, pipeline.SourceCatchingUp, pipeline.SourceFollowing, pipeline.SourceStuck}
	f.require(slices.Contains(own, status.State), "a source may not report the state %q", status.State)
	f.require(status.State != pipeline.SourceStuck || status.Error != "", "a stuck source must say why")
}

// read runs Read, and returns its result apart from any broken promise.
func (f *strictFeed) read(ctx context.Context, source pipeline.Source, after pipeline.Checkpoint) (returned, broken error) {
	f.position = after.LedgerIndex
	done := make(chan error, 1)
	go func() { done <- source.Read(ctx, after, f) }()
	select {
	case returned = <-done:
	case <-time.After(patience):
		return nil, errors.New("gave up waiting for Read to emit what is expected and return")
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.require(!f.emitting, "Read returned during a call of Emit")
	return returned, f.misuse
}

// readAll reads until the wanted records have come, or one that is not wanted.
func readAll(ctx context.Context, source pipeline.Source, after pipeline.Checkpoint, want []string) ([]pipeline.Batch, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var stored []pipeline.Batch
	var got []string
	feed := &strictFeed{store: func(_ context.Context, batches []pipeline.Batch) error {
		for _, b := range batches {
			b.Records = slices.Clone(b.Records) // the source may use its slice again
			stored = append(stored, b)
		}
		if got = append(got, recordIDs(batches)...); len(got) >= len(want) || !slices.Equal(got, want[:len(got)]) {
			cancel()
		}
		return nil
	}}
	returned, broken := feed.read(ctx, source, after)
	switch {
	case broken != nil:
		return nil, broken
	case returned != nil && ctx.Err() == nil:
		return nil, fmt.Errorf("reading failed: %w", returned)
	}
	return stored, sameIDs(got, want)
}

func recordIDs(batches []pipeline.Batch) []string {
	var ids []string
	for _, b := range batches {
		for _, r := range b.Records {
			ids = append(ids, r.ID)
		}
	}
	return ids
}

func sameIDs(got, want []string) error {
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			return fmt.Errorf("record %d is %q, want %q", i, got[i], want[i])
		}
	}
	if len(got) != len(want) {
		return fmt.Errorf("got %d records, want %d", len(got), len(want))
	}
	return nil
}
