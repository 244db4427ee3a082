package activity

import (
	"cmp"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/rules"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
)

// TypeNFTModified has an [NFTModified] as its payload. The wildcard nft.* does
// not include it.
const TypeNFTModified = "nft.modified"

// NFTModified is an NFT that was given a new URI.
type NFTModified struct {
	NFTID string `json:"nft_id" form:"id"`
	// Owner holds the NFT, whoever changed it.
	Owner  string `json:"owner"`
	Issuer string `json:"issuer"`
	// URI is in hex, and nil if it was removed; URIDecoded is nil unless it is text.
	URI        *string `json:"uri"`
	URIDecoded *string `json:"uri_decoded"`
	xrplevents.Origin
}

func nftRule() rules.Rule {
	return rules.Rule{
		Type:        TypeNFTModified,
		Description: "An NFT's URI was changed.",
		Traits:      rules.OnDemand,
		Sample:      NFTModified{rules.SampleID, rules.SampleReceiver, rules.SampleIssuer, new("697066733A2F2F"), new("ipfs://"), sampleOrigin("NFTokenModify")},
		Find:        findModifiedNFT,
	}
}

func findModifiedNFT(tx *txn.Tx, out *rules.Emitter) {
	if !tx.Did("NFTokenModify") {
		return
	}
	p := NFTModified{NFTID: tx.Hex("NFTokenID", 64), Owner: cmp.Or(rules.Value(tx.OptionalText("Owner")), tx.Actor()), Origin: originOf(tx)}
	p.Issuer = txn.EmbeddedIssuer(p.NFTID)
	p.URI, p.URIDecoded = tx.Value.Get("URI").Blob()
	out.Emit(&p, rules.Roles{}, p.Owner, p.Issuer)
}
