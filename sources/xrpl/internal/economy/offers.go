package economy

import "strconv"

// trading: an offer is placed and taken in two halves; another is cancelled.
func (e *Economy) trading() []step {
	maker, taker := e.pair()
	size := 1 + e.random.IntN(200)
	halfXRP, halfUSD := amount{Value: strconv.Itoa(size * 1_000_000)}, e.dollars(strconv.Itoa(2*size))
	var offer, book *entry

	place := func() Transaction {
		d := e.begin("OfferCreate", instruction{Account: maker, TakerGets: halfXRP.plus(halfXRP), TakerPays: halfUSD.plus(halfUSD)})
		key := e.FreshHash()
		book = &entry{kind: directory, key: key, fields: fields{Flags: new(uint32), RootIndex: key}}
		d.track(book).created = true
		offer = d.create(maker, "Offer", e.FreshHash(), fields{
			Account: maker, Sequence: d.Sequence, BookDirectory: key, TakerGets: d.TakerGets, TakerPays: d.TakerPays,
		})
		return d.finish()
	}
	unlist := func(d *draft) {
		d.remove(maker, offer)
		d.track(book).deleted = true
	}
	takeHalf := func() Transaction {
		d := e.begin("OfferCreate", instruction{Account: taker, TakerGets: halfUSD, TakerPays: halfXRP})
		d.move(maker, taker, halfXRP)
		d.move(taker, maker, halfUSD)
		left := d.edit(offer)
		left.TakerGets, left.TakerPays = left.TakerGets.minus(halfXRP), left.TakerPays.minus(halfUSD)
		if left.TakerGets.sign() == 0 {
			unlist(d)
		}
		return d.finish()
	}
	cancel := func() Transaction {
		d := e.begin("OfferCancel", instruction{Account: maker, OfferSequence: offer.fields.Sequence})
		unlist(d)
		return d.finish()
	}
	return []step{place, takeHalf, takeHalf, place, cancel}
}
