package economy

import (
	"bytes"
	"regexp"
	"time"
)

var result = regexp.MustCompile(`"TransactionResult":"\w+"`)

// WithOtherResult turns a success into a failure, and a failure into a success.
// The transaction keeps its hash, which does not cover the metadata.
func (tx *Transaction) WithOtherResult() Transaction {
	altered, other := *tx, []byte(`"TransactionResult":"tesSUCCESS"`)
	if bytes.Contains(tx.Meta, other) {
		other = []byte(`"TransactionResult":"tecPATH_DRY"`)
	}
	altered.Meta = result.ReplaceAll(tx.Meta, other)
	altered.Encode()
	return altered
}

// Invented returns a payment that no economy's ledger holds, for a place in one.
func Invented(ledger uint64, position int) Transaction {
	e := New(^ledger)
	e.Open(ledger, time.Time{})
	e.position = position
	return e.everydayPayment()
}
