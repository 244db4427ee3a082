package xrplevents

import (
	"time"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/rules"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
)

// The types for offers to buy or sell an NFT.
const (
	TypeNFTOfferCreated   = "nft.offer_created"   // the payload is an [NFTOfferCreated]
	TypeNFTOfferAccepted  = "nft.offer_accepted"  // the payload is an [NFTOfferAccepted]
	TypeNFTOfferCancelled = "nft.offer_cancelled" // the payload is an [NFTOfferCancelled]
)

// NFTOfferCreated is a new offer for an NFT.
type NFTOfferCreated struct {
	OfferID string `json:"offer_id" form:"id"`
	NFTID   string `json:"nft_id" form:"id"`
	// Owner made the offer.
	Owner string `json:"owner"`
	// Destination, if set, is the only account that may accept it.
	Destination *string    `json:"destination"`
	Amount      Amount     `json:"amount"`
	IsSellOffer bool       `json:"is_sell_offer"`
	Expiration  *time.Time `json:"expiration"`
	Origin
}

// NFTOfferAccepted is the sale of an NFT.
type NFTOfferAccepted struct {
	// OfferID is the sell offer, or the buy offer if there was none.
	OfferID string `json:"offer_id" form:"id"`
	NFTID   string `json:"nft_id" form:"id"`
	Buyer   string `json:"buyer"`
	Seller  string `json:"seller"`
	// Price is what the buyer paid, any broker's fee and royalty included.
	Price     Amount  `json:"price"`
	Broker    *string `json:"broker"`
	BrokerFee *Amount `json:"broker_fee"`
	// Royalty is the part of Price that went to the NFT's issuer, if any did.
	Royalty *Amount `json:"royalty"`
	Origin
}

// NFTOfferCancelled is the offers for one NFT that a transaction removed
// without accepting them.
type NFTOfferCancelled struct {
	OfferIDs []string `json:"offer_id" form:"id"`
	NFTID    string   `json:"nft_id" form:"id"`
	// Account sent the transaction, and need not own the offers.
	Account string `json:"account"`
	Origin
}

const nftSellOffer = 1

func nftOfferRules() []rules.Rule {
	const id = rules.SampleID
	return []rules.Rule{{
		Type:        TypeNFTOfferCreated,
		Description: "An offer to buy or sell an NFT was made.",
		Traits:      rules.HasReceiver,
		Sample: NFTOfferCreated{
			OfferID: id, NFTID: id, Owner: rules.SampleSender, Amount: sampleDrops("5000000"),
			IsSellOffer: true, Origin: sampleOrigin("NFTokenCreateOffer"),
		},
		Find: findNFTOffers,
	}, {
		Type:        TypeNFTOfferAccepted,
		Description: "An NFT was sold, directly or through a broker.",
		Sample: NFTOfferAccepted{
			OfferID: id, NFTID: id, Buyer: rules.SampleReceiver, Seller: rules.SampleSender,
			Price: sampleDrops("5000000"), Origin: sampleOrigin("NFTokenAcceptOffer"),
		},
		Find: findNFTSale,
	}, {
		Type:        TypeNFTOfferCancelled,
		Description: "Offers for an NFT were removed without being accepted.",
		Traits:      rules.HasSender,
		Sample:      NFTOfferCancelled{OfferIDs: []string{id}, NFTID: id, Account: rules.SampleSender, Origin: sampleOrigin("NFTokenCancelOffer")},
		Find:        findCancelledNFTOffers,
	}}
}

func findNFTOffers(tx *txn.Tx, out *rules.Emitter) {
	for offer := range tx.Nodes(txn.Created, "NFTokenOffer") {
		p := NFTOfferCreated{
			OfferID:     offer.ID(),
			NFTID:       offer.Hex("NFTokenID", 64),
			Owner:       offer.Text("Owner"),
			Destination: offer.OptionalText("Destination"),
			Amount:      amountOf(offer.AmountOrZero("Amount")),
			IsSellOffer: offer.Uint("Flags")&nftSellOffer != 0,
			Expiration:  offer.OptionalTime("Expiration"),
			Origin:      originOf(tx),
		}
		// Only the transaction of a bid names the NFT's holder. The entry does not.
		holder := rules.Value(tx.OptionalText("Owner"))
		out.Emit(&p, rules.Roles{Receiver: rules.Value(p.Destination)}, p.Owner, holder, txn.EmbeddedIssuer(p.NFTID), p.Amount.issuedBy())
	}
}

