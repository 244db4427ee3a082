package pipeline

import (
	"context"
	"time"
)

// Source is the first stage: it reads ledgers, or anything else, in order.
//
// A source may also have a method Network() string. The database then
// remembers that name, and refuses to run with a source that gives another.
type Source interface {
	// Read emits what follows the checkpoint, which is zero in a new database.
	// It returns nil when it has nothing more to read, and the pipeline goes
	// on delivering. Any other return before ctx ends stops the pipeline with
	// that error, so a source rides out passing faults by itself. The pipeline
	// may cancel ctx and call Read again, from a different checkpoint.
	Read(ctx context.Context, after Checkpoint, feed Feed) error
}

// RangeSource is a [Source] that can read old ledgers again, which a replay of
// a ledger range needs.
type RangeSource interface {
	Source
	// ReadRange calls emit with the ledgers first to last, inclusive and in
	// order, and stops at emit's first error. It may run beside Read, and
	// yields to it. It returns an error if a ledger cannot be had.
	ReadRange(ctx context.Context, first, last uint64, emit func(Batch) error) error
}

// Feed is the pipeline as a [Source] sees it.
type Feed interface {
	// Emit classifies the batches and stores their events, together with the
	// last checkpoint, in one transaction. It returns nil once that is durable,
	// and waits out a failing database; an error means that Read must return.
	// (After a power loss, a [RangeSource] may be asked for its last batches
	// again.)
	// A source that is catching up goes faster by passing all it has at hand.
	// Calls must not overlap.
	Emit(ctx context.Context, batches ...Batch) error
	// Report says how the source is doing. It is cheap, and safe to call from
	// any goroutine.
	Report(SourceStatus)
}

// Checkpoint is how far a source has been read.
type Checkpoint struct {
	// LedgerIndex is the last ledger stored. A source that has no ledgers uses
	// it for any position that counts up from 1.
	LedgerIndex uint64
	// Hash is the source's own note about that position. It is empty after an
	// operator has moved the checkpoint.
	Hash string
}

// Batch is what is stored whole or not at all: one ledger.
type Batch struct {
	Records []Record
	// Checkpoint is where reading resumes once this batch is stored. The zero
	// value leaves the checkpoint where it is.
	Checkpoint Checkpoint
	// Time is when the ledger closed, from which lag is measured. If it is
	// zero, the last record's time is used.
	Time time.Time
}

// Record is what a [Classifier] works on: one transaction.
type Record struct {
	// ID names the record in the quarantine and in searches.
	ID          string
	LedgerIndex uint64
	Time        time.Time
	Network     string
	// Data is the record as the source received it.
	Data []byte
	// Decoded is Data in parsed form, if the source has it, to spare each
	// classifier the work. A record taken from the quarantine has none.
	Decoded any
}

// SourceState says in a word what a source is doing.
type SourceState string

// The states of a source. A source reports the first four; the pipeline sets
// the others.
const (
	SourceConnecting SourceState = "connecting"  // no server is answering yet
	SourceCatchingUp SourceState = "catching_up" // reading, behind the newest ledger
	SourceFollowing  SourceState = "following"   // reading each ledger as it comes
	SourceStuck      SourceState = "stuck"       // cannot go on; the error says why
	SourceFinished   SourceState = "finished"    // has read all that it had
	SourceStandby    SourceState = "standby"     // no node is reading at the moment
	SourceNone       SourceState = "none"        // the pipeline has no source
)

// SourceStatus is a source's report on itself.
type SourceStatus struct {
	State SourceState
	// Server is what is being read, without credentials.
	Server string
	// Error is the present trouble, with what to do about it.
	Error string
}
