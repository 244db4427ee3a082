// Package move copies a pipeline's database to another, between SQLite and
// PostgreSQL in either direction.
package move

import (
	"context"
	"errors"
	"fmt"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// Progress is how far a [Copy] has come. Every row is first copied, and then
// compared.
type Progress struct {
	Copied, Compared, Total int64
}

// Table is one that has been copied and compared.
type Table struct {
	Name string
	Rows int64
	// Mended counts the text values in which a NUL or a byte that is not UTF-8 was
	// replaced by U+FFFD, as the pipeline does with all the text that it stores.
	Mended int64
}

// Copy copies all that a pipeline has stored, and compares the two databases. A
// host's own tables are left out. The copy has the format of the source, and is
// migrated when it is first opened. No encryption key is needed.
//
// It refuses a source on which a pipeline runs, and a target that holds a
// pipeline's data. None can start on either meanwhile. The source is never changed,
// so afterwards run only one of the two. If Copy is cut short, no pipeline opens the
// target, and another Copy starts afresh on it.
//
// Progress may be nil. It is called often, one call at a time.
func Copy(ctx context.Context, from, to pipeline.Store, progress func(Progress)) (_ []Table, err error) {
	source, err := open(ctx, from, true)
	if err != nil {
		return nil, fmt.Errorf("the source: %w", err)
	}
	defer func() { err = errors.Join(err, source.close()) }()
	version, err := source.holdAsSource(ctx)
	if err != nil {
		return nil, fmt.Errorf("the source: %w", err)
	}
	target, err := open(ctx, to, false)
	if err != nil {
		return nil, fmt.Errorf("the target: %w", err)
	}
	defer func() { err = errors.Join(err, target.close()) }()
	if err := target.prepareAsTarget(ctx, version); err != nil {
		return nil, fmt.Errorf("the target: %w", err)
	}

	tables, err := (&transfer{source: source, target: target, report: progress}).run(ctx)
	if err == nil {
		err = source.stillHeld(ctx)
	}
	if err == nil {
		err = target.finish(ctx, version)
	}
	if err != nil {
		return nil, fmt.Errorf("%w; the source is unchanged, and the move can be run again", err)
	}
	return tables, nil
}
