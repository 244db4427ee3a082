package economy

import (
	"fmt"
	"strings"
)

const (
	transferable = 8
	sellOffer    = 1
)

type nft struct {
	NFToken struct{ NFTokenID, URI string }
}

// nftSale: a token is minted, offered, withdrawn, offered again, sold and burnt.
func (e *Economy) nftSale() []step {
	artist, collector := e.pair()
	var token nft
	var page, offer *entry

	hold := func(d *draft, owner string) {
		page = d.create(owner, "NFTokenPage", accountID(owner)+strings.Repeat("F", 24), fields{NFTokens: []nft{token}})
	}
	mint := func() Transaction {
		taxon := e.random.Uint32N(100)
		uri := fmt.Sprintf("%X", "ipfs://simulated/"+e.FreshHash()[:16])
		d := e.begin("NFTokenMint", instruction{Account: artist, Flags: transferable, NFTokenTaxon: &taxon, URI: uri})
		issuer := d.edit(e.account(artist))
		if issuer.MintedNFTokens == 0 {
			issuer.FirstNFTokenSequence = d.Sequence
		}
		serial := issuer.FirstNFTokenSequence + issuer.MintedNFTokens
		issuer.MintedNFTokens++
		token.NFToken.NFTokenID = fmt.Sprintf("%04X0000%s%08X%08X", transferable, accountID(artist), taxon^(384160001*serial+2459), serial)
		token.NFToken.URI = uri
		hold(d, artist)
		return d.finish()
	}
	list := func() Transaction {
		d := e.begin("NFTokenCreateOffer", instruction{Account: artist, Flags: sellOffer, NFTokenID: token.NFToken.NFTokenID, Amount: e.someXRP()})
		offer = d.create(artist, "NFTokenOffer", e.FreshHash(), fields{Owner: artist, Flags: new(d.Flags), NFTokenID: d.NFTokenID, Amount: d.Amount})
		return d.finish()
	}
	withdraw := func() Transaction {
		d := e.begin("NFTokenCancelOffer", instruction{Account: artist, NFTokenOffers: []string{offer.key}})
		d.remove(artist, offer)
		return d.finish()
	}
	buy := func() Transaction {
		d := e.begin("NFTokenAcceptOffer", instruction{Account: collector, NFTokenSellOffer: offer.key})
		d.move(collector, artist, offer.fields.Amount)
		d.remove(artist, offer)
		d.remove(artist, page)
		hold(d, collector)
		return d.finish()
	}
	burn := func() Transaction {
		d := e.begin("NFTokenBurn", instruction{Account: collector, NFTokenID: token.NFToken.NFTokenID})
		d.remove(collector, page)
		return d.finish()
	}
	return []step{mint, list, withdraw, list, buy, burn}
}
