package xrplevents_test

import (
	"fmt"
	"strings"
	"testing"

	f "github.com/xrnotifyd/xrnotify/classifiers/internal/fixture"
)

// tokens lists the NFTs numbered first to last, but for one.
func tokens(first, last, except int) string {
	var list []string
	for n := first; n <= last; n++ {
		if n != except {
			list = append(list, fmt.Sprintf(`{"NFToken":{"NFTokenID":"$nft(%02X)$"}}`, n))
		}
	}
	return `"NFTokens":[` + strings.Join(list, ",") + `]`
}

func nftOffer(id byte, nft, owner, fields string) string {
	return f.Deleted("NFTokenOffer", id, fmt.Sprintf(`"NFTokenID":"$nft(%s)$","Owner":%q%s`, nft, owner, fields), "")
}

func TestAMintIsFoundInItsPages(t *testing.T) {
	run(t, []f.Case{{
		Name: "the 33rd mint splits a page, with no nftoken_id",
		Tx: f.Tx{Type: "NFTokenMint", Fields: `"Issuer":"$gate","NFTokenTaxon":3,"URI":"697066733a"`, Nodes: []string{
			f.Created("NFTokenPage", 1, tokens(0, 15, -1)),
			f.Modified("NFTokenPage", 2, tokens(16, 32, -1), tokens(0, 32, 20)),
			f.Modified("NFTokenPage", 3, tokens(40, 50, -1), `"NextPageMin":"$id(02)$"`),
		}},
		Want: one("nft.minted", `"nft_id":"$nft(14)$","issuer":"$gate","owner":"$alice","uri":"697066733A","uri_decoded":"ipfs:",
			"taxon":3,"flags":8,"transfer_fee":500,"sequence":20`, "> $alice $gate"),
	}, {
		Name: "a mint with a free sell offer",
		Tx: f.Tx{Type: "NFTokenMint", Nodes: []string{
			f.Created("NFTokenOffer", 1, `"NFTokenID":"$nft(01)$","Owner":"$alice","Flags":1,"Destination":"$bob","Expiration":0`),
			f.Created("NFTokenPage", 2, tokens(1, 1, -1)),
		}},
		Want: []f.Want{{Type: "nft.minted", Payload: `"uri":null,"uri_decoded":null`}, {
			Type:    "nft.offer_created",
			Payload: `"offer_id":"$id(01)$","amount":"0","is_sell_offer":true,"destination":"$bob","expiration":"2000-01-01T00:00:00Z"`,
			Routing: ">$bob $alice $bob $gate",
		}},
	}, {
		Name: "no pages, but the server's own id",
		Tx:   f.Tx{Type: "NFTokenMint", Meta: `"nftoken_id":"$nft(05)$"`},
		Want: one("nft.minted", `"nft_id":"$nft(05)$"`, ""),
	}, {
		Name: "no trace of the token", Tx: f.Tx{Type: "NFTokenMint"}, Error: "0 new tokens",
	}})
}

