package economy

import "strconv"

const (
	poolAccountFlags = 0x1900000 // no master key, default ripple, deposit authorization
	poolLine         = 0x1000000
	twoAssets        = 0x100000
	withdrawAll      = 0x20000
	// lpCurrency is the code of the LP token of any pool of XRP and USD.
	lpCurrency = "03930D02208264E2E40EC1B0C09E4DB96EE197B1"
)

// pool: an AMM is created and added to, a payment trades with it, and its
// founder takes everything out.
func (e *Economy) pool() []step {
	founder, payee := e.pair()
	pool, size := Address(e.FreshHash()), 1+e.random.IntN(20)
	// The sizes keep the product of the pool's two sides the square of its shares.
	drops := func(n int) amount { return amount{Value: strconv.Itoa(n * size * 1_000_000)} }
	dollars := func(n int) amount { return e.dollars(strconv.Itoa(n * size)) }
	shares := func(n int) amount { return amount{Currency: lpCurrency, Issuer: pool, Value: strconv.Itoa(n * size)} }
	usd := asset{Currency: "USD", Issuer: e.gateway}
	var amm *entry

	putIn := func(d *draft, issued amount) Transaction {
		d.move(founder, pool, d.Amount)
		d.move(founder, pool, d.Amount2)
		d.credit(founder, issued)
		d.edit(amm).LPTokenBalance = amm.fields.LPTokenBalance.plus(issued)
		return d.finish()
	}
	create := func() Transaction {
		d := e.begin("AMMCreate", instruction{Account: founder, Amount: drops(400), Amount2: dollars(100), TradingFee: new(uint16), Fee: amount{Value: "200000"}})
		amm = &entry{kind: "AMM", key: e.FreshHash(), fields: fields{Account: pool, Asset: xrp, Asset2: usd, Flags: new(uint32), LPTokenBalance: shares(0)}}
		root := accountRoot(pool, drops(0), uint32(e.ledger))
		root.fields.AMMID, root.fields.Flags = amm.key, new(uint32(poolAccountFlags))
		e.accounts[pool], d.track(root).created, d.track(amm).created = root, true, true
		d.openLine(pool, dollars(0), poolLine)
		d.openLine(founder, shares(0), 0)
		return putIn(d, shares(200_000))
	}
	deposit := func() Transaction {
		in := instruction{Account: founder, Asset: xrp, Asset2: usd, Amount: drops(40), Amount2: dollars(10), Flags: twoAssets}
		return putIn(e.begin("AMMDeposit", in), shares(20_000))
	}
	swap := func() Transaction {
		d := e.begin("Payment", instruction{Account: founder, Destination: payee, DestinationTag: e.someTag(), Amount: dollars(10), SendMax: drops(44)})
		d.move(founder, pool, d.SendMax)
		d.move(pool, payee, d.Amount)
		d.meta.Delivered = d.Amount
		return d.finish()
	}
	withdraw := func() Transaction {
		d := e.begin("AMMWithdraw", instruction{Account: founder, Asset: xrp, Asset2: usd, Flags: withdrawAll})
		d.move(pool, founder, drops(484))
		d.move(pool, founder, dollars(100))
		d.credit(founder, shares(-220_000))
		d.closeLine(pool, dollars(0))
		d.closeLine(founder, shares(0))
		d.track(amm).deleted, d.track(e.account(pool)).deleted = true, true
		return d.finish()
	}
	return []step{create, deposit, swap, withdraw}
}
