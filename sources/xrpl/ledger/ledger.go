package ledger

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
)

// ErrUnvalidated marks a ledger or transaction that the network has not agreed
// on. It may still change or vanish, so no event may come from it.
var ErrUnvalidated = errors.New("not validated")

// ErrHashMismatch marks a binary ledger whose contents do not reproduce its
// hashes: a transaction was left out, added or altered, or the header was.
var ErrHashMismatch = codec.ErrMismatch

const askForLedger = `ask the server for "ledger" with "transactions": true, "expand": true and "binary": false`

// Ledger is a closed ledger with its transactions.
type Ledger struct {
	Index uint64
	// Hash and ParentHash are in upper case, and empty if the reply had none.
	Hash, ParentHash string
	CloseTime        time.Time
	// Validated is true only if the reply said so. A bare ledger object says
	// nothing either way.
	Validated bool
	// Transactions are in the order in which they were applied.
	Transactions []Transaction

	header       []byte    // if it came in binary
	parentClosed time.Time // if the reply said
}

// Header returns the bytes that the ledger's hash is made of, if it came in
// binary, and otherwise nil. The caller must not change them.
func (l *Ledger) Header() []byte { return l.header }

// Decode reads the reply to a "ledger" request, with or without its
// {"result": …} wrapper, or a bare ledger object. The result refers to data,
// which must not change afterwards.
//
// An open or unvalidated ledger gives [ErrUnvalidated]. A transaction without
// a hash, metadata or a TransactionIndex is an error too, since the ledger is
// then incomplete, and so is a list that contradicts transaction_hash by being
// empty or not. Any other fault in a transaction is left to its classifier.
//
// For a binary ledger, the transaction ids, their tree and the header's hash are
// computed, and any that does not fit gives [ErrHashMismatch].
func Decode(data []byte) (*Ledger, error) {
	root, err := parse(data)
	if err != nil {
		return nil, err
	}
	reply, err := unwrap(root)
	if err != nil {
		return nil, err
	}
	if !isLedger(reply) {
		return nil, errors.New("this is not a ledger: " + askForLedger)
	}
	return readLedger(reply)
}

func isLedger(reply Value) bool {
	return reply.Get("ledger").IsObject() ||
		reply.first("parent_hash", "close_time", "ledger_data", "total_coins").Exists() ||
		reply.Get("transactions").Exists() && reply.Get("ledger_index").Exists() && !reply.Get("account").Exists()
}

func readLedger(reply Value) (*Ledger, error) {
	header := reply
	if inner := reply.Get("ledger"); inner.IsObject() {
		header = inner
	}
	index, _ := header.first("ledger_index", "seqNum").or(reply.first("ledger_index", "ledger_current_index")).Uint32()
	validated := reply.Get("validated").or(header.Get("validated"))
	if validated.denies() || header.Get("closed").denies() || reply.Get("ledger_current_index").Exists() {
		return nil, unvalidated(fmt.Sprint("ledger ", index))
	}
	if header.Get("ledger_data").Exists() {
		return readBinaryLedger(reply, header, index, validated.isTrue())
	}
	if index == 0 {
		return nil, errors.New("the ledger has no usable ledger_index: " + askForLedger)
	}
	hash, _ := header.first("ledger_hash", "hash").or(reply.Get("ledger_hash")).Text()
	parent, _ := header.Get("parent_hash").Text()
	l := &Ledger{
		Index: uint64(index),
		// Cloned because a checkpoint outlives the ledger's text.
		Hash:       strings.Clone(strings.ToUpper(hash)),
		ParentHash: strings.Clone(strings.ToUpper(parent)),
		CloseTime:  readTime(header.first("close_time", "close_time_iso")),
		Validated:  validated.isTrue(),

		parentClosed: readTime(header.Get("parent_close_time")),
	}
	if l.CloseTime.IsZero() {
		return nil, fmt.Errorf("ledger %d has no usable close_time: %s", index, askForLedger)
	}
	if err := l.readTransactions(header); err != nil {
		return nil, fmt.Errorf("ledger %d: %w", index, err)
	}
	return l, nil
}

