package economy

import "fmt"

// shortLife: an account is funded, sets itself up, trusts the gateway, thinks
// better of it, and is deleted.
func (e *Economy) shortLife() []step {
	funder, heir := e.pair()
	newcomer := Address(e.FreshHash())
	var line *entry

	fund := func() Transaction {
		d := e.begin("Payment", instruction{Account: funder, Destination: newcomer, Amount: amount{Value: "25000000"}})
		e.accounts[newcomer] = accountRoot(newcomer, amount{Value: "0"}, uint32(e.ledger))
		d.track(e.accounts[newcomer]).created = true
		d.move(funder, newcomer, d.Amount)
		d.meta.Delivered = d.Amount
		return d.finish()
	}
	setDomain := func() Transaction {
		d := e.begin("AccountSet", instruction{Account: newcomer, Domain: fmt.Sprintf("%X", "wallet.example")})
		d.edit(e.account(newcomer)).Domain = d.Domain
		return d.finish()
	}
	trust := func(limit string) step {
		return func() Transaction {
			d := e.begin("TrustSet", instruction{Account: newcomer, LimitAmount: e.dollars(limit)})
			f := trustLine(newcomer, d.LimitAmount)
			switch {
			case line == nil:
				line = d.create(newcomer, "RippleState", Hash("line", newcomer), f)
			case limit == "0":
				f.Flags = new(uint32)
				*d.edit(line) = f
				d.remove(newcomer, line)
			default:
				*d.edit(line) = f
			}
			return d.finish()
		}
	}
	leave := func() Transaction {
		d := e.begin("AccountDelete", instruction{Account: newcomer, Destination: heir, DestinationTag: e.someTag(), Fee: amount{Value: "200000"}})
		root := e.account(newcomer)
		d.meta.DeliveredAmount = root.fields.Balance
		d.move(newcomer, heir, root.fields.Balance)
		d.track(root).deleted = true
		return d.finish()
	}
	return []step{fund, setDomain, trust("1000"), trust("5000"), trust("0"), leave}
}
