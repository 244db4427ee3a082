package txn

import "github.com/xrnotifyd/xrnotify/classifiers/internal/decimal"

// Move is a change in what an account holds.
type Move struct {
	Account string
	// Asset names, as a token's Issuer, the other side of the trust line.
	Asset
	// Delta is never zero, and leaves out the transaction's fee.
	Delta   decimal.Number
	Balance decimal.Number
}

// Before returns the balance before the move, the fee aside.
func (m Move) Before() decimal.Number { return m.Balance.Sub(m.Delta) }

// Everyone selects the moves of all accounts.
const Everyone = ""

// sponsorsFee is the bit of SponsorFlags that moves the fee to the Sponsor.
const sponsorsFee = 1

// Fee is the stated fee in drops.
func (tx *Tx) Fee() decimal.Number { return tx.whole("Fee", tx.Value.Get("Fee")) }

// FeeSpent is the stated fee, unless the payer had less and lost all it had.
func (tx *Tx) FeeSpent() decimal.Number {
	if tx.Result == "tecINSUFF_FEE" {
		for root := range tx.Nodes(Modified, "AccountRoot") {
			if root.Text("Account") == tx.FeePayer() {
				return root.change("Balance").Neg()
			}
		}
	}
	return tx.Fee()
}

// FeePayer is the account from whose balance the fee came. It is empty for a
// pseudo-transaction, and where a sponsor had set the fee aside.
func (tx *Tx) FeePayer() string {
	if tx.Has("Sponsor") && tx.Uint("SponsorFlags")&sponsorsFee != 0 {
		for sponsorship := range tx.Nodes(Modified|Deleted, "Sponsorship") {
			// One that the actor owns is the subject of the transaction, and did not pay.
			if owner, _ := sponsorship.Value.Get("Owner").Text(); owner != tx.Actor() && sponsorship.Previous.Has("FeeAmount") {
				return ""
			}
		}
		return tx.Text("Sponsor")
	}
	if tx.Has("Delegate") {
		return tx.Text("Delegate")
	}
	payer, _ := tx.Value.Get("Account").Text()
	return payer
}

// AppendMoves appends the moves of [Everyone] in XRP, tokens and held MPTs.
func (tx *Tx) AppendMoves(moves []Move) []Move {
	return tx.AppendMPTMoves(tx.AppendTokenMoves(tx.AppendXRPMoves(moves, Everyone), Everyone))
}

// Drops returns an AccountRoot's balance before and after.
func (n *Node) Drops() (before, after decimal.Number) {
	if n.Change == Modified && n.Previous.Has("Balance") && !n.Has("Balance") {
		n.refuse("Balance", "")
	}
	if n.Change != Created {
		before = n.Before("Balance").Units("Balance")
	}
	return before, n.Units("Balance")
}

// AppendXRPMoves appends the XRP moves of an account, or of [Everyone].
func (tx *Tx) AppendXRPMoves(moves []Move, account string) []Move {
	// A failure moves only the fee, and may take less than the stated one:
	// adding that back would invent a credit.
	if !tx.Succeeded() {
		return moves
	}
	payer := tx.FeePayer()
	for root := range tx.Nodes(Touched, "AccountRoot") {
		owner := root.Text("Account")
		// The payer's balance stands still if it received just what it paid.
		moved := root.Change == Created || root.Previous.Has("Balance") || owner == payer && root.Has("Balance")
		if !moved || account != Everyone && owner != account {
			continue
		}
		before, balance := root.Drops()
		delta := balance.Sub(before)
		if owner == payer {
			delta = delta.Add(tx.Fee())
		}
		if delta.Sign() != 0 {
			moves = append(moves, Move{Account: owner, Delta: delta, Balance: balance})
		}
	}
	return moves
}

// AppendTokenMoves appends the trust line moves of an account, or of
// [Everyone]. A line moves for both its sides.
func (tx *Tx) AppendTokenMoves(moves []Move, account string) []Move {
	for line := range tx.Nodes(Touched, "RippleState") {
		if line.Change != Created && !line.Previous.Has("Balance") {
			continue
		}
		low, high := line.Party(Low), line.Party(High)
		if account != Everyone && account != low && account != high {
			continue
		}
		currency, before, after := line.LineBalance(Low)
		delta := after.Sub(before)
		if delta.Sign() == 0 {
			continue
		}
		if account != high {
			moves = append(moves, Move{low, Asset{Currency: currency, Issuer: high}, delta, after})
		}
		if account != low {
			moves = append(moves, Move{high, Asset{Currency: currency, Issuer: low}, delta.Neg(), after.Neg()})
		}
	}
	return moves
}

// Gain returns the net change in an account's holding of an asset, the fee
// aside. An asset that the account itself issues stands for all its lines in
// that currency, but for those that skip selects.
func (tx *Tx) Gain(account string, asset Asset, skip func(Move) bool) decimal.Number {
	var (
		gain  decimal.Number
		room  [4]Move
		moves = room[:0]
	)
	switch {
	case asset.IsXRP():
		moves = tx.AppendXRPMoves(moves, account)
	case asset.MPT == "":
		moves = tx.AppendTokenMoves(moves, account)
	case asset.IssuedBy() == account:
		return tx.issuanceChange(asset.MPT, "OutstandingAmount").Neg()
	default:
		moves = tx.AppendMPTMoves(moves)
	}
	for _, move := range moves {
		anyIssuer := asset.Issuer == account && move.Currency == asset.Currency && (skip == nil || !skip(move))
		if move.Account == account && (move.Asset == asset || anyIssuer) {
			gain = gain.Add(move.Delta)
		}
	}
	return gain
}