func (l *Ledger) readTransactions(header Value) error {
	list := header.Get("transactions")
	// The hash of the transaction tree is zero exactly when it is empty.
	tree, _ := header.Get("transaction_hash").Text()
	zero, size := tree != "" && strings.Trim(tree, "0") == "", list.size()
	switch {
	case zero && !list.Exists():
		return nil
	case !list.IsArray():
		return errors.New("there is no list of transactions: " + askForLedger)
	case zero && size > 0:
		return fmt.Errorf("its transaction_hash is zero, which means no transactions, but it lists %d: ask another server", size)
	case !zero && tree != "" && size == 0:
		return errors.New("it lists no transactions, but its transaction_hash is not zero: ask another server")
	}
	l.Transactions = make([]Transaction, 0, size)
	for _, item := range list.Members() {
		tx, err := readTransaction(item, askForLedger)
		if err == nil && !tx.indexed {
			err = fmt.Errorf("transaction %s has no TransactionIndex in its metadata: %s", tx.Hash, askForLedger)
		}
		if err != nil {
			return fmt.Errorf("transactions[%d]: %w", len(l.Transactions), err)
		}
		tx.LedgerIndex, tx.CloseTime = l.Index, l.CloseTime
		l.Transactions = append(l.Transactions, tx)
	}
	l.sort()
	return nil
}

func (l *Ledger) sort() {
	// In a whole ledger each index is a place, and one swap takes a transaction there.
	all := l.Transactions
	for i := range all {
		for to := all[i].Index; uint64(to) < uint64(len(all)) && all[to].Index != to; to = all[i].Index {
			all[i], all[to] = all[to], all[i]
		}
	}
	slices.SortFunc(all, func(a, b Transaction) int {
		if a.Index != b.Index {
			return cmp.Compare(a.Index, b.Index)
		}
		return cmp.Compare(a.Hash, b.Hash)
	})
}

// Check returns an error unless the transaction indexes are exactly 0 to n-1,
// and no hash is listed twice. rippled leaves out a transaction that it cannot
// decode, and still reports success.
func (l *Ledger) Check() error {
	for want := range l.Transactions {
		switch got := uint64(l.Transactions[want].Index); {
		case got > uint64(want):
			return fmt.Errorf("ledger %d is incomplete: it has no transaction with index %d", l.Index, want)
		case got < uint64(want):
			return fmt.Errorf("ledger %d has two transactions with index %d", l.Index, got)
		}
	}
	return l.checkRepeats()
}

func (l *Ledger) checkRepeats() error {
	seen := make(map[string]bool, len(l.Transactions))
	for i := range l.Transactions {
		hash := l.Transactions[i].Hash
		if seen[hash] {
			return fmt.Errorf("ledger %d lists transaction %s twice", l.Index, hash)
		}
		seen[hash] = true
	}
	return nil
}

// distinctTimesSince is a year from which every mainnet ledger closes after its
// parent. In the early ones, close times were only rounded, and neighbours share
// them. A standalone server's ledgers still can.
const distinctTimesSince = 2017

// Batch returns the ledger's [Ledger.Records] with its time, whether they are
// whole, and how they were verified. The checkpoint is left to the source.
func (l *Ledger) Batch(network string) pipeline.Batch {
	b := pipeline.Batch{
		Records: l.Records(network), LedgerIndex: l.Index, Time: l.CloseTime,
		Whole: l.Check() == nil, Verified: pipeline.VerifiedNone,
		SharesTime: l.CloseTime.Year() < distinctTimesSince || !l.CloseTime.After(l.parentClosed),
	}
	if l.header != nil {
		b.Verified = pipeline.VerifiedHashes
	}
	return b
}

// Records returns a record for each transaction, in order. Its ID is the hash,
// its Data the transaction's JSON (that of API v2, if it came in binary), and
// Decoded the *[Transaction].
func (l *Ledger) Records(network string) []pipeline.Record {
	records := make([]pipeline.Record, len(l.Transactions))
	for i := range l.Transactions {
		records[i] = l.Transactions[i].record(network)
	}
	return records
}
