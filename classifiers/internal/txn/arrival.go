package txn

const (
	partialPayment = 0x20000
	// firstRecordedDelivery is the mainnet ledger from which a payment that
	// delivers less than it states has a DeliveredAmount.
	firstRecordedDelivery = 4594095
)

// Stated returns a payment's amount, which API v2 calls DeliverMax.
func (tx *Tx) Stated() Amount {
	if tx.Has("DeliverMax") && !tx.Has("Amount") {
		return tx.Amount("DeliverMax")
	}
	return tx.Amount("Amount")
}

// Delivered returns the amount that the metadata says arrived, if it does.
func (tx *Tx) Delivered() (Amount, bool) {
	if tx.Meta.Has("DeliveredAmount") {
		return tx.Meta.Amount("DeliveredAmount"), true
	}
	if tx.Meta.Has("delivered_amount") && !tx.deliveryUnavailable() {
		return tx.Meta.Amount("delivered_amount"), true
	}
	return Amount{}, false
}

func (tx *Tx) deliveryUnavailable() bool {
	text, _ := tx.Meta.Value.Get("delivered_amount").Text()
	return text == "unavailable"
}

// Arrived returns what a payment gave its receiver. That can be negative:
// rounding in an AMM has made mainnet deliver -1 drop.
func (tx *Tx) Arrived(stated Amount, receiver string) Amount {
	arrived, recorded := tx.Delivered()
	if !recorded {
		arrived = stated
	}
	if tx.Uint("Flags")&partialPayment != 0 && !tx.Meta.Has("DeliveredAmount") {
		// Two kinds of partial payment left no record of a shortfall: the
		// earliest, and direct ones of an MPT before fixMPTDeliveredAmount, for which
		// servers repeat the ceiling as delivered_amount.
		early := !recorded && tx.Source.LedgerIndex < firstRecordedDelivery
		direct := stated.MPT != "" && !tx.Has("Paths") && (!tx.Has("SendMax") || tx.Amount("SendMax").MPT == stated.MPT)
		if early || direct || tx.deliveryUnavailable() {
			// In a conversion, the lines that fell are what was spent.
			spent := func(m Move) bool { return m.Delta.Sign() < 0 && tx.Actor() == receiver }
			if gain := tx.Gain(receiver, stated.Asset, spent); early || gain.Sign() > 0 {
				arrived.Value = gain
			}
		}
	}
	if arrived.Currency != stated.Currency || arrived.MPT != stated.MPT {
		tx.Fail("the delivered amount is not in the asset that the payment states")
	}
	return arrived
}
