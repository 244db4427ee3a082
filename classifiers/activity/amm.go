package activity

import (
	"slices"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/rules"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
)

// The types for automated market makers.
const (
	TypeAMMCreated   = "amm.created"   // the payload is an [AMMLiquidity]
	TypeAMMDeposited = "amm.deposited" // the payload is an [AMMLiquidity]
	TypeAMMWithdrawn = "amm.withdrawn" // the payload is an [AMMLiquidity]
	TypeAMMSwapped   = "amm.swapped"   // the payload is an [AMMSwapped]
	TypeAMMDeleted   = "amm.deleted"   // the payload is an [AMM]
)

// AMM names a pool, and the account whose transaction acted on it.
type AMM struct {
	Account string `json:"account"`
	// Pool is the AMM's own account.
	Pool string `json:"pool"`
	xrplevents.Origin
}

// AMMLiquidity is money put into a pool or taken out, against its LP tokens.
type AMMLiquidity struct {
	AMM
	// Amounts entered or left the pool: XRP first, then by asset.
	Amounts []xrplevents.Amount `json:"amounts"`
	// LPTokens is what Account got or gave up.
	LPTokens xrplevents.Amount `json:"lp_tokens"`
}

// AMMSwapped is a trade with a pool. A side that was too small to change the
// pool's balance is 0, or nil if neither the metadata nor the transaction names it.
type AMMSwapped struct {
	AMM
	PoolReceived *xrplevents.Amount `json:"pool_received"`
	PoolPaid     *xrplevents.Amount `json:"pool_paid"`
}

func ammRules() []rules.Rule {
	const traits = family | rules.HasSender
	sample := func(transactionType string) AMM {
		return AMM{rules.SampleSender, rules.SampleReceiver, sampleOrigin(transactionType)}
	}
	drops, dollars := xrplevents.Amount{Value: "1000000"}, xrplevents.Amount{Currency: "USD", Issuer: rules.SampleIssuer, Value: "4"}
	shares := xrplevents.Amount{Currency: "03" + rules.SampleID[:38], Issuer: rules.SampleReceiver, Value: "2000"}
	liquidity := func(eventType, transactionType, description string) rules.Rule {
		return rules.Rule{
			Type: eventType, Description: description, Traits: traits,
			Sample: AMMLiquidity{sample(transactionType), []xrplevents.Amount{drops, dollars}, shares},
			Find: func(tx *txn.Tx, out *rules.Emitter) {
				if tx.Did(transactionType) {
					emitLiquidity(tx, out)
				}
			},
		}
	}
	return []rules.Rule{
		liquidity(TypeAMMCreated, "AMMCreate", "An AMM pool was created."),
		liquidity(TypeAMMDeposited, "AMMDeposit", "Money was put into an AMM pool."),
		liquidity(TypeAMMWithdrawn, "AMMWithdraw", "Money was taken out of an AMM pool."),
		{
			Type:        TypeAMMSwapped,
			Description: "A payment, offer or check traded with an AMM pool.",
			Traits:      traits,
			Sample:      AMMSwapped{sample("Payment"), &drops, &dollars},
			Find:        findSwaps,
		}, {
			Type:        TypeAMMDeleted,
			Description: "An AMM pool was removed.",
			Traits:      traits,
			Sample:      sample("AMMWithdraw"),
			Find:        findDeletedPools,
		},
	}
}

func emitLiquidity(tx *txn.Tx, out *rules.Emitter) {
	pool := namedPool(tx)
	p := AMMLiquidity{AMM: AMM{tx.Actor(), pool, originOf(tx)}, Amounts: []xrplevents.Amount{}}
	involved := []string{pool}
	for _, change := range poolChanges(tx.AppendMoves(nil), pool) {
		change.Value = change.Value.Abs()
		p.Amounts, involved = append(p.Amounts, amountOf(change)), append(involved, change.IssuedBy())
	}
	p.LPTokens = amountOf(lpTokens(tx, pool))
	out.Emit(&p, rules.Roles{Sender: p.Account}, involved...)
}

