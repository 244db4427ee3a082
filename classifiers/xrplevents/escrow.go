package xrplevents

import (
	"cmp"
	"time"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/rules"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
)

// The escrow types.
const (
	TypeEscrowCreated   = "escrow.created"   // the payload is an [EscrowCreated]
	TypeEscrowFinished  = "escrow.finished"  // the payload is an [Escrow]
	TypeEscrowCancelled = "escrow.cancelled" // the payload is an [Escrow]
)

// Escrow is money set aside for a destination.
type Escrow struct {
	EscrowID string `json:"escrow_id" form:"id"`
	// Account sent the transaction: anyone may finish or cancel an escrow.
	Account     string `json:"account"`
	Owner       string `json:"owner"`
	Destination string `json:"destination"`
	// Amount is, in a finished escrow, what arrived after any transfer fee.
	Amount         Amount  `json:"amount"`
	DestinationTag *uint32 `json:"destination_tag"`
	SourceTag      *uint32 `json:"source_tag"`
	Origin
}

// EscrowCreated is a new escrow. Nothing has reached its destination yet.
type EscrowCreated struct {
	Escrow
	// Sequence is the OfferSequence by which to finish or cancel it.
	Sequence    uint32     `json:"sequence"`
	FinishAfter *time.Time `json:"finish_after"`
	CancelAfter *time.Time `json:"cancel_after"`
	Condition   *string    `json:"condition"`
}

// noTransferFee is the TransferRate of 1.
const noTransferFee = 1_000_000_000

func escrowRules() []rules.Rule {
	sample := func(transactionType string) Escrow {
		return Escrow{
			EscrowID: rules.SampleID, Account: rules.SampleSender, Owner: rules.SampleSender,
			Destination: rules.SampleReceiver, Amount: sampleDrops("1000000"), Origin: sampleOrigin(transactionType),
		}
	}
	return []rules.Rule{{
		Type:        TypeEscrowCreated,
		Description: "Money was locked in an escrow.",
		Sample:      EscrowCreated{Escrow: sample("EscrowCreate"), Sequence: 1, FinishAfter: new(time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC))},
		Find:        findCreatedEscrows,
	}, {
		Type:        TypeEscrowFinished,
		Description: "An escrow was paid to its destination.",
		Sample:      sample("EscrowFinish"),
		Find:        findFinishedEscrows,
	}, {
		Type:        TypeEscrowCancelled,
		Description: "An escrow was returned to its owner.",
		Sample:      sample("EscrowCancel"),
		Find:        findCancelledEscrows,
	}}
}

func findCreatedEscrows(tx *txn.Tx, out *rules.Emitter) {
	for escrow := range tx.Nodes(txn.Created, "Escrow") {
		p := EscrowCreated{
			Escrow:      readEscrow(tx, escrow),
			Sequence:    tx.Sequence(),
			FinishAfter: escrow.OptionalTime("FinishAfter"),
			CancelAfter: escrow.OptionalTime("CancelAfter"),
			Condition:   escrow.OptionalHex("Condition"),
		}
		p.emit(out, &p)
	}
}

func findFinishedEscrows(tx *txn.Tx, out *rules.Emitter) {
	if !tx.Did("EscrowFinish") {
		return
	}
	for escrow := range tx.Nodes(txn.Deleted, "Escrow") {
		p := readEscrow(tx, escrow)
		p.Amount = amountOf(released(tx, escrow))
		p.emit(out, &p)
	}
}

func findCancelledEscrows(tx *txn.Tx, out *rules.Emitter) {
	if tx.Did("EscrowFinish") {
		return
	}
	for escrow := range tx.Nodes(txn.Deleted, "Escrow") {
		p := readEscrow(tx, escrow)
		p.emit(out, &p)
	}
}

func readEscrow(tx *txn.Tx, escrow *txn.Node) Escrow {
	return Escrow{
		EscrowID:       escrow.ID(),
		Account:        tx.Actor(),
		Owner:          escrow.Text("Account"),
		Destination:    escrow.Text("Destination"),
		Amount:         amountOf(escrow.Amount("Amount")),
		DestinationTag: tagOf(tx, escrow, "DestinationTag"),
		SourceTag:      tagOf(tx, escrow, "SourceTag"),
		Origin:         originOf(tx),
	}
}

func (e *Escrow) emit(out *rules.Emitter, payload any) {
	out.Emit(payload, rules.Roles{Sender: e.Account, Receiver: e.Destination, Tag: e.DestinationTag}, e.Owner, e.Amount.issuedBy())
}

// released returns what an escrow's destination received. The fee cannot be
// worked out from the stored rate: the issuer's present one counts if lower.
func released(tx *txn.Tx, escrow *txn.Node) txn.Amount {
	amount, destination := escrow.Amount("Amount"), escrow.Text("Destination")
	if amount.IsXRP() || escrow.Uint("TransferRate") <= noTransferFee || amount.IssuedBy() == destination {
		return amount
	}
	// A gain of 0 is real: dust can vanish in the 16 digits of a large balance.
	if amount.Value = tx.Gain(destination, amount.Asset, nil); amount.Value.Sign() < 0 {
		tx.Fail("the metadata does not show what reached %s after the transfer fee", destination)
	}
	return amount
}

// tagOf reads the tag of a new escrow or check from the transaction, because
// metadata drops a tag of 0 from a new entry.
func tagOf(tx *txn.Tx, entry *txn.Node, field string) *uint32 {
	if entry.Change == txn.Created {
		return cmp.Or(tx.OptionalUint(field), entry.OptionalUint(field))
	}
	return entry.OptionalUint(field)
}
