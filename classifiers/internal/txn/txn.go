// Package txn is the vocabulary in which classifiers read a transaction: typed
// fields, the entries it touched, and the balances it moved.
//
// Reading never returns an error. A missing or malformed field gives a zero
// value and is remembered, and [Tx.TakeFault] is asked before the result is
// trusted. That keeps a rule as short as its description.
package txn

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/segmentio/encoding/ascii"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// Tx is a transaction being read. It is not safe for concurrent use.
type Tx struct {
	// Fields are the signed fields.
	Fields
	Source *ledger.Transaction
	Meta   Fields
	Type   string
	Result string

	nodes  []Node
	origin Origin
	fault  error
	// allText says that no string needs a look at whether it is UTF-8.
	allText bool
}

// Origin is what every payload says about its transaction.
type Origin struct {
	TxHash      string
	TxType      string
	LedgerIndex uint64
	Memos       []ledger.Memo
}

// Change is what a transaction did to a ledger entry.
type Change uint8

// The changes, which combine with | to select nodes.
const (
	Created Change = 1 << iota
	Modified
	Deleted
	Touched = Created | Modified | Deleted
)

// Node is a ledger entry that the transaction touched.
type Node struct {
	// Fields are those after the transaction, or at deletion. A new entry
	// lacks the ones that have their default value.
	Fields
	// Previous has the old values of the fields that changed or were removed,
	// but nothing about those that were added.
	Previous Fields
	Change   Change

	id string
}

// Reset starts reading a transaction, reusing the memory of the last one. It
// fails if the transaction lacks what every rule needs.
func (tx *Tx) Reset(source *ledger.Transaction) error {
	*tx = Tx{Source: source, nodes: tx.nodes[:0], allText: ascii.Valid(source.Fields.Raw()) && ascii.Valid(source.Meta.Raw())}
	tx.Fields = Fields{source.Fields, tx, "the transaction"}
	tx.Meta = Fields{source.Meta, tx, "the metadata"}
	tx.Type = tx.Text("TransactionType")
	tx.Result = tx.Meta.Text("TransactionResult")
	affected := source.Meta.Get("AffectedNodes")
	if !affected.IsArray() {
		tx.Meta.refuse("AffectedNodes", "a list")
	}
	for _, item := range affected.Members() {
		tx.addNode(item)
	}
	slices.SortStableFunc(tx.nodes, func(a, b Node) int { return cmp.Compare(a.id, b.id) })
	return tx.TakeFault()
}

func (tx *Tx) addNode(item ledger.Value) {
	change, body, section := Modified, item.Get("ModifiedNode"), "FinalFields"
	if !body.Exists() {
		change, body = Deleted, item.Get("DeletedNode")
	}
	if !body.Exists() {
		change, body, section = Created, item.Get("CreatedNode"), "NewFields"
	}
	entry := Fields{body, tx, "an affected node"}.Text("LedgerEntryType")
	if entry == "DirectoryNode" { // the commonest entry, and only an index of others
		return
	}
	now, previous := body.Get(section), body.Get("PreviousFields")
	if now.Exists() && !now.IsObject() || previous.Exists() && !previous.IsObject() {
		tx.Fail("the fields of an affected %s are not an object", entry)
	}
	if isEmpty(now) {
		return
	}
	id, _ := body.Get("LedgerIndex").Text()
	tx.nodes = append(tx.nodes, Node{Fields{now, tx, entry}, Fields{previous, tx, entry}, change, upper(id)})
}

// Nodes yields the entries of one type that were changed in one of the given
// ways, by ascending id. It leaves out nodes that have no fields.
func (tx *Tx) Nodes(changes Change, entry string) iter.Seq[*Node] {
	return func(yield func(*Node) bool) {
		for i := range tx.nodes {
			if n := &tx.nodes[i]; n.Change&changes != 0 && n.place == entry && !yield(n) {
				return
			}
		}
	}
}

// Succeeded reports whether the transaction did what it asked for.
func (tx *Tx) Succeeded() bool { return tx.Result == "tesSUCCESS" }

// Did reports whether this is a successful transaction of the given type.
func (tx *Tx) Did(transactionType string) bool { return tx.Type == transactionType && tx.Succeeded() }

// Actor is the transaction's Account, which a pseudo-transaction may lack.
func (tx *Tx) Actor() string { return tx.Text("Account") }

// Sequence is the sequence number, or the ticket that stood in for it.
func (tx *Tx) Sequence() uint32 {
	if sequence := tx.Uint("Sequence"); sequence != 0 {
		return sequence
	}
	return tx.Uint("TicketSequence")
}

// Origin returns the fields that all the transaction's payloads share.
func (tx *Tx) Origin() Origin {
	if tx.origin.Memos == nil {
		tx.origin = Origin{tx.Source.Hash, tx.Type, tx.Source.LedgerIndex, tx.Source.Memos()}
	}
	return tx.origin
}

// Fail remembers why the transaction cannot be understood. The first cause is
// kept, since later ones tend to follow from it.
func (tx *Tx) Fail(format string, args ...any) {
	if tx.fault == nil {
		tx.fault = fmt.Errorf(format, args...)
	}
}

// Confine marks a fault that arises before the returned function is called as one
// that concerns only those accounts.
func (tx *Tx) Confine(accounts ...string) (done func()) {
	sound := tx.fault == nil
	return func() {
		if sound {
			tx.fault = pipeline.Concerning(tx.fault, accounts...)
		}
	}
}

// TakeFault returns and forgets what went wrong since the last call.
func (tx *Tx) TakeFault() error {
	fault := tx.fault
	tx.fault = nil
	return fault
}

// ID is the entry's LedgerIndex.
func (n *Node) ID() string {
	if !isHex(n.id, 64) {
		n.tx.Fail("an affected %s has no LedgerIndex of 64 hex digits", n.place)
	}
	return n.id
}

// Before returns the fields that hold a field's value before the transaction.
func (n *Node) Before(name string) Fields {
	if n.Previous.Has(name) {
		return n.Previous
	}
	return n.Fields
}

// Tag returns an entry's DestinationTag or SourceTag. That of a new entry is
// read from the transaction, because metadata drops a tag of 0 there.
func (n *Node) Tag(name string) *uint32 {
	if n.Change == Created {
		return cmp.Or(n.tx.OptionalUint(name), n.OptionalUint(name))
	}
	return n.OptionalUint(name)
}

func isEmpty(object ledger.Value) bool {
	for range object.Members() {
		return false
	}
	return true
}

// upper is strings.ToUpper for hex, which it looks at eight digits at a time.
func upper(digits string) string {
	const each = 0x0101010101010101
	var seen uint64 // gets a high bit from every byte that is 'a' or beyond
	rest := digits
	for ; len(rest) >= 8; rest = rest[8:] {
		eight := binary.LittleEndian.Uint64([]byte(rest[:8]))
		seen |= eight | (eight + each*(0x80-'a'))
	}
	if seen&(each*0x80) != 0 || rest != "" {
		return strings.ToUpper(digits)
	}
	return digits
}
