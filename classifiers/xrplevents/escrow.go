package xrplevents

import (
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
		Traits:      rules.HasParties,
		Sample:      EscrowCreated{Escrow: sample("EscrowCreate"), Sequence: 1, FinishAfter: new(time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC))},
		Find:        findCreatedEscrows,
	}, {
		Type:        TypeEscrowFinished,
		Description: "An escrow was paid to its destination.",
		Traits:      rules.HasParties,
		Sample:      sample("EscrowFinish"),
		Find:        findFinishedEscrows,
	}, {
		Type:        TypeEscrowCancelled,
		Description: "An escrow was returned to its owner.",
		Traits:      rules.HasParties,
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
		p.Amount = amountOf(tx.Released(escrow))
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
		DestinationTag: escrow.Tag("DestinationTag"),
		SourceTag:      escrow.Tag("SourceTag"),
		Origin:         originOf(tx),
	}
}

func (e *Escrow) emit(out *rules.Emitter, payload any) {
	out.Emit(payload, rules.Roles{Sender: e.Account, Receiver: e.Destination, Tag: e.DestinationTag}, e.Owner, e.Amount.issuedBy())
}