func TestNFTOffersAreReadFromTheDeletedEntries(t *testing.T) {
	run(t, []f.Case{{
		Name: "a burn by the issuer removes offers",
		Tx: f.Tx{Type: "NFTokenBurn", Fields: `"Account":"$gate","Owner":"$bob","NFTokenID":"$nft(01)$"`, Nodes: []string{
			nftOffer(2, "01", "$carol", ""), nftOffer(1, "01", "$bob", ""),
		}},
		Want: []f.Want{
			{Type: "nft.burned", Payload: `"nft_id":"$nft(01)$","owner":"$bob","issuer":"$gate"`, Routing: "> $bob $gate"},
			{Type: "nft.offer_cancelled", Payload: `"offer_id":["$id(01)$","$id(02)$"],"account":"$gate"`, Routing: "$gate> $bob $carol $gate"},
		},
	}, {
		Name: "a brokered sale",
		Tx: f.Tx{
			Type: "NFTokenAcceptOffer", Fields: `"NFTokenSellOffer":"$id(02)$","NFTokenBuyOffer":"$id(01)$","NFTokenBrokerFee":` + f.USD("1", "$bank"),
			Nodes: []string{nftOffer(1, "01", "$bob", `,"Amount":`+f.USD("10", "$bank")), nftOffer(2, "01", "$carol", `,"Amount":`+f.USD("8", "$bank"))},
		},
		Want: one("nft.offer_accepted", `"offer_id":"$id(02)$","buyer":"$bob","seller":"$carol","broker":"$alice","price":`+
			f.USD("10", "$bank")+`,"broker_fee":`+f.USD("1", "$bank"), "> $alice $bob $carol $gate $bank"),
	}, {
		Name: "a buy offer accepted",
		Tx:   f.Tx{Type: "NFTokenAcceptOffer", Fields: `"NFTokenBuyOffer":"$id(01)$"`, Nodes: []string{nftOffer(1, "01", "$bob", `,"Amount":"9"`)}},
		Want: one("nft.offer_accepted", `"offer_id":"$id(01)$","buyer":"$bob","seller":"$alice","price":"9","broker":null,"broker_fee":null`, ""),
	}, {
		Name: "an expired offer is cancelled, not accepted",
		Tx:   f.Tx{Type: "NFTokenAcceptOffer", Result: "tecEXPIRED", Fields: `"NFTokenSellOffer":"$id(01)$"`, Nodes: []string{nftOffer(1, "01", "$bob", "")}},
		Want: one("nft.offer_cancelled", `"offer_id":["$id(01)$"]`, ""),
	}, {
		Name: "one event for each NFT, by first offer",
		Tx:   f.Tx{Type: "NFTokenCancelOffer", Nodes: []string{nftOffer(1, "09", "$bob", ""), nftOffer(2, "03", "$bob", ""), nftOffer(3, "09", "$bob", "")}},
		Want: []f.Want{
			{Type: "nft.offer_cancelled:0", Payload: `"nft_id":"$nft(09)$","offer_id":["$id(01)$","$id(03)$"]`},
			{Type: "nft.offer_cancelled:1", Payload: `"nft_id":"$nft(03)$"`},
		},
	}})
}

func TestABidInvolvesTheHolder(t *testing.T) {
	run(t, []f.Case{{
		Name: "a bid",
		Tx:   f.Tx{Type: "NFTokenCreateOffer", Fields: `"Owner":"$bob"`, Nodes: []string{f.Created("NFTokenOffer", 1, `"NFTokenID":"$nft(01)$","Owner":"$alice","Amount":"5"`)}},
		Want: one("nft.offer_created", `"owner":"$alice"`, "> $alice $bob $gate"),
	}})
}

func TestARoyaltyIsWhatReachedTheIssuerAsIssuer(t *testing.T) {
	const direct = `"NFTokenSellOffer":"$id(01)$"`
	sale := func(fields, price string, nodes ...string) f.Tx {
		return f.Tx{Type: "NFTokenAcceptOffer", Fields: fields, Nodes: append(nodes, nftOffer(1, "01", "$bob", `,"Amount":`+price))}
	}
	run(t, []f.Case{
		{Name: "in XRP", Tx: sale(direct, `"1000"`, f.XRP(5, "$gate", 10, 15)), Want: one("nft.offer_accepted", `"royalty":"5"`, "")},
		{Name: "to the buyer", Tx: sale(direct+`,"Account":"$gate"`, `"1000"`, f.XRP(5, "$gate", 2000, 988)), Want: one("nft.offer_accepted", `"royalty":null`, "")},
		{
			Name: "to the broker", Want: one("nft.offer_accepted", `"royalty":"5"`, ""),
			Tx: sale(direct+`,"Account":"$gate","NFTokenBuyOffer":"$id(02)$","NFTokenBrokerFee":"100"`, `"1000"`,
				nftOffer(2, "01", "$carol", `,"Amount":"1100"`), f.XRP(5, "$gate", 20, 113)),
		},
		{
			Name: "in the issuer's own token, which has a transfer fee", Want: one("nft.offer_accepted", `"royalty":`+f.USD("5", "$gate"), ""),
			Tx: sale(direct, f.USD("1000", "$gate"), f.Dollars(5, "$alice", "$gate", "2000", "990"), f.Dollars(6, "$bob", "$gate", "0", "995")),
		},
	})
}
