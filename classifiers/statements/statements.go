// Package statements gives an entry for every change of a balance on the XRP
// Ledger, a fee alone included. An account's entries for one asset chain, so a
// gap in a receiver's books shows at the next one.
//
// A subscription gets the type only by naming it. Add the classifier after that
// of package deposits, so that a deposit comes before its entries.
package statements

import (
	"cmp"
	"slices"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/decimal"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/rules"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

// TypeEntry is the event type. Its payload is an [Entry].
const TypeEntry = "statement.entry"

// Entry is what one transaction did to one balance: PreviousBalance + Delta -
// Fee = Balance, exactly. It matches its Account alone, under every role.
type Entry struct {
	Account string `json:"account"`
	// Asset is "XRP", "<currency>.<issuer>" or an MPT's issuance id.
	Asset string `json:"asset"`
	// Currency is "XRP" for drops, and nil for an MPT.
	Currency *string `json:"currency"`
	// Issuer is nil for XRP. For a token it is the other side of the trust line:
	// with a negative balance, that is a holder of the account's own token.
	Issuer        *string `json:"issuer"`
	MPTIssuanceID *string `json:"mpt_issuance_id" form:"mpt"`
	// PreviousBalance is the Balance of the account's last entry for the asset.
	PreviousBalance string `json:"previous_balance" form:"decimal"`
	Delta           string `json:"delta" form:"decimal"`
	// Fee is "0" but on the XRP entry of the account that paid it.
	Fee     string `json:"fee" form:"whole"`
	Balance string `json:"balance" form:"decimal"`
	// Result is the transaction's, such as "tesSUCCESS".
	Result string `json:"result"`
	xrplevents.Origin
}

// New returns the classifier, which is also a [pipeline.AccountParser] and a
// [pipeline.Sampler]. It takes the same records as [xrplevents.New].
func New() pipeline.Classifier {
	return &rules.Table{{
		Type:        TypeEntry,
		Description: "One balance of one account changed, if only by a fee.",
		Traits:      rules.OnDemand | rules.HasSender | rules.HasReceiver,
		Sample: Entry{
			Account: rules.SampleReceiver, Asset: "XRP", Currency: new("XRP"),
			PreviousBalance: "20000000", Delta: "1000000", Fee: "0", Balance: "21000000",
			Result: "tesSUCCESS", Origin: xrplevents.Origin(rules.SampleOrigin("Payment")),
		},
		Find: findEntries,
	}}
}

func findEntries(tx *txn.Tx, out *rules.Emitter) {
	var entries []Entry
	add := func(move txn.Move, fee decimal.Number) {
		e := Entry{
			Account: move.Account, Asset: move.AssetName(),
			PreviousBalance: move.Before().Add(fee).String(), Delta: move.Delta.String(), Fee: fee.String(), Balance: move.Balance.String(),
			Result: tx.Result, Origin: xrplevents.Origin(tx.Origin()),
		}
		e.Currency, e.Issuer, e.MPTIssuanceID = move.Parts()
		entries = append(entries, e)
	}
	payer := tx.FeePayer()
	for root := range tx.Nodes(txn.Touched, "AccountRoot") {
		var fee decimal.Number
		account := root.Text("Account")
		if account == payer && root.Has("Balance") {
			fee = tx.FeeSpent()
		}
		// The payer's balance stands still if it received just what it paid.
		if before, after := root.Drops(); fee.Sign() != 0 || before.Cmp(after) != 0 {
			add(txn.Move{Account: account, Delta: after.Sub(before).Add(fee), Balance: after}, fee)
		}
	}
	for _, move := range tx.AppendIssuerMoves(tx.AppendMPTMoves(tx.AppendTokenMoves(nil, txn.Everyone))) {
		add(move, decimal.Number{})
	}
	slices.SortStableFunc(entries, func(a, b Entry) int { return cmp.Or(cmp.Compare(a.Account, b.Account), cmp.Compare(a.Asset, b.Asset)) })
	for i := range entries {
		out.Emit(&entries[i], rules.Roles{Sender: entries[i].Account, Receiver: entries[i].Account})
	}
}
