package xrpltest

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/economy"
)

// Ledger is a validated ledger that a [Server] can serve. It never changes, and
// is cheap to copy.
type Ledger struct {
	index            uint64
	hash, parentHash string
	closeTime        time.Time
	transactions     []economy.Transaction
}

// Index returns the ledger's number.
func (l Ledger) Index() uint64 { return l.index }

// Hash returns the ledger's hash.
func (l Ledger) Hash() string { return l.hash }

// CloseTime returns the time that the ledger's events carry.
func (l Ledger) CloseTime() time.Time { return l.closeTime }

// TransactionHashes returns the hashes in the order of execution.
func (l Ledger) TransactionHashes() []string {
	var hashes []string
	for _, tx := range slices.SortedFunc(slices.Values(l.transactions), byPosition) {
		hashes = append(hashes, tx.Hash)
	}
	return hashes
}

// JSON returns the result of a ledger request with expanded transactions, on
// one line, in API version 1 or 2.
func (l Ledger) JSON(apiVersion int) []byte {
	return l.render(view{version: apiVersion, transactionHash: l.transactionHash()})
}

func byPosition(a, b economy.Transaction) int { return a.Position - b.Position }

func inHashOrder(transactions []economy.Transaction) []economy.Transaction {
	return slices.SortedFunc(slices.Values(transactions), func(a, b economy.Transaction) int {
		return strings.Compare(a.Hash, b.Hash)
	})
}

// transactionHash is zero exactly when the ledger is empty, like the real one.
func (l Ledger) transactionHash() string {
	if len(l.transactions) == 0 {
		return strings.Repeat("0", 64)
	}
	return economy.Hash(l.TransactionHashes())
}

// view is how a ledger is written out.
type view struct {
	version         int
	transactionHash string
	unvalidated     bool
	headerOnly      bool
	padding         int
}

// render joins JSON that is already encoded, so it is little more than a copy.
func (l Ledger) render(v view) []byte {
	size := 1024 + v.padding
	for _, tx := range l.transactions {
		size += len(tx.Fields) + 2*len(tx.DeliverMax) + len(tx.Meta) + 320
	}
	index := fmt.Sprintf(`"%d"`, l.index)
	if v.version >= 2 {
		index = strings.Trim(index, `"`)
	}
	closed := l.closeTime.Format(time.RFC3339)

	out := fmt.Appendf(make([]byte, 0, size),
		`{"ledger":{"account_hash":%q,"close_flags":0,"close_time":%d,"close_time_iso":%q,"close_time_resolution":10,`+
			`"closed":true,"ledger_hash":%q,"ledger_index":%s,"parent_hash":%q,"transaction_hash":%q`,
		economy.Hash("state", l.hash), economy.RippleTime(l.closeTime), closed, l.hash, index, l.parentHash, v.transactionHash)
	if !v.headerOnly {
		placement := fmt.Sprintf(`"close_time_iso":%q,"ledger_hash":%q,"ledger_index":%d,"validated":%t`, closed, l.hash, l.index, !v.unvalidated)
		out = append(out, `,"transactions":[`...)
		for i, tx := range l.transactions {
			if i > 0 {
				out = append(out, ',')
			}
			out = appendTransaction(out, tx, v.version, placement)
		}
		out = append(out, ']')
	}
	if v.padding > 0 {
		out = fmt.Appendf(out, `,"padding":["%s"]`, strings.Repeat("0", v.padding))
	}
	return fmt.Appendf(out, `},"ledger_hash":%q,"ledger_index":%d,"validated":%t}`, l.hash, l.index, !v.unvalidated)
}

func appendTransaction(out []byte, tx economy.Transaction, version int, placement string) []byte {
	if version >= 2 {
		out = append(out, `{"tx_json":`...)
	}
	out = append(out, tx.Fields[:len(tx.Fields)-1]...)
	if tx.DeliverMax != nil {
		out = fmt.Appendf(out, `,"DeliverMax":%s`, tx.DeliverMax)
		if version < 2 {
			out = fmt.Appendf(out, `,"Amount":%s`, tx.DeliverMax)
		}
	}
	// The metadata is most of a ledger, and fmt would copy it twice.
	if version >= 2 {
		out = append(append(out, `},"hash":"`+tx.Hash+`","meta":`...), tx.Meta...)
		return append(append(append(out, ','), placement...), '}')
	}
	return append(append(append(out, `,"hash":"`+tx.Hash+`","metaData":`...), tx.Meta...), '}')
}
