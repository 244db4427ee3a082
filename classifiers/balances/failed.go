package balances

import (
	"strings"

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
	Result         string  `json:"result"`
	Fee            string  `json:"fee" form:"whole"`
	Sequence       uint32  `json:"sequence"`
	DestinationTag *uint32 `json:"destination_tag"`
	// RequestedAmount is the Amount that the transaction stated. None of it moved.
	RequestedAmount *xrplevents.Amount `json:"requested_amount"`
	xrplevents.Origin
}

func findFailure(tx *txn.Tx, out *rules.Emitter) {
	if !strings.HasPrefix(tx.Result, "tec") {
		return
	}
	p := TransactionFailed{
		Account:        tx.Actor(),
		Destination:    tx.OptionalText("Destination"),
		Result:         tx.Result,
		Fee:            tx.FeeSpent().String(),
		Sequence:       tx.Sequence(),
		DestinationTag: tx.OptionalUint("DestinationTag"),
		Origin:         xrplevents.Origin(tx.Origin()),
	}
	if tx.Has("Amount") || tx.Has("DeliverMax") {
		p.RequestedAmount = new(xrplevents.Amount(tx.Stated().Plain()))
	}
	out.Emit(&p, rules.Roles{Sender: p.Account, Receiver: rules.Value(p.Destination)})
}
