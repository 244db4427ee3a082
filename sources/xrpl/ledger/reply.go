package ledger

import (
	"errors"
	"fmt"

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
	transactions, err := decodeAny(pipeline.Record{Data: data})
	records := make([]pipeline.Record, len(transactions))
	for i, tx := range transactions {
		records[i] = tx.record(network)
	}
	return records, err
}

// TransactionsOf returns the transactions that a classifier is to look at: the
// one of a record made by this package, also after a stay in the quarantine, or
// all that are in Data, in any form that [DecodeRecords] reads and with the
// same errors. They must not be changed.
func TransactionsOf(r pipeline.Record) ([]*Transaction, error) {
	if tx, ok := r.Decoded.(*Transaction); ok && tx != nil {
		return []*Transaction{tx}, nil
	}
	return decodeAny(r)
}

func decodeAny(r pipeline.Record) ([]*Transaction, error) {
	root, err := parse(r.Data)
	if err != nil {
		return nil, err
	}
	return readAny(root, r)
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
		l, err := readLedger(reply)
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
