package economy

const (
	lowReserve  = 0x10000
	highReserve = 0x20000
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
	name := holder + token.Currency + token.Issuer
	if e.lines[name] == nil {
		token.Value = "1000000000000000"
		line := &entry{kind: "RippleState", key: Hash("line", name), fields: trustLine(holder, token)}
		token.Value = openingTokens
		line.fields.Balance = line.fields.Balance.plus(seenFromLow(holder, token))
		e.lines[name] = e.inherited(line)
	}
	return e.lines[name]
}

// inherited dates an entry back to before the open ledger.
func (e *Economy) inherited(old *entry) *entry {
	old.lastTx, old.lastLedger = Hash("origin", old.key), e.ledger-1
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
	case a.Currency == "":
		return e.account(address).fields.Balance.minus(a).sign() >= 0
	case a.Issuer == address:
		return true
	}
	balance := e.line(address, a).fields.Balance
	return balance.minus(seenFromLow(address, a)).sign() != -seenFromLow(address, a).sign()
}
