package balances

import (
	"strings"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/decimal"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/rules"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
)

// TransactionFailed is a transaction that is in a ledger but did not do what
// it asked for. It spent its fee and its sequence number.
type TransactionFailed struct {
	Account     string  `json:"account"`
	Destination *string `json:"destination"`
	// Result is a code that starts with "tec".
	Result   string `json:"result"`
	Fee      string `json:"fee" form:"whole"`
	Sequence uint32 `json:"sequence"`
	xrplevents.Origin
}

func findFailure(tx *txn.Tx, out *rules.Emitter) {
	if !strings.HasPrefix(tx.Result, "tec") {
		return
	}
	p := TransactionFailed{
		Account:     tx.Actor(),
		Destination: tx.OptionalText("Destination"),
		Result:      tx.Result,
		Fee:         feeSpent(tx).String(),
		Sequence:    tx.Sequence(),
		Origin:      xrplevents.Origin(tx.Origin()),
	}
	out.Emit(&p, rules.Roles{Sender: p.Account, Receiver: rules.Value(p.Destination)})
}

// feeSpent is the stated fee, unless the payer had less and lost all it had.
func feeSpent(tx *txn.Tx) decimal.Number {
	if tx.Result == "tecINSUFF_FEE" {
		for root := range tx.Nodes(txn.Modified, "AccountRoot") {
			if root.Text("Account") == tx.FeePayer() {
				return root.Before("Balance").Units("Balance").Sub(root.Units("Balance"))
			}
		}
	}
	return tx.Fee()
}
