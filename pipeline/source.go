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

// HistorySource is a [RangeSource] that can leave ledgers out of a range, and
// check them more or less closely.
type HistorySource interface {
	RangeSource
	// ReadHistory is ReadRange with those choices. It passes over ledgers with
	// batches that have a checkpoint and no records, and its last batch's
	// checkpoint is h.Last. One that it passed over wrongly may come late, in a
	// batch without a checkpoint.
	ReadHistory(ctx context.Context, h History, emit func(Batch) error) error
}

// History is a range of old ledgers.
type History struct {
	// First and Last are inclusive.
	First, Last uint64
	// Accounts, if there are any, leaves out the ledgers in which none appears.
	Accounts []string
	// Verify is the least that each ledger must pass. Empty is the source's own setting.
	Verify Verification
}

// AccountSource is a [Source] that can be set to read only the ledgers in which
// a watched account appears.
type AccountSource interface {
	Source
	// FollowsAccounts reports whether it is so set. Subscriptions to ledger
	// events must then name accounts, and the pipeline calls ReadAccounts in
	// place of Read, anew whenever they change.
	FollowsAccounts() bool
	// ReadAccounts is Read for those accounts, which are sorted and may be none.
	// It passes over ledgers with batches that have a checkpoint and no records.
	// With more than [MaxFollowedAccounts], the pipeline calls Read.
	ReadAccounts(ctx context.Context, accounts []string, after Checkpoint, feed Feed) error
	// MayMiss says which events of a type it does not see for an account in a
	// role, or returns "" if it sees all.
	MayMiss(eventType string, role Role) string
}

// MaxFollowedAccounts is the most accounts that an [AccountSource] is given.
const MaxFollowedAccounts = 1000

// Verification says how closely a ledger was checked.
type Verification string

// The verifications, from the weakest. A source that does not say is empty.
const (
	VerifiedNone   Verification = "none"   // the server was taken at its word
	VerifiedHashes Verification = "hashes" // its contents reproduce its hash
	VerifiedQuorum Verification = "quorum" // and the validators signed that hash
)

// Notebook is a source's durable memory. The [Feed] of a pipeline is one.
type Notebook interface {
	// Note returns what [Batch].Notes last stored under a key, or nil. It waits
	// out a failing database, and is safe to call from any goroutine.
	Note(ctx context.Context, key string) ([]byte, error)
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
	// LedgerIndex is the ledger's. If it is zero, the checkpoint's is used, or
	// else the first record's.
	LedgerIndex uint64
	// Whole says that Records is all of that ledger, in order, and SharesTime
	// that another ledger may have closed in the same second.
	Whole, SharesTime bool
	Verified          Verification
	// Prove, if set, is called for each record that a subscription matches, by
	// its index, while Emit runs. It returns the record's proof in pieces, which
	// are joined when it is asked for; a piece that many share is stored once.
	// Its error says why there is no proof.
	Prove func(record int) (pieces [][]byte, _ error)
	// Notes are stored with the batch, for the [Notebook]. An empty value
	// deletes its key.
	Notes map[string][]byte
	// Missed names earlier ledgers that have turned out to be passed over wrongly.
	// Each is a [Gap] until a batch has it whole.
	Missed []uint64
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