func findNFTSale(tx *txn.Tx, out *rules.Emitter) {
	if !tx.Did("NFTokenAcceptOffer") {
		return
	}
	sell, buy := acceptedOffer(tx, "NFTokenSellOffer"), acceptedOffer(tx, "NFTokenBuyOffer")
	if sell == nil && buy == nil {
		tx.Fail("the transaction names no offer")
		return
	}
	p := NFTOfferAccepted{Buyer: tx.Actor(), Seller: tx.Actor(), Origin: originOf(tx)}
	named, paid := sell, buy
	if sell != nil {
		p.Seller = sell.Text("Owner")
	} else {
		named = buy
	}
	if buy != nil {
		p.Buyer = buy.Text("Owner")
	} else {
		paid = sell
	}
	price := paid.AmountOrZero("Amount")
	p.OfferID, p.NFTID, p.Price = named.ID(), named.Hex("NFTokenID", 64), amountOf(price)
	if sell != nil && buy != nil {
		p.Broker = new(tx.Actor())
		if tx.Has("NFTokenBrokerFee") {
			p.BrokerFee = new(amountOf(tx.Amount("NFTokenBrokerFee")))
		}
	}
	p.Royalty = royalty(tx, &p, price)
	out.Emit(&p, rules.Roles{}, p.Buyer, p.Seller, rules.Value(p.Broker),
		txn.EmbeddedIssuer(p.NFTID), p.Price.issuedBy(), rules.Value(p.BrokerFee).issuedBy())
}

// royalty is read from the balances, since its rounding has changed with
// amendments. An issuer who buys or sells takes none.
func royalty(tx *txn.Tx, sale *NFTOfferAccepted, price txn.Amount) *Amount {
	issuer := txn.EmbeddedIssuer(sale.NFTID)
	if transferFee := txn.HexUint(sale.NFTID[4:8]); transferFee == 0 || issuer == sale.Buyer || issuer == sale.Seller {
		return nil
	}
	cut, brokerFee := price, tx.AmountOrZero("NFTokenBrokerFee").Value
	switch issuer {
	case price.IssuedBy(): // its own gain would include the token's transfer fees
		cut.Value = price.Value.Sub(brokerFee).Sub(tx.Gain(sale.Seller, price.Asset, nil))
	case rules.Value(sale.Broker):
		cut.Value = tx.Gain(issuer, price.Asset, nil).Sub(brokerFee)
	default:
		cut.Value = tx.Gain(issuer, price.Asset, nil)
	}
	if cut.Value.Sign() <= 0 {
		return nil
	}
	return new(amountOf(cut))
}

// acceptedOffer returns the offer that a successful sale names in a field.
func acceptedOffer(tx *txn.Tx, field string) *txn.Node {
	if !tx.Did("NFTokenAcceptOffer") || !tx.Has(field) {
		return nil
	}
	id := tx.Hex(field, 64)
	for offer := range tx.Nodes(txn.Deleted, "NFTokenOffer") {
		if offer.ID() == id {
			return offer
		}
	}
	tx.Fail("the accepted offer %s is not among the deleted entries", id)
	return nil
}

func findCancelledNFTOffers(tx *txn.Tx, out *rules.Emitter) {
	type group struct{ offers, owners []string }
	var (
		nfts      []string // in the order of their first offers
		groups    = map[string]group{}
		sell, buy = acceptedOffer(tx, "NFTokenSellOffer"), acceptedOffer(tx, "NFTokenBuyOffer")
	)
	for offer := range tx.Nodes(txn.Deleted, "NFTokenOffer") {
		if offer == sell || offer == buy {
			continue
		}
		nft := offer.Hex("NFTokenID", 64)
		g, known := groups[nft]
		if !known {
			nfts = append(nfts, nft)
		}
		groups[nft] = group{append(g.offers, offer.ID()), append(g.owners, offer.Text("Owner"))}
	}
	for _, nft := range nfts {
		p := NFTOfferCancelled{OfferIDs: groups[nft].offers, NFTID: nft, Account: tx.Actor(), Origin: originOf(tx)}
		out.Emit(&p, rules.Roles{Sender: p.Account}, append(groups[nft].owners, txn.EmbeddedIssuer(nft))...)
	}
}
