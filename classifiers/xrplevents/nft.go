package xrplevents

import (
	"github.com/xrnotifyd/xrnotify/classifiers/internal/rules"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
)

// The types for the life of an NFT.
const (
	TypeNFTMinted = "nft.minted" // the payload is an [NFTMinted]
	TypeNFTBurned = "nft.burned" // the payload is an [NFTBurned]
)

// NFTMinted is a new NFT.
type NFTMinted struct {
	NFTID  string `json:"nft_id" form:"id"`
	Issuer string `json:"issuer"`
	// Owner is the minter, who may mint on the issuer's behalf.
	Owner string `json:"owner"`
	// URI is in hex; URIDecoded is nil unless its bytes are text.
	URI        *string `json:"uri"`
	URIDecoded *string `json:"uri_decoded"`
	Taxon      uint32  `json:"taxon"`
	Flags      uint32  `json:"flags"`
	// TransferFee is in thousandths of a percent.
	TransferFee uint32 `json:"transfer_fee"`
	// Sequence is the NFT's serial number with its issuer.
	Sequence uint32 `json:"sequence"`
	Origin
}

// NFTBurned is a destroyed NFT.
type NFTBurned struct {
	NFTID string `json:"nft_id" form:"id"`
	// Owner held the NFT, whoever burned it.
	Owner  string `json:"owner"`
	Issuer string `json:"issuer"`
	Origin
}

func nftRules() []rules.Rule {
	return []rules.Rule{{
		Type:        TypeNFTMinted,
		Description: "An NFT was minted.",
		Sample: NFTMinted{
			NFTID: rules.SampleID, Issuer: rules.SampleIssuer, Owner: rules.SampleIssuer,
			URI: new("697066733A2F2F"), URIDecoded: new("ipfs://"), Origin: sampleOrigin("NFTokenMint"),
		},
		Find: findMint,
	}, {
		Type:        TypeNFTBurned,
		Description: "An NFT was burned.",
		Sample:      NFTBurned{NFTID: rules.SampleID, Owner: rules.SampleSender, Issuer: rules.SampleIssuer, Origin: sampleOrigin("NFTokenBurn")},
		Find:        findBurn,
	}}
}

func findMint(tx *txn.Tx, out *rules.Emitter) {
	if !tx.Did("NFTokenMint") {
		return
	}
	id := mintedID(tx)
	p := NFTMinted{
		NFTID:       id,
		Issuer:      txn.EmbeddedIssuer(id),
		Owner:       tx.Actor(),
		Taxon:       tx.Uint("NFTokenTaxon"),
		Flags:       txn.HexUint(id[:4]),
		TransferFee: txn.HexUint(id[4:8]),
		Sequence:    txn.HexUint(id[56:]),
		Origin:      originOf(tx),
	}
	p.URI, p.URIDecoded = tx.Value.Get("URI").Blob()
	out.Emit(&p, rules.Roles{}, p.Issuer, p.Owner)
}

// mintedID finds the token that is new to the pages. They are pooled, because
// a mint into a full page moves half of its tokens to another.
func mintedID(tx *txn.Tx) string {
	gained := map[string]int{}
	count := func(page txn.Fields, step int) {
		for _, token := range page.Each("NFTokens", "NFToken") {
			gained[token.Hex("NFTokenID", 64)] += step
		}
	}
	for page := range tx.Nodes(txn.Touched, "NFTokenPage") {
		if page.Change != txn.Created {
			count(page.Before("NFTokens"), -1)
		}
		if page.Change != txn.Deleted {
			count(page.Fields, +1)
		}
	}
	var minted []string
	for id, n := range gained {
		if n > 0 {
			minted = append(minted, id)
		}
	}
	switch {
	case len(minted) == 1:
		return minted[0]
	case tx.Meta.Has("nftoken_id"): // only some servers add it
		return tx.Meta.Hex("nftoken_id", 64)
	}
	tx.Fail("the NFTokenPage entries show %d new tokens instead of one", len(minted))
	return rules.SampleID
}

func findBurn(tx *txn.Tx, out *rules.Emitter) {
	if !tx.Did("NFTokenBurn") {
		return
	}
	p := NFTBurned{NFTID: tx.Hex("NFTokenID", 64), Owner: tx.Actor(), Origin: originOf(tx)}
	if tx.Has("Owner") {
		p.Owner = tx.Text("Owner")
	}
	p.Issuer = txn.EmbeddedIssuer(p.NFTID)
	out.Emit(&p, rules.Roles{}, p.Owner, p.Issuer)
}