// lpTokens reads the actor's line, since a deleted AMM keeps its old total.
func lpTokens(tx *txn.Tx, pool string) txn.Amount {
	for _, move := range tx.AppendTokenMoves(nil, tx.Actor()) {
		if move.Issuer == pool && (move.Balance.Sign() > 0 || move.Before().Sign() > 0) {
			return txn.Amount{Asset: move.Asset, Value: move.Delta.Abs()}
		}
	}
	// Too few changed hands to show in the actor's balance.
	return txn.Amount{Asset: txn.Asset{Currency: lpCurrency(tx), Issuer: pool}}
}

func findSwaps(tx *txn.Tx, out *rules.Emitter) {
	if !tx.Did("Payment") && !tx.Did("OfferCreate") && !tx.Did("CheckCash") {
		return
	}
	var moves []txn.Move
	for i, pool := range pools(tx) {
		if i == 0 {
			moves = tx.AppendMoves(nil)
		}
		changes := poolChanges(moves, pool)
		if len(changes) == 0 { // only its LP tokens changed hands
			continue
		}
		p, involved := AMMSwapped{AMM: AMM{tx.Actor(), pool, originOf(tx)}}, []string{pool}
		changes, paid := sides(tx, pool, changes)
		for side, change := range changes {
			if involved = append(involved, change.IssuedBy()); side == paid {
				change.Value = change.Value.Neg()
				p.PoolPaid = new(amountOf(change))
			} else {
				p.PoolReceived = new(amountOf(change))
			}
		}
		out.Emit(&p, rules.Roles{Sender: p.Account}, involved...)
	}
}

// sides completes a pool's changes, and says which of them it paid (-1: none).
func sides(tx *txn.Tx, pool string, changes []txn.Amount) (_ []txn.Amount, paid int) {
	if len(changes) > 2 {
		tx.Fail("the pool %s changed in %d assets", pool, len(changes))
	}
	fell := slices.IndexFunc(changes, func(a txn.Amount) bool { return a.Value.Sign() < 0 })
	if len(changes) == 2 && changes[0].Value.Sign() != changes[1].Value.Sign() {
		return changes, fell
	}
	// Rounding can hide one side, and has made mainnet pools pay -1 drop. The
	// direction is then the one that the transaction asked for.
	wanted, offered := ends(tx)
	if len(changes) == 1 {
		oneBook := !tx.Has("Paths") && (tx.Type == "Payment" || wanted.IsXRP() || offered.IsXRP())
		switch {
		case oneBook && changes[0].Asset == wanted:
			return append(changes, txn.Amount{Asset: offered}), 0
		case oneBook && changes[0].Asset == offered:
			return append(changes, txn.Amount{Asset: wanted}), 1
		}
		return changes, fell
	}
	for side := range 2 {
		if changes[side].Asset == wanted || changes[1-side].Asset == offered {
			return changes, side
		}
	}
	// Midway along a path, the side that rounds to whole units is the one astray.
	if !changes[0].IsXRP() {
		tx.Fail("both balances of the pool %s moved the same way", pool)
	}
	if fell < 0 {
		return changes, 0
	}
	return changes, 1
}

// ends returns the assets that a transaction asks for and gives.
func ends(tx *txn.Tx) (wanted, offered txn.Asset) {
	switch {
	case tx.Type == "OfferCreate":
		return tx.Amount("TakerPays").Asset, tx.Amount("TakerGets").Asset
	case tx.Type == "CheckCash":
		return tx.Cashed().Asset, tx.Cashed().Asset
	case tx.Has("SendMax"):
		return tx.Stated().Asset, tx.Amount("SendMax").Asset
	}
	return tx.Stated().Asset, tx.Stated().Asset
}

func findDeletedPools(tx *txn.Tx, out *rules.Emitter) {
	for amm := range tx.Nodes(txn.Deleted, "AMM") {
		p := AMM{tx.Actor(), amm.Text("Account"), originOf(tx)}
		out.Emit(&p, rules.Roles{Sender: p.Account}, p.Pool)
	}
}
