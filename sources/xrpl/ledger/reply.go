package ledger

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// DecodeRecords returns a record for each transaction in anything that a
// server sends: a reply to "ledger", "tx" or "account_tx", wrapped or not, a
// stream message, a bare ledger, or an array of these. The records refer to
// data, which must not change afterwards.
//
// The other messages of a subscription, such as ledgerClosed, give no records
// and no error. Where one element of an array or an account_tx reply is
// unusable, the records of the others come back beside the error.
func DecodeRecords(data []byte, network string) ([]pipeline.Record, error) {
	reply, err := DecodeReply(data, network)
	return reply.Batch.Records, err
}

// Reply is what [DecodeReply] found.
type Reply struct {
	// Batch has the records. Only that of one ledger can be whole or verified.
	Batch pipeline.Batch
	// Ledger is set if the reply is one ledger.
	Ledger *Ledger
	// Account is set if the reply is a page of "account_tx".
	Account string
	// More says that the reply has a marker: the server has another page.
	More bool
}

// DecodeReply is [DecodeRecords], with what the reply says about its records.
func DecodeReply(data []byte, network string) (Reply, error) {
	root, err := parse(data)
	if err != nil {
		return Reply{}, err
	}
	var found Reply
	if reply, err := unwrap(root); err == nil && !isTransaction(reply) {
		found.More = reply.Get("marker").Exists()
		if isLedger(reply) {
			if found.Ledger, err = readSavedLedger(reply); err == nil {
				found.Batch = found.Ledger.Batch(network)
			}
			return found, err
		}
		account, _ := reply.Get("account").Text()
		found.Account = strings.Clone(account)
	}
	transactions, err := readAny(root, pipeline.Record{})
	found.Batch = pipeline.Batch{Records: make([]pipeline.Record, len(transactions)), Verified: pipeline.VerifiedNone}
	for i, tx := range transactions {
		found.Batch.Records[i] = tx.record(network)
	}
	return found, err
}

// readSavedLedger allows gaps, since people cut a ledger down to what they need.
func readSavedLedger(reply Value) (*Ledger, error) {
	l, err := readLedger(reply)
	if err == nil {
		err = l.checkRepeats()
	}
	if err != nil {
		return nil, err
	}
	return l, nil
}

// TransactionsOf returns the transactions that a classifier is to look at: the
// one of a record made by this package, also after a stay in the quarantine, or
// all that are in Data, in any form that [DecodeRecords] reads and with the
// same errors. One whose binary form cannot be decoded is an error too. They
// must not be changed.
func TransactionsOf(r pipeline.Record) ([]*Transaction, error) {
	if tx, ok := r.Decoded.(*Transaction); ok && tx != nil {
		return []*Transaction{tx}, nil
	}
	root, err := parse(r.Data)
	if err != nil {
		return nil, err
	}
	transactions, err := readAny(root, r)
	transactions = slices.DeleteFunc(transactions, func(tx *Transaction) bool {
		if tx.fault != nil {
			err = errors.Join(err, fmt.Errorf("transaction %s in ledger %d: %w", tx.Hash, tx.LedgerIndex, tx.fault))
		}
		return tx.fault != nil
	})
	return transactions, err
}

func readAny(root Value, holder pipeline.Record) ([]*Transaction, error) {
	if root.IsArray() {
		return readEach(root, "", holder)
	}
	reply, err := unwrap(root)
	if err != nil {
		return nil, err
	}
	switch {
	case isTransaction(reply):
		tx, err := readLone(reply, holder)
		if err != nil {
			return nil, err
		}
		return []*Transaction{tx}, nil
	case isLedger(reply):
		l, err := readSavedLedger(reply)
		if err != nil {
			return nil, err
		}
		transactions := make([]*Transaction, len(l.Transactions))
		for i := range l.Transactions {
			transactions[i] = &l.Transactions[i]
		}
		return transactions, nil
	case reply.Get("transactions").IsArray():
		if reply.Get("validated").denies() {
			return nil, fmt.Errorf(`the reply is %w: ask the server for "account_tx" with "ledger_index_max": -1`, ErrUnvalidated)
		}
		return readEach(reply.Get("transactions"), "transactions", holder)
	case isStreamNotice(root, reply):
		return nil, nil
	}
	return nil, fmt.Errorf(`%.40q is neither a ledger nor a transaction: %s, or for "tx" or "account_tx"`, orNull(root), askForLedger)
}

// readEach reads a list to its end, and names its first fault.
func readEach(list Value, name string, holder pipeline.Record) (all []*Transaction, fault error) {
	position, faults := 0, 0
	for _, item := range list.Members() {
		transactions, err := readAny(item, holder)
		all = append(all, transactions...)
		if err != nil {
			if faults++; faults == 1 {
				fault = fmt.Errorf("%s[%d]: %w", name, position, err)
			}
		}
		position++
	}
	if faults > 1 {
		fault = fmt.Errorf("%w (and %d more elements are unusable)", fault, faults-1)
	}
	return all, fault
}

// unwrap returns the result of a reply, or the error that the server sent.
func unwrap(root Value) (Value, error) {
	reply := root
	if result := root.Get("result"); result.IsObject() {
		reply = result
	}
	failure := reply.Get("error").or(root.Get("error"))
	if !failure.Exists() {
		return reply, nil
	}
	message := fmt.Sprintf("the server answered with the error %.100s", failure.Raw())
	if detail, ok := reply.Get("error_message").Text(); ok {
		message += fmt.Sprintf(" (%.200q)", detail)
	}
	return Value{}, errors.New(message + ": ask again, or ask a server with full history")
}

func isTransaction(reply Value) bool {
	return reply.first("TransactionType", "tx_json", "meta", "metaData", "tx", "transaction", "tx_blob").Exists()
}

// isStreamNotice recognises what a subscription sends besides transactions.
func isStreamNotice(root, reply Value) bool {
	switch kind, _ := root.Get("type").Text(); kind {
	case "ledgerClosed", "validationReceived", "manifestReceived", "serverStatus",
		"consensusPhase", "peerStatusChange", "bookChanges":
		return true
	}
	// The reply to subscribe describes the newest ledger, or is empty.
	return reply.Get("ledger_time").Exists() && reply.first("fee_base", "ledger_index").Exists() ||
		reply != root && reply.size() == 0
}
