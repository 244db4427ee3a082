package ledger

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// ErrUnvalidated marks a ledger or transaction that the network has not agreed
// on. It may still change or vanish, so no event may come from it.
var ErrUnvalidated = errors.New("not validated")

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
}

// Decode reads the reply to a "ledger" request, with or without its
// {"result": …} wrapper, or a bare ledger object. The result refers to data,
// which must not change afterwards.
//
// An open or unvalidated ledger gives [ErrUnvalidated]. A transaction without
// a hash, metadata or a TransactionIndex is an error too, since the ledger is
// then incomplete. Any other fault in a transaction is left to its classifier.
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
		return nil, fmt.Errorf(`ledger %d is %w: ask the server again once its reply says "validated": true`, index, ErrUnvalidated)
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
	if !list.IsArray() {
		// The hash of an empty transaction tree is zero: nothing was left out.
		if tree, _ := header.Get("transaction_hash").Text(); !list.Exists() && tree != "" && strings.Trim(tree, "0") == "" {
			return nil
		}
		return errors.New("there is no list of transactions: " + askForLedger)
	}
	l.Transactions = make([]Transaction, 0, list.size())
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
	slices.SortFunc(l.Transactions, func(a, b Transaction) int {
		if a.Index != b.Index {
			return cmp.Compare(a.Index, b.Index)
		}
		return cmp.Compare(a.Hash, b.Hash)
	})
	return nil
}

// Check returns an error unless the transaction indexes are exactly 0 to n-1.
// rippled leaves out a transaction that it cannot decode, and still reports
// success.
func (l *Ledger) Check() error {
	for want := range l.Transactions {
		switch got := uint64(l.Transactions[want].Index); {
		case got > uint64(want):
			return fmt.Errorf("ledger %d is incomplete: it has no transaction with index %d", l.Index, want)
		case got < uint64(want):
			return fmt.Errorf("ledger %d has two transactions with index %d", l.Index, got)
		}
	}
	return nil
}

// Records returns a record for each transaction, in order. Its ID is the hash,
// its Data the transaction's JSON, and Decoded the *[Transaction].
func (l *Ledger) Records(network string) []pipeline.Record {
	records := make([]pipeline.Record, len(l.Transactions))
	for i := range l.Transactions {
		records[i] = l.Transactions[i].record(network)
	}
	return records
}
