package xrplevents

import (
	"slices"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/rules"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
)

// The payment types.
const (
	TypePaymentXRP    = "payment.xrp"    // the payload is a [Payment]
	TypePaymentIssued = "payment.issued" // the payload is an [IssuedPayment]
)

// Payment is a payment that delivered XRP. Its amounts are in drops.
type Payment struct {
	Sender   string `json:"sender"`
	Receiver string `json:"receiver"`
	// Amount is what arrived, and so is DeliveredAmount.
	Amount          string `json:"amount" form:"decimal"`
	DeliveredAmount string `json:"delivered_amount" form:"decimal"`
	// RequestedAmount is what the transaction stated. Never credit it: in a
	// partial payment it is only a ceiling.
	RequestedAmount string `json:"requested_amount" form:"decimal"`
	// Partial is true if less arrived than was stated.
	Partial bool `json:"partial"`
	// AmountXRP is Amount in XRP with six decimals, and nil for other assets.
	AmountXRP      *string `json:"amount_xrp" form:"xrp"`
	Fee            string  `json:"fee" form:"whole"`
	Sequence       uint32  `json:"sequence"`
	DestinationTag *uint32 `json:"destination_tag"`
	SourceTag      *uint32 `json:"source_tag"`
	InvoiceID      *string `json:"invoice_id"`
	Origin
}

// IssuedPayment is a payment that delivered a token or an MPT. Its amounts,
// but for the fee, are in that asset.
type IssuedPayment struct {
	Payment
	// Value is the same as Amount.
	Value string `json:"value" form:"decimal"`
	// Currency is three characters or 40 hex digits, and nil for an MPT.
	Currency *string `json:"currency"`
	// CurrencyName is a hex currency as text, for display only. It is nil
	// unless that is printable and cannot be taken for XRP.
	CurrencyName *string `json:"currency_name"`
	// Issuer is as the amount states it, where the receiver's own address can
	// stand for any issuer that the receiver trusts.
	Issuer string `json:"issuer"`
	// Issuers lists whose tokens arrived.
	Issuers       []string `json:"issuers"`
	MPTIssuanceID *string  `json:"mpt_issuance_id" form:"mpt"`
}

func paymentRules() []rules.Rule {
	sample := func(amount string, inXRP *string) Payment {
		return Payment{
			Sender: rules.SampleSender, Receiver: rules.SampleReceiver,
			Amount: amount, DeliveredAmount: amount, RequestedAmount: amount, AmountXRP: inXRP,
			Fee: "12", Sequence: 1, Origin: sampleOrigin("Payment"),
		}
	}
	return []rules.Rule{{
		Type:        TypePaymentXRP,
		Description: "A payment delivered XRP.",
		Traits:      rules.HasParties,
		Sample:      sample("1000000", new("1.000000")),
		Find:        findXRPPayment,
	}, {
		Type:        TypePaymentIssued,
		Description: "A payment delivered a token or an MPT.",
		Traits:      rules.HasParties,
		Sample: IssuedPayment{
			Payment: sample("2.5", nil), Value: "2.5", Currency: new("USD"),
			Issuer: rules.SampleIssuer, Issuers: []string{rules.SampleIssuer},
		},
		Find: findIssuedPayment,
	}}
}

func findXRPPayment(tx *txn.Tx, out *rules.Emitter) {
	if !tx.Did("Payment") || !tx.Stated().IsXRP() {
		return
	}
	p, _ := readPayment(tx)
	p.AmountXRP = new(txn.DropsToXRP(p.Amount))
	out.Emit(&p, p.roles(), p.Sender)
}

func findIssuedPayment(tx *txn.Tx, out *rules.Emitter) {
	if !tx.Did("Payment") || tx.Stated().IsXRP() {
		return
	}
	payment, asset := readPayment(tx)
	p := IssuedPayment{Payment: payment, Value: payment.Amount, Issuer: asset.IssuedBy()}
	if asset.MPT != "" {
		p.MPTIssuanceID = &asset.MPT
	} else {
		p.Currency, p.CurrencyName = &asset.Currency, txn.CurrencyName(asset.Currency)
	}
	p.Issuers = issuersOf(tx, p.Receiver, asset)
	out.Emit(&p, p.roles(), append([]string{p.Sender, p.Issuer}, p.Issuers...)...)
}

func readPayment(tx *txn.Tx) (Payment, txn.Asset) {
	receiver, stated := tx.Text("Destination"), tx.Stated()
	arrived := tx.Arrived(stated, receiver)
	amount := arrived.Value.String()
	return Payment{
		Sender:          tx.Actor(),
		Receiver:        receiver,
		Amount:          amount,
		DeliveredAmount: amount,
		RequestedAmount: stated.Value.String(),
		Partial:         arrived.Value.Cmp(stated.Value) < 0,
		Fee:             tx.Fee().String(),
		Sequence:        tx.Sequence(),
		DestinationTag:  tx.OptionalUint("DestinationTag"),
		SourceTag:       tx.OptionalUint("SourceTag"),
		InvoiceID:       tx.OptionalHex("InvoiceID"),
		Origin:          originOf(tx),
	}, arrived.Asset
}

// roles gives a payment to oneself no parties: it converts a currency, and
// must pass for neither a deposit nor a withdrawal.
func (p *Payment) roles() rules.Roles {
	if p.Sender == p.Receiver {
		return rules.Roles{Tag: p.DestinationTag}
	}
	return rules.Roles{Sender: p.Sender, Receiver: p.Receiver, Tag: p.DestinationTag}
}

// issuersOf resolves an issuer that stands for any which the receiver trusts.
func issuersOf(tx *txn.Tx, receiver string, asset txn.Asset) []string {
	var issuers []string
	if asset.Issuer == receiver {
		for _, move := range tx.AppendTokenMoves(nil, receiver) {
			if move.Currency == asset.Currency && move.Delta.Sign() > 0 && move.Balance.Sign() > 0 {
				issuers = append(issuers, move.Issuer)
			}
		}
	}
	if len(issuers) == 0 {
		return []string{asset.IssuedBy()}
	}
	slices.Sort(issuers)
	return issuers
}
