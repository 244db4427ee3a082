package xpop

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
)

// node is a part of the transaction tree: an inner node, or only a hash.
type node struct {
	hash     codec.Hash
	children *[16]node
}

// checkPath requires the transaction's leaf where its id leads, under the root.
func checkPath(proof json.RawMessage, tx *codec.Transaction, root codec.Hash) error {
	// Untyped, since the form of each node depends on what it holds.
	var tree any
	if err := json.Unmarshal(proof, &tree); err != nil {
		return err
	}
	top, err := readNode(tree, 0)
	if err != nil {
		return fmt.Errorf("transaction.proof: %w", err)
	}
	end := top
	for depth := 0; end.children != nil; depth++ {
		end = end.children[tx.ID.Nibble(depth)]
	}
	switch {
	case top.children == nil || end.hash != tx.Leaf():
		return fmt.Errorf("the path of its id %s does not lead to its blob and meta", tx.ID)
	case top.hash != root:
		return fmt.Errorf("its path gives the root %s, and the header has %s", top.hash, root)
	}
	return nil
}

// readNode reads either form, and computes the hash of every inner node. In the
// list form a node is a hash or 16 nodes. In the tree form it has a hash, and
// children by hex digit.
func readNode(value any, depth int) (node, error) {
	var children [16]any
	switch value := value.(type) {
	case string:
		hash, err := codec.ParseHash(value)
		return node{hash: hash}, err
	case []any:
		if copy(children[:], value); len(value) != len(children) {
			return node{}, fmt.Errorf("a node has %d slots instead of 16", len(value))
		}
	case map[string]any:
		if err := readChildren(&children, value["children"]); err != nil {
			return node{}, err
		}
		if hash, _ := value["hash"].(string); isEmpty(&children) {
			return readNode(hash, depth)
		}
	default:
		return node{}, errors.New("a node is neither a hash, a list nor an object")
	}
	if depth == 2*len(codec.Hash{}) {
		return node{}, errors.New("it is deeper than an id is long")
	}
	n, slots := node{children: new([16]node)}, codec.Slots{}
	for slot, child := range children {
		if child == nil {
			continue
		}
		var err error
		if n.children[slot], err = readNode(child, depth+1); err != nil {
			return node{}, err
		}
		slots[slot] = n.children[slot].hash
	}
	n.hash = slots.Hash()
	return n, nil
}

func readChildren(children *[16]any, value any) error {
	switch value := value.(type) {
	case []any: // PHP saves an object as a list if its keys are none, or count from 0
		if copy(children[:], value) < len(value) {
			return errors.New("a node has over 16 children")
		}
	case map[string]any:
		for digit, child := range value {
			slot, err := strconv.ParseUint(digit, 16, 4)
			if err != nil || children[slot] != nil {
				return fmt.Errorf("a child's key %.20q is not a hex digit of its own", digit)
			}
			children[slot] = child
		}
	}
	return nil
}

func isEmpty(children *[16]any) bool {
	for _, child := range children {
		if child != nil {
			return false
		}
	}
	return true
}
