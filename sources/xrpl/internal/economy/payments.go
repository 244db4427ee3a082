package economy

import (
	"fmt"
	"strconv"
)

const partialPayment = 0x20000

// Payment is a payment whose addresses and numbers have been checked.
type Payment struct {
	From, To         string
	Amount           string
	Currency, Issuer string
	Delivered        string
	DestinationTag   *uint32
	Memo             string
	Fail             bool
	MPTIssuanceID    string
}

type memo struct {
	Memo struct{ MemoData string }
}

// Pay applies a payment. One that the sender cannot afford fails.
func (e *Economy) Pay(p Payment) Transaction {
	stated := amount{Currency: p.Currency, Issuer: p.Issuer, MPT: p.MPTIssuanceID, Value: p.Amount}.rounded()
	d := e.begin("Payment", instruction{Account: p.From, Destination: p.To, DestinationTag: p.DestinationTag, Amount: stated})
	if p.Memo != "" {
		d.Memos = make([]memo, 1)
		d.Memos[0].Memo.MemoData = fmt.Sprintf("%X", p.Memo)
	}
	arrives := stated
	if p.Delivered != "" {
		d.Flags, arrives.Value = partialPayment, p.Delivered
		arrives = arrives.rounded()
	}

	if p.Fail || !e.canAfford(p.From, arrives) {
		d.meta.TransactionResult = "tecUNFUNDED_PAYMENT"
		if p.Currency != "" || p.MPTIssuanceID != "" {
			d.meta.TransactionResult = "tecPATH_PARTIAL"
		}
		return d.finish()
	}
	d.move(p.From, p.To, arrives)
	d.meta.Delivered = arrives
	if arrives != stated {
		d.meta.DeliveredAmount = arrives
	}
	return d.finish()
}

func (e *Economy) xrpPayment() Payment {
	from, to := e.pair()
	return Payment{From: from, To: to, Amount: e.someXRP().Value}
}

func (e *Economy) tokenPayment() Payment {
	from, to := e.pair()
	return Payment{From: from, To: to, Amount: strconv.Itoa(1+e.random.IntN(900)) + ".25", Currency: "USD", Issuer: e.gateway}
}

func (e *Economy) everydayPayment() Transaction {
	if e.random.IntN(2) == 0 {
		return e.Pay(e.tokenPayment())
	}
	p := e.xrpPayment()
	if e.random.IntN(2) == 0 {
		p.DestinationTag = e.someTag()
	}
	return e.Pay(p)
}

// oddPayments are the ones that careless receivers get wrong.
func (e *Economy) oddPayments() []step {
	failed, partial, noted := e.xrpPayment(), e.tokenPayment(), e.xrpPayment()
	failed.Fail = true
	partial.Delivered = "0.001"
	noted.Memo = "invoice " + strconv.Itoa(e.random.IntN(10_000))
	return []step{
		func() Transaction { return e.Pay(failed) },
		func() Transaction { return e.Pay(partial) },
		func() Transaction { return e.Pay(noted) },
	}
}
