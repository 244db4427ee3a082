package xrpltest

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/economy"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/synth"
)

// Ledger is a validated ledger that a [Server] can serve. It never changes, and
// is cheap to copy.
type Ledger struct {
	index            uint64
	hash, parentHash string
	closeTime        time.Time
	transactions     []economy.Transaction
	header           codec.Header
	// jsonOnly marks a recording whose contents do not give its hashes.
	jsonOnly bool
	// quiet is the empty ledgers of which this is the last, if it stands for them.
	quiet *stretch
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
	return l.render(view{version: apiVersion})
}

// Binary is [Ledger.JSON] for a request with "binary": true. A recording whose
// contents do not give its hashes has no binary form, and comes in JSON.
func (l Ledger) Binary(apiVersion int) []byte {
	return l.render(view{version: apiVersion, binary: true})
}

// newLedger returns an empty ledger, not yet hashed.
func newLedger(index uint64, parent codec.Hash, parentClosed, closes time.Time) Ledger {
	return Ledger{index: index, closeTime: closes, header: codec.Header{
		Index: uint32(index), Drops: 99_986_000_000_000_000, Parent: parent, StateRoot: parent,
		ParentCloseTime: codec.Seconds(parentClosed), CloseTime: codec.Seconds(closes), Resolution: 10,
	}}
}

// hashed returns the ledger with the hashes of its header.
func (l Ledger) hashed() Ledger {
	l.hash, l.parentHash = l.header.Hash().String(), l.header.Parent.String()
	return l
}

// rootOf returns the root of the transactions' tree. It is made up if one of
// them has no binary form.
func rootOf(transactions []economy.Transaction) (root codec.Hash, madeUp bool) {
	var encoded []codec.Transaction
	var hashes [][]byte
	for _, tx := range transactions {
		encoded, hashes = append(encoded, tx.Binary), append(hashes, []byte(tx.Hash))
		madeUp = madeUp || tx.Binary.Blob == nil
	}
	if tree, err := codec.NewTree(encoded); err == nil && !madeUp {
		return tree.Hash(), false
	}
	return codec.Sum(hashes...), true
}

func byPosition(a, b economy.Transaction) int { return a.Position - b.Position }

func inHashOrder(transactions []economy.Transaction) []economy.Transaction {
	return slices.SortedFunc(slices.Values(transactions), func(a, b economy.Transaction) int {
		return strings.Compare(a.Hash, b.Hash)
	})
}

// view is how a ledger is written out.
type view struct {
	version     int
	binary      bool
	unvalidated bool
	headerOnly  bool
	padding     int
}

// render joins JSON that is already encoded, so it is little more than a copy.
func (l Ledger) render(v view) []byte {
	size := 1024 + v.padding
	binary := v.binary && !l.jsonOnly
	if v.headerOnly {
		l.transactions = nil
	}
	for _, tx := range l.transactions {
		if binary {
			size += 2*(len(tx.Binary.Blob)+len(tx.Binary.Meta)) + 110
		} else {
			size += len(tx.Fields) + 2*len(tx.DeliverMax) + len(tx.Meta) + 320
		}
	}
	out := make([]byte, 0, size)
	if binary {
		out = fmt.Appendf(out, `{"ledger":{"closed":true,"ledger_data":"%X"`, l.header.Bytes())
	} else {
		out = l.appendHeader(out, v.version)
	}
	if !v.headerOnly {
		placement := fmt.Sprintf(`"close_time_iso":%q,"ledger_hash":%q,"ledger_index":%d,"validated":%t`,
			l.closeTime.Format(time.RFC3339), l.hash, l.index, !v.unvalidated)
		out = append(out, `,"transactions":[`...)
		for i, tx := range l.transactions {
			if i > 0 {
				out = append(out, ',')
			}
			if binary {
				out = synth.AppendListed(out, tx.Binary, v.version)
			} else {
				out = appendTransaction(out, tx, v.version, placement)
			}
		}
		out = append(out, ']')
	}
	if v.padding > 0 {
		out = fmt.Appendf(out, `,"padding":["%s"]`, strings.Repeat("0", v.padding))
	}
	return fmt.Appendf(out, `},"ledger_hash":%q,"ledger_index":%d,"validated":%t}`, l.hash, l.index, !v.unvalidated)
}

func (l Ledger) appendHeader(out []byte, version int) []byte {
	h, index := l.header, fmt.Sprintf(`"%d"`, l.index)
	if version >= 2 {
		index = strings.Trim(index, `"`)
	}
	return fmt.Appendf(out,
		`{"ledger":{"account_hash":"%s","close_flags":%d,"close_time":%d,"close_time_iso":%q,"close_time_resolution":%d,"closed":true,`+
			`"ledger_hash":%q,"ledger_index":%s,"parent_close_time":%d,"parent_hash":%q,"total_coins":"%d","transaction_hash":"%s"`,
		h.StateRoot, h.CloseFlags, economy.RippleTime(l.closeTime), l.closeTime.Format(time.RFC3339), h.Resolution,
		l.hash, index, h.ParentCloseTime, l.parentHash, h.Drops, h.TxRoot)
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
