// Package balances reports every change of a balance, and every failed
// transaction, on the XRP Ledger. To credit deposits, use package deposits; to
// reconcile balances, package statements.
//
// A subscription gets these two types only by naming them. Add the classifier
// after that of package xrplevents, so that they follow a transaction's other
// events.
package balances

import (
	"github.com/xrnotifyd/xrnotify/classifiers/internal/rules"
	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

// The event types.
const (
	TypeBalanceChanged    = "balance.changed"    // the payload is a [BalanceChanged]
	TypeTransactionFailed = "transaction.failed" // the payload is a [TransactionFailed]
)

// New returns the classifier, which is also a [pipeline.AccountParser] and a
// [pipeline.Sampler]. It takes the same records as [xrplevents.New].
func New() pipeline.Classifier {
	origin := xrplevents.Origin(rules.SampleOrigin("Payment"))
	return &rules.Table{{
		Type:        TypeBalanceChanged,
		Description: "An account's XRP, token or MPT balance moved by more than a fee.",
		Traits:      rules.HasSender | rules.NamedOnly,
		Sample: BalanceChanged{
			Account: rules.SampleReceiver,
			Changes: []Change{{Currency: new("XRP"), Delta: "1000000", Balance: "21000000"}},
			Origin:  origin,
		},
		Find: findBalanceChanges,
	}, {
		Type:        TypeTransactionFailed,
		Description: "A transaction failed, and its fee was spent.",
		Traits:      rules.HasSender | rules.HasReceiver | rules.NamedOnly,
		Sample: TransactionFailed{
			Account: rules.SampleSender, Destination: new(rules.SampleReceiver),
			Result: "tecUNFUNDED_PAYMENT", Fee: "12", Sequence: 1,
			RequestedAmount: &xrplevents.Amount{Value: "1000000"}, Origin: origin,
		},
		Find: findFailure,
	}}
}
