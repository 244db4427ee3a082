package economy

import "time"

// escrows: one escrow is finished and one is cancelled.
func (e *Economy) escrows() []step {
	owner, payee := e.pair()
	var escrow *entry

	lock := func() Transaction {
		d := e.begin("EscrowCreate", instruction{
			Account: owner, Destination: payee, DestinationTag: e.someTag(), Amount: e.someXRP(),
			FinishAfter: e.after(time.Second), CancelAfter: e.after(time.Minute),
		})
		d.credit(owner, d.Amount.negated())
		escrow = d.create(owner, "Escrow", e.FreshHash(), fields{
			Account: owner, Destination: payee, DestinationTag: d.DestinationTag, Amount: d.Amount,
			FinishAfter: d.FinishAfter, CancelAfter: d.CancelAfter, Sequence: d.Sequence,
		})
		return d.finish()
	}
	release := func(kind, to string) step {
		return func() Transaction {
			d := e.begin(kind, instruction{Account: to, Owner: owner, OfferSequence: escrow.fields.Sequence})
			d.credit(to, escrow.fields.Amount)
			d.remove(owner, escrow)
			return d.finish()
		}
	}
	return []step{lock, release("EscrowFinish", payee), lock, release("EscrowCancel", owner)}
}

// checks: one check is cashed and one is cancelled.
func (e *Economy) checks() []step {
	writer, payee := e.pair()
	var check *entry

	write := func() Transaction {
		d := e.begin("CheckCreate", instruction{Account: writer, Destination: payee, DestinationTag: e.someTag(), SendMax: e.someXRP()})
		check = d.create(writer, "Check", e.FreshHash(), fields{
			Account: writer, Destination: payee, DestinationTag: d.DestinationTag, SendMax: d.SendMax, Sequence: d.Sequence,
		})
		return d.finish()
	}
	cash := func() Transaction {
		d := e.begin("CheckCash", instruction{Account: payee, CheckID: check.key, Amount: check.fields.SendMax})
		d.move(writer, payee, d.Amount)
		d.meta.Delivered = d.Amount
		d.remove(writer, check)
		return d.finish()
	}
	cancel := func() Transaction {
		d := e.begin("CheckCancel", instruction{Account: writer, CheckID: check.key})
		d.remove(writer, check)
		return d.finish()
	}
	return []step{write, cash, write, cancel}
}
