package txn

import (
	"fmt"
	"slices"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/decimal"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// AppendMPTMoves appends the moves of every MPT holder.
func (tx *Tx) AppendMPTMoves(moves []Move) []Move {
	var issuances []string
	for token := range tx.Nodes(Touched, "MPToken") {
		if id := token.Hex("MPTokenIssuanceID", 48); !slices.Contains(issuances, id) {
			issuances = append(issuances, id)
			moves = tx.appendIssuanceMoves(moves, id)
		}
	}
	return moves
}

// appendIssuanceMoves has to tell a first credit from no change: an MPToken
// with a balance of zero has no MPTAmount, so neither leaves a previous value.
// What is outstanding equals what is held, locked or hidden, so first credits
// are the part of that sum which the plain changes do not explain.
func (tx *Tx) appendIssuanceMoves(moves []Move, id string) []Move {
	unexplained := tx.issuanceChange(id, "OutstandingAmount").Sub(tx.issuanceChange(id, "ConfidentialOutstandingAmount"))
	var doubtful []Move
	for token := range tx.Nodes(Touched, "MPToken") {
		if token.Hex("MPTokenIssuanceID", 48) != id {
			continue
		}
		balance := token.Units("MPTAmount")
		move := Move{token.Text("Account"), Asset{MPT: id}, balance, balance}
		unexplained = unexplained.Sub(token.change("LockedAmount"))
		switch {
		case token.Previous.Has("MPTAmount"):
			move.Delta = token.change("MPTAmount")
		case token.Change == Created || tx.paidExactly(move):
		default:
			if token.Change == Modified && balance.Sign() > 0 && !tx.releasedToAnother(move.Account) {
				doubtful = append(doubtful, move)
			}
			continue
		}
		if move.Delta.Sign() != 0 {
			moves = append(moves, move)
			unexplained = unexplained.Sub(move.Delta)
		}
	}
	return append(moves, tx.firstCredits(doubtful, unexplained)...)
}

// firstCredits picks the balances that the unexplained amount accounts for.
func (tx *Tx) firstCredits(doubtful []Move, unexplained decimal.Number) []Move {
	doubtful = slices.DeleteFunc(doubtful, func(m Move) bool { return m.Delta.Cmp(unexplained) > 0 })
	var total decimal.Number
	for _, move := range doubtful {
		total = total.Add(move.Delta)
	}
	if len(doubtful) == 0 || total.Cmp(unexplained) <= 0 {
		return doubtful
	}
	id := doubtful[0].MPT
	if exact := slices.DeleteFunc(doubtful, func(m Move) bool { return m.Delta.Cmp(unexplained) != 0 }); len(exact) == 1 {
		return exact
	}
	tx.Fail("the metadata does not show which holder received %s of the MPT %s", unexplained, id)
	return nil
}

// paidExactly reports whether a payment put the whole balance there.
func (tx *Tx) paidExactly(m Move) bool {
	if !tx.Did("Payment") || tx.Text("Destination") != m.Account || tx.Actor() == m.Account {
		return false
	}
	paid := tx.Stated()
	return paid.Asset == m.Asset && paid.Value.Cmp(m.Balance) == 0
}

// releasedToAnother reports whether the account's escrow went to someone else,
// which touches its MPToken and credits it nothing.
func (tx *Tx) releasedToAnother(account string) bool {
	for escrow := range tx.Nodes(Deleted, "Escrow") {
		if tx.Did("EscrowFinish") && escrow.Text("Account") == account && escrow.Text("Destination") != account {
			return true
		}
	}
	return false
}

// AppendIssuerMoves appends the moves of every MPT's issuer, whose balance is
// the negative of what is outstanding.
func (tx *Tx) AppendIssuerMoves(moves []Move) []Move {
	for issuance := range tx.Nodes(Touched, "MPTokenIssuance") {
		outstanding := issuance.Units("OutstandingAmount")
		rise := outstanding
		if issuance.Change != Created {
			rise = issuance.change("OutstandingAmount")
		}
		if rise.Sign() != 0 {
			moves = append(moves, Move{issuance.Text("Issuer"), Asset{MPT: issuance.IssuanceID()}, rise.Neg(), outstanding.Neg()})
		}
	}
	return moves
}

// IssuanceID returns the id of an MPTokenIssuance: its sequence and its issuer.
func (n *Node) IssuanceID() string {
	issuer, err := ledger.AccountID(n.Text("Issuer"))
	if err != nil {
		n.refuse("Issuer", "an address")
	}
	return fmt.Sprintf("%08X%X", n.Uint("Sequence"), issuer)
}

// issuanceChange returns how a total of an MPTokenIssuance changed. The entry
// does not hold its id, which is made of its sequence and issuer.
func (tx *Tx) issuanceChange(id, field string) decimal.Number {
	for issuance := range tx.Nodes(Modified|Deleted, "MPTokenIssuance") {
		if issuance.Previous.Has(field) && issuance.Uint("Sequence") == HexUint(id[:8]) && issuance.Text("Issuer") == EmbeddedIssuer(id) {
			return issuance.change(field)
		}
	}
	return decimal.Number{}
}

// change returns the difference in a count, if it has a previous value.
func (n *Node) change(field string) decimal.Number {
	return n.Units(field).Sub(n.Before(field).Units(field))
}
