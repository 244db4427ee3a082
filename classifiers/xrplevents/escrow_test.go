package xrplevents_test

import (
	"testing"

	f "github.com/xrnotifyd/xrnotify/classifiers/internal/fixture"
)

func TestAnEscrowNamesItsDestinationWhoeverEndsIt(t *testing.T) {
	const parties = `"Account":"$alice","Destination":"$bob",`
	end := func(transactionType, fields string, nodes ...string) f.Tx {
		return f.Tx{Type: transactionType, Fields: `"Account":"$carol"`, Nodes: append(nodes, f.Deleted("Escrow", 9, parties+fields, ""))}
	}
	const rate = `"TransferRate":1250000000,"Amount":`
	run(t, []f.Case{{
		Name: "created, with a tag of 0 that the entry drops",
		Tx: f.Tx{Type: "EscrowCreate", Fields: `"DestinationTag":0`, Nodes: []string{
			f.Created("Escrow", 9, parties+`"Amount":"50","FinishAfter":60,"Condition":"a0"`),
		}},
		Want: one("escrow.created", `"escrow_id":"$id(09)$","amount":"50","destination_tag":0,"source_tag":null,"sequence":7,
			"finish_after":"2000-01-01T00:01:00Z","cancel_after":null,"condition":"A0"`, "$alice>$bob#0 $alice $bob"),
	}, {
		Name: "finished by a third party",
		Tx:   end("EscrowFinish", `"Amount":"50","DestinationTag":4`),
		Want: one("escrow.finished", `"account":"$carol","owner":"$alice","destination":"$bob","amount":"50"`, "$carol>$bob#4 $alice $bob $carol"),
	}, {
		Name: "a token, less the transfer fee",
		Tx:   end("EscrowFinish", rate+f.USD("100", "$gate"), f.Dollars(1, "$bob", "$gate", "1", "81")),
		Want: one("escrow.finished", `"amount":`+f.USD("80", "$gate"), ""),
	}, {
		Name: "a first MPT credit, less the transfer fee",
		Tx: end("EscrowFinish", rate+f.MPT("100"), f.Holding(1, "$alice", `"MPTAmount":"80"`, `"LockedAmount":"100"`),
			f.Holding(2, "$bob", `"MPTAmount":"80"`, ""), f.Outstanding(3, "180", "160")),
		Want: one("escrow.finished", `"amount":`+f.MPT("80"), "$carol>$bob $alice $bob $carol $gate"),
	}, {
		Name: "paid to the issuer, with no fee",
		Tx:   end("EscrowFinish", rate+f.USD("100", "$bob")),
		Want: one("escrow.finished", `"amount":`+f.USD("100", "$bob"), ""),
	}, {
		Name: "dust that moves no balance", Tx: end("EscrowFinish", rate+f.USD("0.00001", "$gate")),
		Want: one("escrow.finished", `"amount":`+f.USD("0", "$gate"), ""),
	}, {
		Name: "a fee, and a balance that fell",
		Tx:   end("EscrowFinish", rate+f.USD("100", "$gate"), f.Dollars(1, "$bob", "$gate", "81", "1")), Error: "what reached $bob",
	}, {
		Name: "cancelled", Tx: end("EscrowCancel", rate+f.MPT("100")), Want: one("escrow.cancelled", `"amount":`+f.MPT("100"), ""),
	}})
}

func TestACashedCheckReportsWhatArrived(t *testing.T) {
	const check = `"Account":"$alice","Destination":"$bob","SendMax":"500"`
	end := func(transactionType, fields, meta string) f.Tx {
		return f.Tx{Type: transactionType, Fields: `"Account":"$bob"` + fields, Meta: meta, Nodes: []string{
			f.XRP(1, "$bob", 100, 388), f.Deleted("Check", 9, check+`,"DestinationTag":4`, ""),
		}}
	}
	run(t, []f.Case{{
		Name: "created",
		Tx:   f.Tx{Type: "CheckCreate", Fields: `"SourceTag":0`, Nodes: []string{f.Created("Check", 9, check)}},
		Want: one("check.created", `"check_id":"$id(09)$","send_max":"500","source_tag":0,"destination_tag":null,"expiration":null`, "$alice>$bob $alice $bob"),
	}, {
		Name: "above its floor",
		Tx:   end("CheckCash", `,"DeliverMin":"1"`, `"delivered_amount":"300"`),
		Want: one("check.cashed", `"account":"$bob","sender":"$alice","amount":"300","send_max":"500"`, "$alice>$bob#4 $alice $bob"),
	},
		{Name: "exactly", Tx: end("CheckCash", `,"Amount":"300"`, ""), Want: one("check.cashed", `"amount":"300"`, "")},
		{Name: "with no delivered amount", Tx: end("CheckCash", `,"DeliverMin":"1"`, ""), Want: one("check.cashed", `"amount":"300"`, "")},
		{Name: "cancelled", Tx: end("CheckCancel", "", ""), Want: one("check.cancelled", `"receiver":"$bob","destination_tag":4`, "")},
	})
}
