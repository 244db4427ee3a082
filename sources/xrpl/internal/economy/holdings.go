package economy

import (
	"cmp"
	"encoding/hex"
	"strconv"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

const (
	lowReserve  = 0x10000
	highReserve = 0x20000
	canTransfer = 0x20
	// reserve is the drops that a payment must leave, and from which fees are paid.
	reserve = "1000000"
	// noIssuer stands in a trust line's balance, which belongs to neither side.
	noIssuer = "rrrrrrrrrrrrrrrrrrrrBZbvji"
)

// account returns an AccountRoot. One not seen before has always been there,
// well funded.
func (e *Economy) account(address string) *entry {
	if e.accounts[address] == nil {
		e.accounts[address] = e.inherited(accountRoot(address, amount{Value: openingDrops}, 1))
	}
	return e.accounts[address]
}

func accountRoot(address string, balance amount, sequence uint32) *entry {
	return &entry{kind: "AccountRoot", key: Hash("account", address), fields: fields{
		Account: address, Balance: balance, Flags: new(uint32), OwnerCount: new(uint32), Sequence: sequence,
	}}
}

// line is account for a trust line.
func (e *Economy) line(holder string, token amount) *entry {
	name := lineName(holder, token)
	if e.lines[name] == nil {
		token.Value = "1000000000000000"
		line := &entry{kind: "RippleState", key: Hash("line", name), fields: trustLine(holder, token)}
		token.Value = openingTokens
		line.fields.Balance = line.fields.Balance.plus(seenFromLow(holder, token))
		e.lines[name] = e.inherited(line)
	}
	return e.lines[name]
}

// mpt is account for what holds an account's units of an MPT: its MPToken, or for
// the issuer the issuance.
func (e *Economy) mpt(address, id string) *entry {
	name := id + address
	if e.mpts[name] == nil {
		held := &entry{kind: "MPToken", key: Hash("mpt", name), fields: fields{Account: address, MPTokenIssuanceID: id, MPTAmount: openingTokens, Flags: new(uint32)}}
		if address == issuerOf(id) {
			sequence, _ := strconv.ParseUint(id[:8], 16, 32) // the id has been checked
			held.kind, held.fields = "MPTokenIssuance", fields{
				Issuer: address, Sequence: uint32(sequence), OutstandingAmount: openingTokens + "000000", Flags: new(uint32(canTransfer)),
			}
		}
		e.mpts[name] = e.inherited(held)
	}
	return e.mpts[name]
}

func issuerOf(mpt string) string {
	id, _ := hex.DecodeString(mpt[8:]) // it has been checked
	return ledger.EncodeAddress([20]byte(id))
}

// lineName is the same from both sides: two accounts share one line for a currency.
func lineName(holder string, token amount) string {
	return min(holder, token.Issuer) + token.Currency + max(holder, token.Issuer)
}

// openLine creates an empty line with no limit, as an AMM does.
func (d *draft) openLine(holder string, token amount, flags uint32) {
	token.Value = "0"
	name, f := lineName(holder, token), trustLine(holder, token)
	f.Flags = new(*f.Flags | flags)
	d.economy.lines[name] = d.create(holder, "RippleState", Hash("line", name), f)
}

func (d *draft) closeLine(holder string, token amount) {
	d.remove(holder, d.economy.line(holder, token))
	delete(d.economy.lines, lineName(holder, token))
}

// inherited dates an entry back to before the first ledger, since no ledger of
// the chain has touched it.
func (e *Economy) inherited(old *entry) *entry {
	old.lastTx, old.lastLedger = Hash("origin", old.key), e.ancestor
	return old
}

// trustLine returns an empty line on which only the holder has set a limit.
func trustLine(holder string, limit amount) fields {
	own := amount{Currency: limit.Currency, Issuer: holder, Value: limit.Value}
	other := amount{Currency: limit.Currency, Issuer: limit.Issuer, Value: "0"}
	f := fields{Balance: amount{Currency: limit.Currency, Issuer: noIssuer, Value: "0"}}
	if isLow(holder, limit.Issuer) {
		f.LowLimit, f.HighLimit, f.Flags = own, other, new(uint32(lowReserve))
	} else {
		f.LowLimit, f.HighLimit, f.Flags = other, own, new(uint32(highReserve))
	}
	return f
}

func isLow(a, b string) bool { return accountID(a) < accountID(b) }

// seenFromLow converts between a holder's view of a token amount and the
// line's, which is always the low side's.
func seenFromLow(holder string, token amount) amount {
	if isLow(holder, token.Issuer) {
		return token
	}
	return token.negated()
}

// credit adds to what an account holds. An issuer holds none of its own token.
func (d *draft) credit(address string, a amount) {
	switch {
	case a.MPT != "" && address == issuerOf(a.MPT):
		issuance := d.edit(d.economy.mpt(address, a.MPT))
		issuance.OutstandingAmount = amount{Value: issuance.OutstandingAmount}.minus(a).Value
	case a.MPT != "":
		token := d.edit(d.economy.mpt(address, a.MPT))
		token.MPTAmount = amount{Value: token.MPTAmount}.plus(a).Value
	case a.Currency == "":
		account := d.edit(d.economy.account(address))
		account.Balance = account.Balance.plus(a)
	case a.Issuer != address:
		line := d.edit(d.economy.line(address, a))
		line.Balance = line.Balance.plus(seenFromLow(address, a))
	}
}

func (d *draft) move(from, to string, a amount) {
	d.credit(from, a.negated())
	d.credit(to, a)
}

func (e *Economy) canAfford(address string, a amount) bool {
	switch {
	case a.MPT != "": // nobody pays out the last unit, whose metadata is of another form
		held := e.mpt(address, a.MPT).fields
		return amount{Value: cmp.Or(held.MPTAmount, held.OutstandingAmount)}.minus(a).sign() > 0
	case a.Currency == "":
		return e.account(address).fields.Balance.minus(a).minus(amount{Value: reserve}).sign() >= 0
	case a.Issuer == address:
		return true
	}
	balance := e.line(address, a).fields.Balance
	return balance.minus(seenFromLow(address, a)).sign() != -seenFromLow(address, a).sign()
}
