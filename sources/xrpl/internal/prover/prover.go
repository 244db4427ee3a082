// Package prover writes the XPOP (XLS-41) of a transaction, which package xpop checks.
package prover

import (
	"encoding/json"
	"errors"
	"fmt"
	"sync"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/trust"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// New returns a ledger's [pipeline.Batch].Prove. Its pieces are the validator
// list, which many ledgers share; the validations with the header, which the
// ledger's transactions share; and the transaction with its path.
//
// Nothing is done until the first call, which takes the votes that the registry
// has by then: forget them only after Emit.
func New(l *ledger.Ledger, registry *trust.Registry) func(record int) ([][]byte, error) {
	prepared := sync.OnceValues(func() (*shared, error) { return prepare(l, registry) })
	return func(record int) ([][]byte, error) {
		s, err := prepared()
		if err != nil {
			return nil, err
		}
		tx := &s.transactions[record]
		own := codec.AppendHex([]byte(`"transaction":{"blob":"`), tx.Blob)
		own = codec.AppendHex(append(own, `","meta":"`...), tx.Meta)
		own = appendPath(append(own, `","proof":`...), s.tree, tx.ID, 0)
		return [][]byte{s.list, s.ledger, append(own, "}}"...)}, nil
	}
}

// shared is what the proofs of one ledger have in common.
type shared struct {
	list, ledger []byte
	transactions []codec.Transaction
	tree         *codec.Tree
}

func prepare(l *ledger.Ledger, registry *trust.Registry) (*shared, error) {
	header, err := codec.ParseHeader(l.Header())
	if err != nil {
		return nil, fmt.Errorf("ledger %d did not come in binary", l.Index)
	}
	evidence, err := registry.Evidence(header)
	if err != nil {
		return nil, err
	}
	s := &shared{list: fmt.Appendf(nil, `{"validation":{"unl":%s,`, evidence.List)}
	for i := range l.Transactions {
		tx, err := codec.NewTransaction(l.Transactions[i].Binary())
		if err != nil {
			return nil, err
		}
		s.transactions = append(s.transactions, tx)
	}
	validations, validationsErr := json.Marshal(evidence.Validations)
	fields, headerErr := json.Marshal(trust.NewProofHeader(header))
	s.ledger = fmt.Appendf(nil, `"data":%s},"ledger":%s,`, validations, fields)
	s.tree, err = codec.NewTree(s.transactions)
	return s, errors.Join(validationsErr, headerErr, err)
}

// appendPath writes the list form: a node's 16 slots, of which the one on the
// id's path is the next node, until it is the leaf.
func appendPath(dst []byte, node *codec.Tree, id codec.Hash, depth int) []byte {
	separator := byte('[')
	for slot, hash := range node.Slots {
		dst, separator = append(dst, separator), ','
		if next := node.Branches[slot]; next != nil && slot == id.Nibble(depth) {
			dst = appendPath(dst, next, id, depth+1)
		} else {
			dst = append(codec.AppendHex(append(dst, '"'), hash[:]), '"')
		}
	}
	return append(dst, ']')
}
