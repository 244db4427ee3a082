package xrplevents

import (
	"math"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/rules"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
)

// The flags of an OfferCreate. An Offer entry uses other bits.
const (
	offerPassive           = 0x10000
	offerImmediateOrCancel = 0x20000
	offerFillOrKill        = 0x40000
	offerSell              = 0x80000
)

func dexRules() []rules.Rule {
	origin := sampleOrigin("OfferCreate")
	trade := func(remaining string) Trade {
		return Trade{
			OfferID: 1, Account: rules.SampleSender, Taker: rules.SampleReceiver,
			TakerPaysActual: sampleToken("2.5"), TakerGetsActual: sampleDrops("1000000"), Remaining: sampleDrops(remaining),
		}
	}
	return []rules.Rule{{
		Type:        TypeDEXOfferCreated,
		Description: "An offer was placed on the exchange, whether or not it stayed on the book.",
		Traits:      rules.HasSender,
		Sample: OfferCreated{
			OfferID: 1, Account: rules.SampleSender, TakerPays: sampleToken("2.5"), TakerGets: sampleDrops("1000000"),
			Bought: sampleToken("0"), Sold: sampleDrops("0"), Remaining: new(sampleDrops("1000000")), Origin: origin,
		},
		Find: findPlacedOffer,
	}, {
		Type:        TypeDEXOfferCancelled,
		Description: "An offer left the book without trading.",
		Traits:      rules.HasSender,
		Sample:      OfferCancelled{OfferID: 1, Account: rules.SampleSender, Reason: ReasonCancelled, Origin: sampleOrigin("OfferCancel")},
		Find:        findCancelledOffers,
	}, {
		Type:        TypeDEXOfferFilled,
		Description: "An offer traded and left the book.",
		Traits:      rules.HasSender,
		Sample:      OfferFilled{Trade: trade("0"), FillAmount: sampleDrops("1000000"), Origin: origin},
		Find:        findFilledOffers,
	}, {
		Type:        TypeDEXOfferPartial,
		Description: "An offer traded and stays on the book.",
		Traits:      rules.HasSender,
		Sample:      OfferPartial{Trade: trade("3000000"), FillPercent: 25, Origin: origin},
		Find:        findPartlyFilledOffers,
	}}
}

func findPlacedOffer(tx *txn.Tx, out *rules.Emitter) {
	if !tx.Did("OfferCreate") {
		return
	}
	actor, flags := tx.Actor(), tx.Uint("Flags")
	pays, gets := tx.Amount("TakerPays"), tx.Amount("TakerGets")
	// What traded at once has no Offer entry, so it is read from the balances.
	// An issuer's own token is all its lines, less the one it traded against.
	bought := tx.Gain(actor, pays.Asset, func(m txn.Move) bool { return m.Asset == gets.Asset })
	sold := tx.Gain(actor, gets.Asset, func(m txn.Move) bool { return m.Asset == pays.Asset }).Neg()
	p := OfferCreated{
		OfferID:             tx.Sequence(),
		Account:             actor,
		TakerPays:           amountOf(pays),
		TakerGets:           amountOf(gets),
		Expiration:          tx.OptionalTime("Expiration"),
		Flags:               flags,
		IsPassive:           flags&offerPassive != 0,
		IsImmediateOrCancel: flags&offerImmediateOrCancel != 0,
		IsFillOrKill:        flags&offerFillOrKill != 0,
		IsSell:              flags&offerSell != 0,
		Bought:              amountOf(txn.Amount{Asset: pays.Asset, Value: bought}),
		Sold:                amountOf(txn.Amount{Asset: gets.Asset, Value: sold}),
		Origin:              originOf(tx),
	}
	for offer := range tx.Nodes(txn.Created, "Offer") {
		if offer.Text("Account") == actor {
			p.Remaining = new(amountOf(offer.AmountOrZero("TakerGets")))
		}
	}
	out.Emit(&p, rules.Roles{Sender: actor}, pays.IssuedBy(), gets.IssuedBy())
}

func findCancelledOffers(tx *txn.Tx, out *rules.Emitter) {
	for offer := range tx.Nodes(txn.Deleted, "Offer") {
		if !offer.Traded() {
			p := OfferCancelled{offer.Uint("Sequence"), offer.Text("Account"), cancelReason(tx, offer), originOf(tx)}
			out.Emit(&p, rules.Roles{Sender: p.Account})
		}
	}
}

func cancelReason(tx *txn.Tx, offer *txn.Node) string {
	named := tx.Has("OfferSequence") && tx.Uint("OfferSequence") == offer.Uint("Sequence") && tx.Actor() == offer.Text("Account")
	expiration := offer.OptionalTime("Expiration")
	switch {
	case named && tx.Did("OfferCancel"):
		return ReasonCancelled
	case named && tx.Did("OfferCreate"):
		return ReasonReplaced
	case tx.Did("AccountDelete"):
		return ReasonAccountDeleted
	case expiration != nil && !expiration.After(tx.Source.CloseTime):
		return ReasonExpired
	}
	return ReasonRemoved
}

func findFilledOffers(tx *txn.Tx, out *rules.Emitter) {
	for offer := range tx.Nodes(txn.Deleted, "Offer") {
		if offer.Traded() {
			trade := readTrade(tx, offer)
			trade.emit(out, &OfferFilled{trade, trade.TakerGetsActual, originOf(tx)})
		}
	}
}

func findPartlyFilledOffers(tx *txn.Tx, out *rules.Emitter) {
	for offer := range tx.Nodes(txn.Modified, "Offer") {
		if offer.Traded() {
			trade := readTrade(tx, offer)
			trade.emit(out, &OfferPartial{trade, fillPercent(offer), originOf(tx)})
		}
	}
}

func readTrade(tx *txn.Tx, offer *txn.Node) Trade {
	return Trade{
		OfferID:         offer.Uint("Sequence"),
		Account:         offer.Text("Account"),
		Taker:           tx.Actor(),
		TakerPaysActual: amountOf(offer.Taken("TakerPays")),
		TakerGetsActual: amountOf(offer.Taken("TakerGets")),
		Remaining:       amountOf(offer.Amount("TakerGets")),
	}
}

func (t *Trade) emit(out *rules.Emitter, payload any) {
	out.Emit(payload, rules.Roles{Sender: t.Account}, t.Taker, t.TakerPaysActual.issuedBy(), t.TakerGetsActual.issuedBy())
}

// fillPercent is rounded to four decimals.
func fillPercent(offer *txn.Node) float64 {
	before := offer.Before("TakerGets").Amount("TakerGets").Value
	if before.Sign() == 0 {
		return 0
	}
	return math.Round(offer.Taken("TakerGets").Value.Float64()/before.Float64()*1e6) / 1e4
}
