package pipelinetest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// SourceSuite describes a source to [TestSource].
type SourceSuite struct {
	// New returns a fresh source, and the IDs of all the records that it emits
	// from a zero checkpoint, in order. Several batches make the best test. The
	// source may then finish, or wait for more.
	New func(t *testing.T) (source pipeline.Source, recordIDs []string)
}

// TestSource checks that a source keeps the promises of [pipeline.Source], and
// of [pipeline.RangeSource] if it is one. It need not use checkpoints.
func TestSource(t *testing.T, suite SourceSuite) {
	t.Helper()
	for _, promise := range sourcePromises {
		t.Run(promise.name, func(t *testing.T) {
			source, ids := suite.New(t)
			if len(ids) == 0 {
				t.Fatal("SourceSuite.New must give the source at least one record")
			}
			if err := promise.check(t.Context(), source, ids); err != nil {
				t.Error(err)
			}
		})
	}
}

var sourcePromises = []struct {
	name  string
	check func(ctx context.Context, source pipeline.Source, ids []string) error
}{
	{"EmitsInOrderAndReturnsWhenCancelled", emitsInOrder},
	{"ResumesWithoutGapOrRepeat", resumes},
	{"ReturnsWhenEmitFailsAndLosesNothing", survivesFailedEmit},
	{"ReturnsWhenCancelledInsideEmit", returnsFromBlockedEmit},
	{"ReadsARangeAgain", readsRange},
}

var errRefused = errors.New("the test refuses this batch")

func emitsInOrder(ctx context.Context, source pipeline.Source, ids []string) error {
	_, err := readAll(ctx, source, pipeline.Checkpoint{}, ids)
	return err
}

func resumes(ctx context.Context, source pipeline.Source, ids []string) error {
	batches, err := readAll(ctx, source, pipeline.Checkpoint{}, ids)
	if err != nil {
		return err
	}
	for _, i := range slices.Compact([]int{0, len(batches) / 2, max(len(batches)-2, 0)}) {
		stored, rest := batches[i].Checkpoint, recordIDs(batches[i+1:])
		if stored.LedgerIndex == 0 || len(rest) == 0 {
			continue
		}
		// An operator's checkpoint has no hash.
		for _, after := range []pipeline.Checkpoint{stored, {LedgerIndex: stored.LedgerIndex}} {
			if _, err := readAll(ctx, source, after, rest); err != nil {
				return fmt.Errorf("after checkpoint %+v: %w", after, err)
			}
		}
	}
	return nil
}

func survivesFailedEmit(ctx context.Context, source pipeline.Source, ids []string) error {
	feed := &strictFeed{store: func(context.Context, []pipeline.Batch) error { return errRefused }}
	if returned, err := feed.read(ctx, source, pipeline.Checkpoint{}); err != nil {
		return err
	} else if returned == nil {
		return errors.New("after a failed Emit, Read returned nil, which means that all has been read")
	}
	if _, err := readAll(ctx, source, pipeline.Checkpoint{}, ids); err != nil {
		return fmt.Errorf("on reading again after a failed Emit: %w", err)
	}
	return nil
}

func returnsFromBlockedEmit(ctx context.Context, source pipeline.Source, _ []string) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	feed := &strictFeed{store: func(emitting context.Context, _ []pipeline.Batch) error {
		cancel()
		<-emitting.Done()
		return emitting.Err()
	}}
	_, err := feed.read(ctx, source, pipeline.Checkpoint{})
	return err
}

func readsRange(ctx context.Context, source pipeline.Source, ids []string) error {
	batches, err := readAll(ctx, source, pipeline.Checkpoint{}, ids)
	ranged, ok := source.(pipeline.RangeSource)
	batches = slices.DeleteFunc(batches, func(b pipeline.Batch) bool { return b.Checkpoint.LedgerIndex == 0 })
	if err != nil || !ok || len(batches) == 0 {
		return err
	}
	if len(batches) > 2 {
		batches = batches[1 : len(batches)-1]
	}
	first, last := batches[0].Checkpoint.LedgerIndex, batches[len(batches)-1].Checkpoint.LedgerIndex

	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var again []pipeline.Batch
	err = ranged.ReadRange(ctx, first, last, func(b pipeline.Batch) error {
		again = append(again, b)
		return nil
	})
	if err := errors.Join(err, sameIDs(recordIDs(again), recordIDs(batches))); err != nil {
		return fmt.Errorf("range %d to %d: %w", first, last, err)
	}

	calls := 0
	err = ranged.ReadRange(ctx, first, last, func(pipeline.Batch) error {
		calls++
		return errRefused
	})
	if calls != 1 || !errors.Is(err, errRefused) {
		return fmt.Errorf("a range must stop with emit's first error, but called it %d times and returned: %w", calls, err)
	}
	return nil
}
