// Package deposits finds the money that arrives at an account on the XRP Ledger,
// whichever way it came. The whole instruction is one sentence: if Receiver is
// yours, credit Amount of Asset to DestinationTag, once for each event id.
//
// A subscription gets the type only by naming it. Beside the classifiers of
// packages xrplevents and balances, add this one after them.
package deposits

import (
	"slices"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/rules"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

// TypeReceived is the event type. Its payload is a [Deposit].
const TypeReceived = "deposit.received"

// Deposit is money that one account gave to a different one. An account filter
// matches only its Receiver, unless the role is sender.
type Deposit struct {
	// Via is "payment", "check", "escrow", "channel", "account_delete" or "vault".
	Via            string  `json:"via"`
	Sender         string  `json:"sender"`
	Receiver       string  `json:"receiver"`
	DestinationTag *uint32 `json:"destination_tag"`
	SourceTag      *uint32 `json:"source_tag"`
	InvoiceID      *string `json:"invoice_id"`
	// Asset is "XRP", "<currency>.<issuer>" or an MPT's issuance id.
	Asset string `json:"asset"`
	// Amount is what arrived, and is above zero. XRP is in drops.
	Amount string `json:"amount" form:"decimal"`
	// AmountXRP is Amount in XRP with six decimals, and nil for other assets.
	AmountXRP *string `json:"amount_xrp" form:"xrp"`
	// Currency is "XRP" for XRP, and nil for an MPT.
	Currency *string `json:"currency"`
	// CurrencyName is a hex currency as text, for display only.
	CurrencyName *string `json:"currency_name"`
	// Issuer is whose token really arrived, whatever the transaction called it.
	Issuer        *string `json:"issuer"`
	MPTIssuanceID *string `json:"mpt_issuance_id" form:"mpt"`
	xrplevents.Origin
}

// New returns the classifier, which is also a [pipeline.AccountParser] and a
// [pipeline.Sampler]. It takes the same records as [xrplevents.New].
func New() pipeline.Classifier {
	return &rules.Table{{
		Type:        TypeReceived,
		Description: "Money arrived from another account: credit it.",
		Traits:      rules.OnDemand | rules.ReceiverOnly | rules.HasParties,
		Sample: Deposit{
			Via: "payment", Sender: rules.SampleSender, Receiver: rules.SampleReceiver,
			Asset: "XRP", Amount: "1000000", AmountXRP: new("1.000000"), Currency: new("XRP"),
			Origin: xrplevents.Origin(rules.SampleOrigin("Payment")),
		},
		Find: findDeposits,
	}}
}

func findDeposits(tx *txn.Tx, out *rules.Emitter) {
	if !tx.Succeeded() {
		return
	}
	// order holds the parties and tags: the transaction, or what it paid out.
	deposit := func(via string, order txn.Fields, arrived func() txn.Amount) {
		p := Deposit{Via: via, Sender: order.Text("Account"), Receiver: order.Text("Destination")}
		if p.Sender == p.Receiver {
			return
		}
		p.DestinationTag, p.SourceTag = order.OptionalUint("DestinationTag"), order.OptionalUint("SourceTag")
		p.InvoiceID, p.Origin = order.OptionalHex("InvoiceID"), xrplevents.Origin(tx.Origin())
		amount := arrived()
		// Anyone can arrange such a doubt among accounts of their own.
		defer tx.Confine(p.Sender, p.Receiver)()
		for _, share := range byIssuer(tx, p.Receiver, amount) {
			p.emit(out, share)
		}
	}
	switch tx.Type {
	case "Payment":
		deposit("payment", tx.Fields, func() txn.Amount { return paid(tx) })
	case "CheckCash":
		if check := paidOut(tx, "Check"); check != nil {
			deposit("check", check.Fields, tx.Cashed)
		}
	case "EscrowFinish":
		if escrow := paidOut(tx, "Escrow"); escrow != nil {
			deposit("escrow", escrow.Fields, func() txn.Amount { return tx.Released(escrow) })
		}
	case "PaymentChannelClaim": // one that pays nothing may leave the channel untouched
		for channel := range tx.Nodes(txn.Modified|txn.Deleted, "PayChannel") {
			deposit("channel", channel.Fields, func() txn.Amount { return tx.Claimed(channel) })
		}
	case "AccountDelete":
		deposit("account_delete", tx.Fields, tx.Bequeathed)
	case "VaultWithdraw", "LoanBrokerCoverWithdraw":
		if tx.Has("Destination") {
			deposit("vault", tx.Fields, func() txn.Amount { return withdrawn(tx) })
		}
	}
}

func (p Deposit) emit(out *rules.Emitter, share txn.Amount) {
	p.Asset, p.Amount, p.CurrencyName = share.AssetName(), share.Value.String(), txn.CurrencyName(share.Currency)
	p.Currency, p.Issuer, p.MPTIssuanceID = share.Parts()
	if share.IsXRP() {
		p.AmountXRP = new(txn.DropsToXRP(p.Amount))
	}
	out.Emit(&p, rules.Roles{Sender: p.Sender, Receiver: p.Receiver, Tag: p.DestinationTag})
}

// paid returns what a payment delivered. Where that is read from a balance, a
// trade by the receiver's own offer would pass for a part of it, or cancel it out.
func paid(tx *txn.Tx) txn.Amount {
	receiver := tx.Text("Destination")
	arrived := tx.Arrived(tx.Stated(), receiver)
	if !tx.ArrivalInferred() {
		return arrived
	}
	defer tx.Confine(tx.Actor(), receiver)()
	for offer := range tx.Nodes(txn.Modified|txn.Deleted, "Offer") {
		if !offer.Traded() || offer.Text("Account") != receiver {
			continue
		}
		for _, side := range []string{"TakerPays", "TakerGets"} {
			// An offer in the receiver's own token can use any of its lines.
			traded := offer.Amount(side).Asset
			if traded == arrived.Asset || traded.Currency == arrived.Currency && (traded.Issuer == receiver || arrived.Issuer == receiver) {
				tx.Fail("the metadata does not record how much arrived, and the offers of %s traded the same asset", receiver)
			}
		}
	}
	return arrived
}

// paidOut returns the entry that the transaction must have deleted.
func paidOut(tx *txn.Tx, entry string) *txn.Node {
	for node := range tx.Nodes(txn.Deleted, entry) {
		return node
	}
	tx.Fail("the metadata does not show the %s that was paid out", entry)
	return nil
}

// withdrawn returns the destination's gain. A withdrawal can be stated in the
// vault's shares, so the asset is the vault's own.
func withdrawn(tx *txn.Tx) txn.Amount {
	arrived := tx.Amount("Amount")
	for vault := range tx.Nodes(txn.Modified, "Vault") {
		arrived.Asset = vault.Asset("Asset")
	}
	destination := tx.Text("Destination")
	arrived.Value = tx.Gain(destination, arrived.Asset, nil)
	// A gain of 0 is real, as dust is rounded away, unless something else arrived.
	gained := func(m txn.Move) bool { return m.Account == destination && m.Delta.Sign() > 0 }
	if sign := arrived.Value.Sign(); sign < 0 || sign == 0 && slices.ContainsFunc(tx.AppendMoves(nil), gained) {
		tx.Fail("the metadata does not show what the withdrawal gave its destination")
	}
	return arrived
}
