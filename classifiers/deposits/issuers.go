package deposits

import (
	"cmp"
	"slices"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/decimal"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
)

// line is one of the receiver's trust lines in the currency that arrived.
type line struct {
	other         string
	before, after decimal.Number
	// traded is what the receiver's own offers bought on it, less what they sold.
	traded decimal.Number
	// doubt bounds the rounding in traded. It is zero if no offer used the line.
	doubt decimal.Number
}

func (l *line) usedByOffers() bool { return l.doubt.Sign() != 0 }

// rise is what the line gained, the offers set aside.
func (l *line) rise() decimal.Number { return l.after.Sub(l.before).Sub(l.traded) }

// holds reports whether the receiver ended with the other side's token. A line
// that an offer sold from, and the payment filled again, is not in the metadata.
func (l *line) holds() bool { return l.after.Sign() > 0 || l.after.Sign() == 0 && l.traded.Sign() < 0 }

// cameHome is the part of the rise that lay below zero.
func (l *line) cameHome() decimal.Number {
	if l.before.Sign() >= 0 {
		return decimal.Number{}
	}
	return l.before.Neg().Min(l.rise())
}

// above is the rest of the rise.
func (l *line) above() decimal.Number { return l.rise().Sub(l.cameHome()) }

// fallsShort reports whether the line rose by less than a share of what arrived,
// beyond rounding and an offer's transfer fee. The rest then came on a line that
// the metadata lacks, whose balance was too large to change: a sender can arrange
// that with a worthless token.
func (l *line) fallsShort(share, arrived decimal.Number) bool {
	rounding := l.before.Rounding().Add(l.after.Rounding()).Add(arrived.Rounding())
	return !l.usedByOffers() && l.above().Add(rounding).Cmp(share) < 0
}

// byIssuer splits what arrived by whose token it really is, in ascending order
// of issuer. Every share is above zero, and they never add up to more.
func byIssuer(tx *txn.Tx, receiver string, arrived txn.Amount) []txn.Amount {
	if arrived.Value.Sign() <= 0 {
		return nil
	}
	if arrived.Currency == "" {
		return []txn.Amount{arrived}
	}
	risen := risenLines(tx, receiver, arrived.Asset)
	if len(risen) == 0 {
		return []txn.Amount{arrived}
	}
	var shares []txn.Amount
	left := arrived.Value
	give := func(issuer string, value decimal.Number) {
		if value = value.Min(left); value.Sign() > 0 {
			shares = append(shares, txn.Amount{Asset: txn.Asset{Currency: arrived.Currency, Issuer: issuer}, Value: value})
			left = left.Sub(value)
		}
	}
	var home decimal.Number
	for _, l := range risen {
		home = home.Add(l.cameHome())
	}
	switch held := slices.DeleteFunc(risen, func(l *line) bool { return !l.holds() }); len(held) {
	case 0:
		give(receiver, left)
	case 1:
		give(receiver, home)
		if l := held[0]; arrived.Issuer == receiver && l.fallsShort(left, arrived.Value) {
			left = l.above()
		}
		give(held[0].other, left)
	default:
		give(receiver, home)
		for _, l := range held {
			give(l.other, l.above())
		}
	}
	slices.SortFunc(shares, func(a, b txn.Amount) int { return cmp.Compare(a.Issuer, b.Issuer) })
	return shares
}

// risenLines returns the lines that the token can have arrived on, by their
// other side. It fails the transaction if the receiver's offers hide which.
func risenLines(tx *txn.Tx, receiver string, token txn.Asset) (risen []*line) {
	lines, tradedOwn := linesOf(tx, receiver, token.Currency)
	anyIssuer := token.Issuer == receiver
	var open, offers bool
	for _, l := range lines {
		if !anyIssuer && l.other != token.Issuer {
			continue
		}
		rose := l.rise().Cmp(l.doubt) > 0
		if rose {
			risen = append(risen, l)
		}
		offers = offers || l.usedByOffers()
		// Of a line that crossed zero, either part can be the offer's.
		crossed := l.before.Sign()*l.after.Sign() < 0
		open = open || crossed && (rose && l.usedByOffers() || tradedOwn && (rose || !anyIssuer))
		// An offer in the receiver's own token does not say which line it used.
		open = open || tradedOwn && anyIssuer && rose && l.holds()
	}
	if open || anyIssuer && offers && !tradedOwn && len(risen) == 0 {
		tx.Fail("the offers of %s traded %s in the same transaction, which leaves it open whose token arrived", receiver, token.Currency)
	}
	return risen
}

// linesOf also reports whether the receiver's offers traded its own token.
func linesOf(tx *txn.Tx, receiver, currency string) (lines []*line, tradedOwn bool) {
	for _, move := range tx.AppendTokenMoves(nil, receiver) {
		if move.Currency == currency {
			lines = append(lines, &line{other: move.Issuer, before: move.Before(), after: move.Balance})
		}
	}
	setAside := func(offer *txn.Node, side string) {
		taken := offer.Taken(side)
		if taken.Currency != currency {
			return
		}
		if taken.Issuer == receiver {
			tradedOwn = true
			return
		}
		at := slices.IndexFunc(lines, func(l *line) bool { return l.other == taken.Issuer })
		if at < 0 {
			at, lines = len(lines), append(lines, &line{other: taken.Issuer})
		}
		if side == "TakerGets" {
			taken.Value = taken.Value.Neg()
		}
		l := lines[at]
		l.traded = l.traded.Add(taken.Value)
		l.doubt = l.doubt.Add(offer.Before(side).Amount(side).Value.Rounding()).Add(l.before.Rounding()).Add(l.after.Rounding())
	}
	for offer := range tx.Nodes(txn.Modified|txn.Deleted, "Offer") {
		if offer.Traded() && offer.Text("Account") == receiver {
			setAside(offer, "TakerPays")
			setAside(offer, "TakerGets")
		}
	}
	slices.SortFunc(lines, func(a, b *line) int { return cmp.Compare(a.other, b.other) })
	return lines, tradedOwn
}
