package balances

import (
	"cmp"
	"slices"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/rules"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
)

// BalanceChanged is what one transaction did to one account's balances. The
// event also involves the other side of each trust line, so check Account
// before crediting anyone.
type BalanceChanged struct {
	Account string `json:"account"`
	// Changes has XRP first, then tokens by currency and issuer, then MPTs.
	Changes []Change `json:"changes"`
	// Fee is the drops that this account paid for the transaction, or nil.
	Fee *string `json:"fee" form:"whole"`
	// DestinationTag is set if the account gained as the destination of the
	// transaction, or of the escrow, check or channel that it paid out.
	DestinationTag *uint32 `json:"destination_tag"`
	xrplevents.Origin
}

// Change is the move of one balance.
type Change struct {
	// Currency is "XRP" for drops, and nil for an MPT.
	Currency *string `json:"currency"`
	// Issuer is nil for XRP. For a token it is the other side of the trust
	// line: with a negative balance, that is a holder of the account's token.
	Issuer        *string `json:"issuer"`
	MPTIssuanceID *string `json:"mpt_issuance_id" form:"mpt"`
	// Delta leaves out the fee; Balance is the true one after the transaction.
	Delta   string `json:"delta" form:"decimal"`
	Balance string `json:"balance" form:"decimal"`
}

func findBalanceChanges(tx *txn.Tx, out *rules.Emitter) {
	var room [8]txn.Move
	moves := tx.AppendMoves(room[:0])
	slices.SortFunc(moves, func(a, b txn.Move) int {
		return cmp.Or(cmp.Compare(a.Account, b.Account), cmp.Compare(a.MPT, b.MPT),
			cmp.Compare(a.Currency, b.Currency), cmp.Compare(a.Issuer, b.Issuer))
	})
	for len(moves) > 0 {
		own := 1
		for own < len(moves) && moves[own].Account == moves[0].Account {
			own++
		}
		emitChanges(tx, out, moves[:own])
		moves = moves[own:]
	}
}

func emitChanges(tx *txn.Tx, out *rules.Emitter, moves []txn.Move) {
	p := BalanceChanged{Account: moves[0].Account, Changes: make([]Change, len(moves)), Origin: xrplevents.Origin(tx.Origin())}
	issuers := make([]string, 0, 4)
	for i, move := range moves {
		p.Changes[i] = changeOf(move)
		issuers = append(issuers, rules.Value(p.Changes[i].Issuer))
	}
	if p.Account == tx.FeePayer() {
		p.Fee = new(tx.Fee().String())
	}
	gained := slices.ContainsFunc(moves, func(m txn.Move) bool { return m.Delta.Sign() > 0 })
	lost := slices.ContainsFunc(moves, func(m txn.Move) bool { return m.Delta.Sign() < 0 })
	// A payment can pass through its receiver's own offers or lines. The gains are
	// then the proceeds of a trade, and must not be credited to the sender's tag.
	// What an offer sold need not show as a loss: it can come back as the payment.
	if gained && (!lost || p.Account == tx.Actor()) && !tx.Traded(p.Account) {
		p.DestinationTag = tagFor(tx, p.Account)
	}
	out.Emit(&p, rules.Roles{Sender: p.Account, Tag: p.DestinationTag}, issuers...)
}

func changeOf(move txn.Move) Change {
	change := Change{Delta: move.Delta.String(), Balance: move.Balance.String()}
	change.Currency, change.Issuer, change.MPTIssuanceID = move.Parts()
	return change
}

// paysOut names the entry that holds the destination, for the transactions
// that name none themselves.
var paysOut = map[string]string{"EscrowFinish": "Escrow", "CheckCash": "Check", "PaymentChannelClaim": "PayChannel"}

// tagFor returns the tag under which money was sent to the account. Others who
// gain in the same transaction, such as the owners of offers, have none.
func tagFor(tx *txn.Tx, account string) *uint32 {
	if tx.Type == "EscrowCreate" { // a locked token sits with its issuer, but can still be taken back
		return nil
	}
	order := tx.Fields
	if entry, ok := paysOut[tx.Type]; ok {
		for node := range tx.Nodes(txn.Modified|txn.Deleted, entry) {
			order = node.Fields
		}
	}
	if destination, _ := order.Value.Get("Destination").Text(); destination != account {
		return nil
	}
	return order.OptionalUint("DestinationTag")
}
