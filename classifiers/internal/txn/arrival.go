package txn

import (
	"github.com/xrnotifyd/xrnotify/classifiers/internal/decimal"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

const (
	partialPayment = 0x20000
	// firstRecordedDelivery is the mainnet ledger from which a payment that
	// delivers less than it states has a DeliveredAmount.
	firstRecordedDelivery = 4594095
	// recordedSince is a close time soon after it. The low ledgers of a younger
	// network have the field too.
	recordedSince = 446000000
	// NoTransferFee is the TransferRate of 1.
	NoTransferFee = 1_000_000_000
)

// Stated returns a payment's amount, which API v2 calls DeliverMax.
func (tx *Tx) Stated() Amount {
	if !tx.Has("Amount") && tx.Has("DeliverMax") {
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
			switch gain := tx.Gain(receiver, stated.Asset, spent); {
			case direct && len(tx.nodes) > 0:
				arrived.Value = gain
			case early && tx.deliveredInFull(stated, receiver, gain):
			case early || gain.Sign() > 0:
				arrived.Value = gain
			}
		}
	}
	if arrived.Currency != stated.Currency || arrived.MPT != stated.MPT {
		tx.Fail("the delivered amount is not in the asset that the payment states")
	}
	return arrived
}

func (tx *Tx) predatesRecords() bool {
	return tx.deliveryUnavailable() || !tx.Source.CloseTime.After(ledger.Time(recordedSince))
}

// ArrivalInferred reports whether this is one of the earliest partial payments,
// for which [Tx.Arrived] has only the receiver's balances to go by.
func (tx *Tx) ArrivalInferred() bool {
	_, recorded := tx.Delivered()
	return tx.Uint("Flags")&partialPayment != 0 && !recorded && tx.Source.LedgerIndex < firstRecordedDelivery && tx.predatesRecords()
}

// deliveredInFull covers a low ledger of a young network, where no
// DeliveredAmount means no shortfall. A server's JSON says so in
// delivered_amount, which the binary form lacks; both must give one answer. The
// stated amount is still not believed against a balance that rose by less.
func (tx *Tx) deliveredInFull(stated Amount, receiver string, gain decimal.Number) bool {
	if tx.predatesRecords() {
		return false
	}
	if tx.Traded(receiver) {
		return true
	}
	if stated.Currency != "" {
		gain = gain.Add(stated.Value.Rounding())
		for _, move := range tx.AppendTokenMoves(nil, receiver) {
			if move.Currency == stated.Currency {
				gain = gain.Add(move.Balance.Rounding()).Add(move.Before().Rounding())
			}
		}
	}
	return gain.Cmp(stated.Value) >= 0
}

// Cashed returns what a CheckCash collected. Its Amount is exact, but its
// DeliverMin is only a floor.
func (tx *Tx) Cashed() Amount {
	if arrived, recorded := tx.Delivered(); recorded {
		return arrived
	}
	if tx.Has("Amount") {
		return tx.Amount("Amount")
	}
	arrived := tx.Amount("DeliverMin")
	if arrived.Value = tx.Gain(tx.Actor(), arrived.Asset, nil); arrived.Value.Sign() <= 0 {
		tx.Fail("the metadata does not show what the check delivered")
	}
	return arrived
}

// Released returns what an escrow's destination received. The fee cannot be
// worked out from the stored rate: the issuer's present one counts if lower.
func (tx *Tx) Released(escrow *Node) Amount {
	amount, destination := escrow.Amount("Amount"), escrow.Text("Destination")
	if amount.IsXRP() || escrow.Uint("TransferRate") <= NoTransferFee || amount.IssuedBy() == destination {
		return amount
	}
	// A gain of 0 is real: dust can vanish in the 16 digits of a large balance.
	if amount.Value = tx.Gain(destination, amount.Asset, nil); amount.Value.Sign() < 0 {
		tx.Fail("the metadata does not show what reached %s after the transfer fee", destination)
	}
	return amount
}

// Bequeathed returns the drops that an AccountDelete gave its destination.
func (tx *Tx) Bequeathed() Amount {
	arrived, recorded := tx.Delivered()
	if !recorded {
		arrived.Value = tx.Gain(tx.Text("Destination"), Asset{}, nil)
	}
	if !arrived.IsXRP() {
		tx.Fail("the delivered amount is not XRP")
	}
	return arrived
}

// Claimed returns the drops that a PaymentChannelClaim paid a channel's
// destination. The channel's own Balance stays stale if the claim closes it.
func (tx *Tx) Claimed(channel *Node) Amount {
	paid := tx.Gain(channel.Text("Destination"), Asset{}, nil)
	if paid.Sign() < 0 {
		tx.Fail("the claim took %s drops from the channel's destination", paid.Neg())
	}
	return Amount{Value: paid}
}
