package synth

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/trust"
)

// Transaction encodes a transaction's fields and metadata, and gives it its id.
// The id depends on the fields alone: [codec.NewTransaction] with the result of
// [Encode] has it before there is any metadata.
func Transaction(fields, meta []byte) (codec.Transaction, error) {
	blob, err := Encode(fields)
	if err != nil {
		return codec.Transaction{}, fmt.Errorf("encode a transaction: %w", err)
	}
	if meta, err = Encode(meta); err != nil {
		return codec.Transaction{}, fmt.Errorf("encode metadata: %w", err)
	}
	return codec.NewTransaction(blob, meta)
}

// Ledger is a binary ledger. Change it after [NewLedger] to make one that lies.
type Ledger struct {
	Header codec.Header
	// Transactions are in the order of their ids, as rippled lists them.
	Transactions []codec.Transaction
}

// NewLedger gives the header the root of the transactions.
func NewLedger(header codec.Header, transactions ...codec.Transaction) (Ledger, error) {
	tree, err := codec.NewTree(transactions)
	if err != nil {
		return Ledger{}, err
	}
	header.TxRoot = tree.Hash()
	return Ledger{header, slices.SortedFunc(slices.Values(transactions), func(a, b codec.Transaction) int {
		return bytes.Compare(a.ID[:], b.ID[:])
	})}, nil
}

// ID returns what a validator signs.
func (l Ledger) ID() trust.LedgerID {
	return trust.LedgerID{Index: l.Header.Index, Hash: l.Header.Hash()}
}

// Reply returns the result of "ledger" with "binary", "transactions" and
// "expand", in API version 1 or 2.
func (l Ledger) Reply(apiVersion int) []byte {
	list := []byte(`,"transactions":[`)
	for i, tx := range l.Transactions {
		if i > 0 {
			list = append(list, ',')
		}
		list = AppendListed(list, tx, apiVersion)
	}
	return l.reply(append(list, ']'))
}

// AppendListed appends a transaction as a binary ledger lists it.
func AppendListed(dst []byte, tx codec.Transaction, apiVersion int) []byte {
	if apiVersion < 2 {
		dst = append(dst, `{"meta":"`...)
	} else {
		dst = append(codec.AppendHex(append(dst, `{"hash":"`...), tx.ID[:]), `","meta_blob":"`...)
	}
	dst = append(codec.AppendHex(dst, tx.Meta), `","tx_blob":"`...)
	return append(codec.AppendHex(dst, tx.Blob), `"}`...)
}

// HeaderReply returns the result of "ledger" with "binary" alone.
func (l Ledger) HeaderReply() []byte { return l.reply(nil) }

func (l Ledger) reply(list []byte) []byte {
	return fmt.Appendf(nil, `{"ledger":{"closed":true,"ledger_data":"%X"%s},"ledger_hash":"%s","ledger_index":%d,"validated":true}`,
		l.Header.Bytes(), list, l.Header.Hash(), l.Header.Index)
}
