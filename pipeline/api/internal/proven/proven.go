// Package proven gives the toy ledger proofs, for the tests of the faces.
package proven

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
)

// Chain has a proof for each transaction but those named "tx-unproved…".
type Chain struct{ *rig.Chain }

// Read implements [pipeline.Source].
func (c Chain) Read(ctx context.Context, after pipeline.Checkpoint, feed pipeline.Feed) error {
	return c.Chain.Read(ctx, after, Feed{feed})
}

// Feed adds those proofs to what a source emits.
type Feed struct{ pipeline.Feed }

// Emit implements [pipeline.Feed].
func (f Feed) Emit(ctx context.Context, batches ...pipeline.Batch) error {
	for i, b := range batches {
		batches[i].Verified, batches[i].Prove = pipeline.VerifiedQuorum, func(record int) ([][]byte, error) {
			id := b.Records[record].ID
			if strings.HasPrefix(id, "tx-unproved") {
				return nil, errors.New("its ledger was proved only through a later one")
			}
			return [][]byte{[]byte(`{"of":`), fmt.Appendf(nil, "%q}", id)}, nil
		}
	}
	return f.Feed.Emit(ctx, batches...)
}
