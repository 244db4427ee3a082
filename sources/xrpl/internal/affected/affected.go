// Package affected reads from a transaction's metadata whose entries it touched.
package affected

import (
	"encoding/hex"
	"iter"
	"strings"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// Nodes yields each affected node with the fields that its entry was left with.
// An entry that was only marked as touched has none.
func Nodes(meta ledger.Value) iter.Seq2[ledger.Value, ledger.Value] {
	return func(yield func(node, fields ledger.Value) bool) {
		for _, item := range meta.Get("AffectedNodes").Members() {
			for kind, node := range item.Members() {
				name := "FinalFields"
				if kind == "CreatedNode" {
					name = "NewFields"
				}
				if !yield(node, node.Get(name)) {
					return
				}
			}
		}
	}
}

// Accounts yields, with repeats, the accounts under which rippled and Clio list
// the transaction in account_tx.
func Accounts(meta ledger.Value) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, fields := range Nodes(meta) {
			for name, field := range fields.Members() {
				if account := accountIn(name, field); account != "" && !yield(account) {
					return
				}
			}
		}
	}
}

func accountIn(name string, field ledger.Value) string {
	switch name {
	case "LowLimit", "HighLimit", "TakerPays", "TakerGets":
		field = field.Get("issuer")
	case "MPTokenIssuanceID":
		text, _ := field.Text()
		if id, err := hex.DecodeString(text); err == nil && len(id) == 24 {
			return ledger.EncodeAddress([20]byte(id[4:]))
		}
	}
	// The other text of an entry is hex or decimal.
	if text, _ := field.Text(); strings.HasPrefix(text, "r") {
		return text
	}
	return ""
}
