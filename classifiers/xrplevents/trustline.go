package xrplevents

import (
	"cmp"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/rules"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
)

// The trust line types.
const (
	TypeTrustLineCreated  = "trustline.created"  // the payload is a [TrustLine]
	TypeTrustLineModified = "trustline.modified" // the payload is a [TrustLineModified]
	TypeTrustLineDeleted  = "trustline.deleted"  // the payload is a [TrustLineDeleted]
)

// TrustLine is a trust line as its holder sees it.
type TrustLine struct {
	// Account is the holder.
	Account  string `json:"account"`
	Issuer   string `json:"issuer"`
	Currency string `json:"currency"`
	Limit    string `json:"limit" form:"decimal"`
	Balance  string `json:"balance" form:"decimal"`
	// NoRipple is the holder's flag; Freeze and Authorized are the issuer's.
	NoRipple   bool `json:"no_ripple"`
	Freeze     bool `json:"freeze"`
	Authorized bool `json:"authorized"`
	// DeepFreeze is the issuer's too: the holder can neither send nor receive.
	DeepFreeze bool `json:"deep_freeze"`
	Origin
}

// TrustLineModified is a trust line whose settings were changed.
type TrustLineModified struct {
	TrustLine
	PreviousLimit      string `json:"previous_limit" form:"decimal"`
	PreviousNoRipple   bool   `json:"previous_no_ripple"`
	PreviousFreeze     bool   `json:"previous_freeze"`
	PreviousDeepFreeze bool   `json:"previous_deep_freeze"`
}

// TrustLineDeleted is a trust line that was removed.
type TrustLineDeleted struct {
	// Account was the holder.
	Account      string `json:"account"`
	Issuer       string `json:"issuer"`
	Currency     string `json:"currency"`
	FinalBalance string `json:"final_balance" form:"decimal"`
	Origin
}

// The flags of a trust line's low side. The high side's are one bit up.
const (
	lineReserve    = 0x10000
	lineAuth       = 0x40000
	lineNoRipple   = 0x100000
	lineFreeze     = 0x400000
	lineDeepFreeze = 0x2000000
)

func trustLineRules() []rules.Rule {
	line := TrustLine{
		Account: rules.SampleSender, Issuer: rules.SampleIssuer, Currency: "USD",
		Limit: "1000", Balance: "0", Origin: sampleOrigin("TrustSet"),
	}
	return []rules.Rule{{
		Type:        TypeTrustLineCreated,
		Description: "A trust line was created.",
		Traits:      rules.HasSender,
		Sample:      line,
		Find:        findCreatedLines,
	}, {
		Type:        TypeTrustLineModified,
		Description: "A trust line changed in more than its balance.",
		Traits:      rules.HasSender,
		Sample:      TrustLineModified{TrustLine: line, PreviousLimit: "500"},
		Find:        findModifiedLines,
	}, {
		Type:        TypeTrustLineDeleted,
		Description: "A trust line was removed.",
		Traits:      rules.HasSender,
		Sample:      TrustLineDeleted{line.Account, line.Issuer, line.Currency, "0", line.Origin},
		Find:        findDeletedLines,
	}}
}

func findCreatedLines(tx *txn.Tx, out *rules.Emitter) {
	for line := range tx.Nodes(txn.Created, "RippleState") {
		p := readLine(tx, line, holderOf(tx, line))
		out.Emit(&p, rules.Roles{Sender: p.Account}, p.Issuer)
	}
}

func findModifiedLines(tx *txn.Tx, out *rules.Emitter) {
	for line := range tx.Nodes(txn.Modified, "RippleState") {
		if !tx.Did("TrustSet") && !settingsChanged(line) {
			continue
		}
		holder, flags := holderOf(tx, line), line.Before("Flags").Uint("Flags")
		p := TrustLineModified{
			TrustLine:          readLine(tx, line, holder),
			PreviousLimit:      previousLimit(line, holder).Value.String(),
			PreviousNoRipple:   hasSet(flags, holder, lineNoRipple),
			PreviousFreeze:     hasSet(flags, holder.Other(), lineFreeze),
			PreviousDeepFreeze: hasSet(flags, holder.Other(), lineDeepFreeze),
		}
		out.Emit(&p, rules.Roles{Sender: p.Account}, p.Issuer)
	}
}

func findDeletedLines(tx *txn.Tx, out *rules.Emitter) {
	for line := range tx.Nodes(txn.Deleted, "RippleState") {
		l := readLine(tx, line, holderOf(tx, line))
		out.Emit(&TrustLineDeleted{l.Account, l.Issuer, l.Currency, l.Balance, l.Origin}, rules.Roles{Sender: l.Account}, l.Issuer)
	}
}

func readLine(tx *txn.Tx, line *txn.Node, holder txn.Side) TrustLine {
	currency, _, balance := line.LineBalance(holder)
	flags := line.Uint("Flags")
	return TrustLine{
		Account:    line.Party(holder),
		Issuer:     line.Party(holder.Other()),
		Currency:   currency,
		Limit:      line.Amount(holder.LimitField()).Value.String(),
		Balance:    balance.String(),
		NoRipple:   hasSet(flags, holder, lineNoRipple),
		Freeze:     hasSet(flags, holder.Other(), lineFreeze),
		Authorized: hasSet(flags, holder.Other(), lineAuth),
		DeepFreeze: hasSet(flags, holder.Other(), lineDeepFreeze),
		Origin:     originOf(tx),
	}
}

// settingsChanged ignores what any transfer of the token can change.
func settingsChanged(line *txn.Node) bool {
	for name := range line.Previous.Value.Members() {
		switch name {
		case "Balance", "PreviousTxnID", "PreviousTxnLgrSeq":
		case "Flags":
			if (line.Previous.Uint("Flags")^line.Uint("Flags"))&^(lineReserve<<txn.Low|lineReserve<<txn.High) != 0 {
				return true
			}
		default:
			return true
		}
	}
	return false
}

// holderOf decides which side holds the token, which the ledger does not say:
// a balance settles it, and else the first sign that only one side shows.
func holderOf(tx *txn.Tx, line *txn.Node) txn.Side {
	_, before, after := line.LineBalance(txn.Low)
	switch cmp.Or(after.Sign(), before.Sign()) {
	case 1:
		return txn.Low
	case -1:
		return txn.High
	}
	flags := line.Uint("Flags") | line.Previous.Uint("Flags")
	actor, _ := tx.Value.Get("Account").Text()
	signs := func(side txn.Side) [4]bool {
		return [...]bool{
			line.Amount(side.LimitField()).Value.Sign() != 0,
			previousLimit(line, side).Value.Sign() != 0,
			hasSet(flags, side.Other(), lineAuth|lineFreeze),
			line.Party(side) == actor,
		}
	}
	low := signs(txn.Low)
	for i, high := range signs(txn.High) {
		switch {
		case high == low[i]:
		case high:
			return txn.High
		default:
			return txn.Low
		}
	}
	return txn.Low
}

func previousLimit(line *txn.Node, side txn.Side) txn.Amount {
	return line.Before(side.LimitField()).Amount(side.LimitField())
}

func hasSet(flags uint32, side txn.Side, lowFlag uint32) bool { return flags&(lowFlag<<side) != 0 }
