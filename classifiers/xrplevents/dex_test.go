package xrplevents_test

import (
	"fmt"
	"testing"

	f "github.com/xrnotifyd/xrnotify/classifiers/internal/fixture"
)

func offer(owner string, sequence int, dollars, drops string) string {
	return fmt.Sprintf(`"Account":%q,"Sequence":%d,%s`, owner, sequence, sides(dollars, drops))
}

func sides(dollars, drops string) string {
	return fmt.Sprintf(`"TakerGets":%s,"TakerPays":%q`, f.USD(dollars, "$gate"), drops)
}

func TestTradesAreReadFromOffersAndBalances(t *testing.T) {
	buy := `"TakerPays":` + f.USD("10", "$gate") + `,"TakerGets":"1000"`
	run(t, []f.Case{{
		Name: "an offer that trades and rests",
		Tx: f.Tx{Type: "OfferCreate", Fields: buy + `,"Flags":589824,"Expiration":758643800`, Nodes: []string{
			f.Modified("Offer", 1, offer("$carol", 4, "2", "200"), sides("3", "300")),
			f.Deleted("Offer", 2, offer("$bob", 3, "1e-15", "0"), sides("2.000000000000001", "200")),
			f.Created("Offer", 3, `"Account":"$alice","Sequence":7,"TakerGets":"700"`),
			f.XRP(4, "$alice", 5000, 4688), f.Dollars(5, "$gate", "$alice", "0", "-3"),
		}},
		Want: []f.Want{{
			Type: "dex.offer_created",
			Payload: `"offer_id":7,"sold":"300","remaining":"700","is_passive":true,"is_sell":true,"is_fill_or_kill":false,
				"is_immediate_or_cancel":false,"expiration":"2024-01-15T14:23:20Z","bought":` + f.USD("3", "$gate"),
			Routing: "$alice> $alice $gate",
		}, {
			Type: "dex.offer_filled", // with a dust remainder
			Payload: `"offer_id":3,"taker":"$alice","taker_pays_actual":"200","fill_amount":` + f.USD("2", "$gate") +
				`,"remaining":` + f.USD("0.000000000000001", "$gate"),
			Routing: "$bob> $alice $bob $gate",
		}, {
			Type: "dex.offer_partial", Payload: `"offer_id":4,"fill_percent":33.3333,"taker_gets_actual":` + f.USD("1", "$gate"),
		}},
	}, {
		Name: "an issuer buys back its token, and a delegate pays the fee",
		Tx: f.Tx{Type: "OfferCreate", Fields: buy + `,"Account":"$gate","Delegate":"$bank"`, Nodes: []string{
			f.XRP(1, "$gate", 5000, 4000), f.XRP(2, "$bank", 50, 38), f.Dollars(3, "$bob", "$gate", "4", "0"), f.Dollars(4, "$carol", "$gate", "6", "0"),
		}},
		Want: one("dex.offer_created", `"sold":"1000","remaining":null,"bought":`+f.USD("10", "$gate"), ""),
	}, {
		Name: "a trade lost in the rounding of one side",
		Tx:   f.Tx{Type: "Novel", Nodes: []string{f.Modified("Offer", 1, offer("$bob", 3, "1e20", "99"), `"TakerPays":"100"`)}},
		Want: one("dex.offer_partial", `"taker_pays_actual":"1","fill_percent":0,"taker_gets_actual":`+f.USD("0", "$gate"), ""),
	}})
}

func TestAnOfferThatLeavesUntradedHasItsReason(t *testing.T) {
	gone := func(id byte, owner, fields string) string {
		return f.Deleted("Offer", id, offer(owner, 3, "1", "1")+fields, "")
	}
	replace := sides("1", "1") + `,"OfferSequence":3`
	run(t, []f.Case{{
		Name: "cancelled",
		Tx:   f.Tx{Type: "OfferCancel", Fields: `"OfferSequence":3`, Nodes: []string{gone(1, "$alice", `,"Expiration":1`)}},
		Want: one("dex.offer_cancelled", `"offer_id":3,"reason":"cancelled"`, "$alice> $alice"),
	}, {
		Name: "an OfferCancel that deletes nothing",
		Tx:   f.Tx{Type: "OfferCancel", Fields: `"OfferSequence":3`, Nodes: []string{f.XRP(1, "$alice", 50, 38)}},
	}, {
		Name: "replaced, beside others' offers of the same number",
		Tx: f.Tx{Type: "OfferCreate", Fields: replace, Nodes: []string{
			gone(3, "$carol", `,"Expiration":758643788`), gone(2, "$bob", `,"Expiration":758643787`), gone(1, "$alice", ""),
		}},
		Want: []f.Want{
			{Type: "dex.offer_created", Payload: `"bought":"0"`},
			{Type: "dex.offer_cancelled:0", Payload: `"reason":"replaced"`},
			{Type: "dex.offer_cancelled:1", Payload: `"reason":"expired"`},
			{Type: "dex.offer_cancelled:2", Payload: `"reason":"removed"`},
		},
	}, {
		Name: "swept by a killed offer",
		Tx:   f.Tx{Type: "OfferCreate", Result: "tecKILLED", Fields: replace, Nodes: []string{gone(1, "$alice", "")}},
		Want: one("dex.offer_cancelled", `"reason":"removed"`, ""),
	}})
}
