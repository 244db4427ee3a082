package economy

import (
	"fmt"
	"strings"
)

const (
	transferable = 8
	mutable      = 16
	sellOffer    = 1
)

type nft struct {
	NFToken struct{ NFTokenID, URI string }
}

// collectible is an NFT, alone on its holder's page.
type collectible struct {
	nft
	economy *Economy
	page    *entry
}

func (c *collectible) hold(d *draft, owner string) {
	c.page = d.create(owner, "NFTokenPage", accountID(owner)+strings.Repeat("F", 24), fields{NFTokens: []nft{c.nft}})
}

func (c *collectible) mint(artist string, flags uint32) Transaction {
	e := c.economy
	taxon := e.random.Uint32N(100)
	c.NFToken.URI = e.someURI()
	d := e.begin("NFTokenMint", instruction{Account: artist, Flags: flags, NFTokenTaxon: &taxon, URI: c.NFToken.URI})
	issuer := d.edit(e.account(artist))
	if issuer.MintedNFTokens == 0 {
		issuer.FirstNFTokenSequence = d.Sequence
	}
	serial := issuer.FirstNFTokenSequence + issuer.MintedNFTokens
	issuer.MintedNFTokens++
	c.NFToken.NFTokenID = fmt.Sprintf("%04X0000%s%08X%08X", flags, accountID(artist), taxon^(384160001*serial+2459), serial)
	c.hold(d, artist)
	return d.finish()
}

func (c *collectible) burn(owner string) Transaction {
	d := c.economy.begin("NFTokenBurn", instruction{Account: owner, NFTokenID: c.NFToken.NFTokenID})
	d.remove(owner, c.page)
	return d.finish()
}

func (e *Economy) someURI() string { return fmt.Sprintf("%X", "ipfs://simulated/"+e.FreshHash()[:16]) }

// mutableNFT: a token is minted, given another URI and burnt.
func (e *Economy) mutableNFT() []step {
	artist, _ := e.pair()
	art := &collectible{economy: e}
	modify := func() Transaction {
		art.NFToken.URI = e.someURI()
		d := e.begin("NFTokenModify", instruction{Account: artist, NFTokenID: art.NFToken.NFTokenID, URI: art.NFToken.URI})
		d.edit(art.page).NFTokens = []nft{art.nft}
		return d.finish()
	}
	return []step{func() Transaction { return art.mint(artist, mutable) }, modify, func() Transaction { return art.burn(artist) }}
}

// nftSale: a token is minted, offered, withdrawn, offered again, sold and burnt.
func (e *Economy) nftSale() []step {
	artist, collector := e.pair()
	var offer *entry
	art := &collectible{economy: e}

	mint := func() Transaction { return art.mint(artist, transferable) }
	list := func() Transaction {
		d := e.begin("NFTokenCreateOffer", instruction{Account: artist, Flags: sellOffer, NFTokenID: art.NFToken.NFTokenID, Amount: e.someXRP()})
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
		d.remove(artist, art.page)
		art.hold(d, collector)
		return d.finish()
	}
	burn := func() Transaction { return art.burn(collector) }
	return []step{mint, list, withdraw, list, buy, burn}
}
