package txn

// Traded reports whether an Offer was taken from. It looks at both amounts: a
// tiny trade can be lost in the rounding of one.
func (n *Node) Traded() bool { return n.Previous.Has("TakerGets") || n.Previous.Has("TakerPays") }

// Taken returns how much one side of an Offer fell.
func (n *Node) Taken(side string) Amount {
	amount := n.Before(side).Amount(side)
	amount.Value = amount.Value.Sub(n.Amount(side).Value)
	return amount
}

// Traded reports whether one of the account's offers was taken from.
func (tx *Tx) Traded(account string) bool {
	for offer := range tx.Nodes(Modified|Deleted, "Offer") {
		if offer.Traded() && offer.Text("Account") == account {
			return true
		}
	}
	return false
}
