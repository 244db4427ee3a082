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

// channel: a payment channel is opened, topped up, claimed from and closed.
func (e *Economy) channel() []step {
	const closeChannel = 0x20000
	payer, payee := e.pair()
	var channel *entry

	open := func() Transaction {
		d := e.begin("PaymentChannelCreate", instruction{
			Account: payer, Destination: payee, DestinationTag: e.someTag(), Amount: e.someXRP(), SettleDelay: 3600, PublicKey: "ED" + Hash("key", payer),
		})
		d.credit(payer, d.Amount.negated())
		channel = d.create(payer, "PayChannel", e.FreshHash(), fields{
			Account: payer, Destination: payee, DestinationTag: d.DestinationTag, Amount: d.Amount, Balance: amount{Value: "0"},
			SettleDelay: d.SettleDelay, PublicKey: d.PublicKey, Sequence: d.Sequence,
		})
		return d.finish()
	}
	owed := e.someXRP()
	fund := func() Transaction {
		d := e.begin("PaymentChannelFund", instruction{Account: payer, Channel: channel.key, Amount: owed})
		d.credit(payer, owed.negated())
		d.edit(channel).Amount = channel.fields.Amount.plus(owed)
		return d.finish()
	}
	pay := func() Transaction {
		d := e.begin("PaymentChannelClaim", instruction{Account: payer, Channel: channel.key, Balance: owed})
		d.credit(payee, owed)
		d.edit(channel).Balance = owed
		return d.finish()
	}
	settle := func() Transaction {
		d := e.begin("PaymentChannelClaim", instruction{Account: payee, Channel: channel.key, Flags: closeChannel})
		d.credit(payer, channel.fields.Amount.minus(owed))
		d.remove(payer, channel)
		return d.finish()
	}
	return []step{open, fund, pay, settle}
}
