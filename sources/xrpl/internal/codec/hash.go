package codec

import (
	"bytes"
	"crypto/sha512"
	"encoding/hex"
	"fmt"
	"slices"
)

// Hash is the first half of a SHA-512.
type Hash [32]byte

// Sum hashes the parts, joined. The protocol starts each kind of data with a
// prefix of its own.
func Sum(parts ...[]byte) Hash {
	digest := sha512.New()
	for _, part := range parts {
		digest.Write(part)
	}
	var sum [sha512.Size]byte
	return Hash(digest.Sum(sum[:0]))
}

// ParseHash reads 64 hex digits.
func ParseHash(text string) (Hash, error) {
	decoded, err := hex.DecodeString(text)
	if err != nil || len(decoded) != len(Hash{}) {
		return Hash{}, fmt.Errorf("%.70q is not a hash of 64 hex digits", text)
	}
	return Hash(decoded), nil
}

// String returns the hash in upper-case hex.
func (h Hash) String() string { return string(AppendHex(make([]byte, 0, 64), h[:])) }

// Is reports whether text is the hash in hex.
func (h Hash) Is(text string) bool {
	stated, err := AppendUnhex(make([]byte, 0, len(h)), text)
	return err == nil && bytes.Equal(stated, h[:])
}

// MarshalText implements [encoding.TextMarshaler].
func (h Hash) MarshalText() ([]byte, error) { return AppendHex(nil, h[:]), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (h *Hash) UnmarshalText(text []byte) (err error) {
	*h, err = ParseHash(string(text))
	return err
}

// Nibble returns the slot that an id takes at a depth of the tree, from 0 to 63.
func (h Hash) Nibble(depth int) int { return int(h[depth/2] >> (4 - 4*(depth%2)) & 0xf) }

// Transaction is an applied transaction, as the ledger holds it.
type Transaction struct {
	ID         Hash
	Blob, Meta []byte
}

// NewTransaction computes a transaction's id. It does not look at the fields.
func NewTransaction(blob, meta []byte) (Transaction, error) {
	if longest := max(len(blob), len(meta)); longest > MaxLength {
		return Transaction{}, fmt.Errorf("it has a part of %d bytes, and no ledger holds one over %d", longest, MaxLength)
	}
	return Transaction{Sum([]byte("TXN\x00"), blob), blob, meta}, nil
}

// Leaf returns the transaction's hash in the tree, which covers its metadata.
func (tx *Transaction) Leaf() Hash {
	var a, b [3]byte
	return Sum([]byte("SND\x00"), AppendLength(a[:0], len(tx.Blob)), tx.Blob, AppendLength(b[:0], len(tx.Meta)), tx.Meta, tx.ID[:])
}

// Slots is an inner node of the tree. An empty slot is zero.
type Slots [16]Hash

// Hash returns the node's hash, which is zero if it is empty.
func (s *Slots) Hash() Hash {
	if *s == (Slots{}) {
		return Hash{}
	}
	joined := append(make([]byte, 0, 4+16*32), "MIN\x00"...)
	for i := range s {
		joined = append(joined, s[i][:]...)
	}
	return Sum(joined)
}

// Tree is a ledger's tree of transactions, or a branch of it. Its Hash is the
// root that the header holds.
type Tree struct {
	Slots
	// Branches is nil for a slot that is empty or holds a leaf.
	Branches [16]*Tree
}

// Leaf is what the tree has of a transaction.
type Leaf struct{ ID, Hash Hash }

// NewTree builds the tree of transactions in any order. It refuses one that is
// listed twice.
func NewTree(transactions []Transaction) (*Tree, error) {
	leaves, t := make([]Leaf, len(transactions)), new(Tree)
	for i := range transactions {
		leaves[i] = Leaf{transactions[i].ID, transactions[i].Leaf()}
	}
	if err := sortLeaves(leaves); err != nil {
		return nil, err
	}
	branch(leaves, 0, t)
	return t, nil
}

// Root returns the hash of the tree of those leaves, which it sorts.
func Root(leaves []Leaf) (Hash, error) {
	if err := sortLeaves(leaves); err != nil {
		return Hash{}, err
	}
	return branch(leaves, 0, nil), nil
}

func sortLeaves(leaves []Leaf) error {
	slices.SortFunc(leaves, func(a, b Leaf) int { return bytes.Compare(a.ID[:], b.ID[:]) })
	for i := 1; i < len(leaves); i++ {
		if leaves[i].ID == leaves[i-1].ID {
			return fmt.Errorf("transaction %s is listed twice", leaves[i].ID)
		}
	}
	return nil
}

// branch returns the hash of an inner node, and fills in t unless that is nil.
func branch(sorted []Leaf, depth int, t *Tree) Hash {
	var slots Slots
	for len(sorted) > 0 {
		slot, n := sorted[0].ID.Nibble(depth), 1
		for n < len(sorted) && sorted[n].ID.Nibble(depth) == slot {
			n++
		}
		switch {
		case n == 1:
			slots[slot] = sorted[0].Hash
		case t == nil:
			slots[slot] = branch(sorted[:n], depth+1, nil)
		default:
			t.Branches[slot] = new(Tree)
			slots[slot] = branch(sorted[:n], depth+1, t.Branches[slot])
		}
		sorted = sorted[n:]
	}
	if t != nil {
		t.Slots = slots
	}
	return slots.Hash()
}
