package xrplevents

import (
	"time"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/rules"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
)

// The check types.
const (
	TypeCheckCreated   = "check.created"   // the payload is a [CheckCreated]
	TypeCheckCashed    = "check.cashed"    // the payload is a [CheckCashed]
	TypeCheckCancelled = "check.cancelled" // the payload is a [Check]
)

// Check is a payment that its receiver may collect.
type Check struct {
	CheckID string `json:"check_id" form:"id"`
	// Account sent the transaction.
	Account  string `json:"account"`
	Sender   string `json:"sender"`
	Receiver string `json:"receiver"`
	// SendMax is the most that the check can cost. No money backs it.
	SendMax        Amount  `json:"send_max"`
	DestinationTag *uint32 `json:"destination_tag"`
	SourceTag      *uint32 `json:"source_tag"`
	Origin
}

// CheckCreated is a new check. No money has moved.
type CheckCreated struct {
	Check
	Expiration *time.Time `json:"expiration"`
}

// CheckCashed is a check that was collected.
type CheckCashed struct {
	Check
	// Amount is what arrived.
	Amount Amount `json:"amount"`
	// Issuers lists whose tokens arrived, as in [IssuedPayment]. It is nil for XRP.
	Issuers []string `json:"issuers" null:"true"`
}

func checkRules() []rules.Rule {
	sample := func(transactionType, actor string) Check {
		return Check{
			CheckID: rules.SampleID, Account: actor, Sender: rules.SampleSender, Receiver: rules.SampleReceiver,
			SendMax: sampleDrops("1000000"), Origin: sampleOrigin(transactionType),
		}
	}
	return []rules.Rule{{
		Type:        TypeCheckCreated,
		Description: "A check was written.",
		Traits:      rules.HasParties,
		Sample:      CheckCreated{Check: sample("CheckCreate", rules.SampleSender)},
		Find:        findCreatedChecks,
	}, {
		Type:        TypeCheckCashed,
		Description: "A check was cashed.",
		Traits:      rules.HasParties,
		Sample:      CheckCashed{Check: sample("CheckCash", rules.SampleReceiver), Amount: sampleDrops("1000000")},
		Find:        findCashedChecks,
	}, {
		Type:        TypeCheckCancelled,
		Description: "A check was removed without being cashed.",
		Traits:      rules.HasParties,
		Sample:      sample("CheckCancel", rules.SampleSender),
		Find:        findCancelledChecks,
	}}
}

func findCreatedChecks(tx *txn.Tx, out *rules.Emitter) {
	for check := range tx.Nodes(txn.Created, "Check") {
		p := CheckCreated{readCheck(tx, check), check.OptionalTime("Expiration")}
		out.Emit(&p, p.roles(), p.Account, p.SendMax.issuedBy())
	}
}

func findCashedChecks(tx *txn.Tx, out *rules.Emitter) {
	for check := range tx.Nodes(txn.Deleted, "Check") {
		if tx.Did("CheckCash") {
			arrived := tx.Cashed()
			p := CheckCashed{Check: readCheck(tx, check), Amount: amountOf(arrived)}
			if !arrived.IsXRP() {
				p.Issuers = issuersOf(tx, p.Receiver, arrived.Asset)
			}
			out.Emit(&p, p.roles(), p.Account, p.SendMax.issuedBy(), p.Amount.issuedBy())
		}
	}
}

func findCancelledChecks(tx *txn.Tx, out *rules.Emitter) {
	for check := range tx.Nodes(txn.Deleted, "Check") {
		if !tx.Did("CheckCash") {
			p := readCheck(tx, check)
			out.Emit(&p, p.roles(), p.Account, p.SendMax.issuedBy())
		}
	}
}

func readCheck(tx *txn.Tx, check *txn.Node) Check {
	return Check{
		CheckID:        check.ID(),
		Account:        tx.Actor(),
		Sender:         check.Text("Account"),
		Receiver:       check.Text("Destination"),
		SendMax:        amountOf(check.Amount("SendMax")),
		DestinationTag: check.Tag("DestinationTag"),
		SourceTag:      check.Tag("SourceTag"),
		Origin:         originOf(tx),
	}
}

func (c *Check) roles() rules.Roles {
	return rules.Roles{Sender: c.Sender, Receiver: c.Receiver, Tag: c.DestinationTag}
}
