package xrplevents_test

import (
	"testing"

	f "github.com/xrnotifyd/xrnotify/classifiers/internal/fixture"
)

const partial = `"Flags":131072,`

func pay(fields, meta string, nodes ...string) f.Tx {
	return f.Tx{Type: "Payment", Fields: fields + `,"Destination":"$bob"`, Meta: meta, Nodes: nodes}
}

func early(tx f.Tx) f.Tx {
	tx.Ledger = 4594094
	return tx
}

func one(eventType, payload, routing string) []f.Want {
	return []f.Want{{Type: eventType, Payload: payload, Routing: routing}}
}

func TestAPaymentReportsWhatArrived(t *testing.T) {
	run(t, []f.Case{{
		Name: "XRP with every field",
		Tx:   pay(`"Amount":"1500000","DestinationTag":0,"SourceTag":4294967295,"InvoiceID":"$id(0a)$","Sequence":0,"TicketSequence":9`, ""),
		Want: one("payment.xrp", `"sender":"$alice","receiver":"$bob","amount":"1500000","delivered_amount":"1500000",
			"requested_amount":"1500000","partial":false,"amount_xrp":"1.500000","fee":"12","sequence":9,"destination_tag":0,
			"source_tag":4294967295,"invoice_id":"$id(0A)$","tx_type":"Payment","ledger_index":80000000,"memos":[]`, "$alice>$bob#0 $alice $bob"),
	}, {
		Name: "partial, stating 1000 USD and delivering 0.001",
		Tx:   pay(partial+`"Amount":`+f.USD("1000", "$gate"), `"DeliveredAmount":`+f.USD("1e-3", "$gate")),
		Want: one("payment.issued", `"amount":"0.001","delivered_amount":"0.001","value":"0.001","requested_amount":"1000","partial":true,
			"amount_xrp":null,"currency":"USD","currency_name":null,"issuer":"$gate","issuers":["$gate"],"mpt_issuance_id":null`, "$alice>$bob $alice $bob $gate"),
	}, {
		Name: "the partial flag alone does not make it partial",
		Tx:   pay(partial+`"Amount":"5"`, ""),
		Want: one("payment.xrp", `"amount":"5","partial":false,"amount_xrp":"0.000005"`, ""),
	}, {
		Name: "delivered_amount unavailable on a plain payment",
		Tx:   early(pay(`"Amount":"700"`, `"delivered_amount":"unavailable"`)),
		Want: one("payment.xrp", `"amount":"700","partial":false`, ""),
	}, {
		Name: "API v2, with only DeliverMax",
		Tx:   pay(`"DeliverMax":"100000000000000000"`, ""),
		Want: one("payment.xrp", `"amount":"100000000000000000","amount_xrp":"100000000000.000000"`, ""),
	}, {
		Name: "an early partial payment of XRP",
		Tx:   early(pay(partial+`"Amount":"9000"`, `"delivered_amount":"unavailable"`, f.XRP(1, "$bob", 100, 103))),
		Want: one("payment.xrp", `"amount":"3","partial":true`, ""),
	}, {
		Name: "an early partial payment of a token",
		Tx: early(pay(partial+`"Amount":`+f.USD("1000", "$gate"), "",
			f.Dollars(1, "$gate", "$bob", "-1", "-1.25"), f.Dollars(2, "$alice", "$gate", "5", "4.75"))),
		Want: one("payment.issued", `"amount":"0.25","partial":true`, ""),
	}, {
		Name: "an early conversion leaves out what was spent",
		Tx: early(pay(partial+`"Account":"$bob","Amount":`+f.USD("1000", "$bob"), "",
			f.Dollars(1, "$bob", "$gate", "0", "2"), f.Dollars(2, "$bob", "$bank", "5", "3"))),
		Want: one("payment.issued", `"amount":"2","issuers":["$gate"]`, "> $bob $gate"),
	}, {
		Name: "a negative delivery is reported as the ledger has it",
		Tx:   pay(partial+`"Account":"$bob","Amount":"1"`, `"DeliveredAmount":"-1"`),
		Want: one("payment.xrp", `"amount":"-1","amount_xrp":"-0.000001","partial":true`, "> $bob"),
	}, {
		Name: "an MPT amount above 2^53",
		Tx:   pay(`"Amount":`+f.MPT("9223372036854775807"), ""),
		Want: one("payment.issued", `"amount":"9223372036854775807","currency":null,"issuer":"$gate","issuers":["$gate"],"mpt_issuance_id":"$mpt"`,
			"$alice>$bob $alice $bob $gate"),
	}, {
		Name: "a partial MPT payment whose delivered_amount repeats the ceiling",
		Tx: pay(partial+`"Amount":`+f.MPT("1000"), `"delivered_amount":`+f.MPT("1000"),
			f.Holding(1, "$alice", `"MPTAmount":"90"`, `"MPTAmount":"100"`), f.Holding(2, "$bob", `"MPTAmount":"8"`, ""), f.Outstanding(3, "100", "98")),
		Want: one("payment.issued", `"amount":"8","requested_amount":"1000","partial":true`, ""),
	}, {
		Name: "any issuer that the receiver trusts",
		Tx: pay(`"Amount":`+f.USD("3", "$bob"), "",
			f.Dollars(1, "$bob", "$gate", "0", "1"), f.Dollars(2, "$bob", "$carol", "-5", "-3")),
		Want: one("payment.issued", `"issuer":"$bob","issuers":["$gate"]`, "$alice>$bob $alice $bob $gate"),
	}, {
		Name: "a token returned to its issuer",
		Tx:   pay(`"Amount":`+f.USD("3", "$bob"), "", f.Dollars(1, "$alice", "$bob", "5", "2")),
		Want: one("payment.issued", `"issuers":["$bob"]`, ""),
	}, {
		Name: "a failed payment",
		Tx:   f.Tx{Type: "Payment", Fields: `"Amount":"5","Destination":"$bob"`, Result: "tecPATH_DRY"},
	}, {
		Name:  "a delivery in another asset",
		Tx:    pay(`"Amount":"5"`, `"DeliveredAmount":`+f.USD("5", "$gate")),
		Error: "not in the asset",
	}})
}

func TestMemosAreTextOnlyWhereTheirBytesAre(t *testing.T) {
	run(t, []f.Case{{
		Name: "text, bytes, nothing and rubbish",
		Tx:   pay(`"Amount":"5","Memos":[{"Memo":{"MemoType":"3c263e00","MemoData":"C328","MemoFormat":""}},{"Memo":{"MemoData":"zz"}}]`, ""),
		Want: one("payment.xrp", `"memos":[
			{"type":"3C263E00","type_text":"<&>\u0000","data":"C328","data_text":null,"format":"","format_text":null},
			{"type":null,"type_text":null,"data":"ZZ","data_text":null,"format":null,"format_text":null}]`, ""),
	}})
}

func TestACashedCheckSaysWhoseTokenArrived(t *testing.T) {
	cash := func(amount string, nodes ...string) f.Tx {
		check := f.Deleted("Check", 9, `"Account":"$bob","Destination":"$alice","SendMax":`+amount, "")
		return f.Tx{Type: "CheckCash", Fields: `"Amount":` + amount, Nodes: append(nodes, check)}
	}
	run(t, []f.Case{
		{Name: "XRP", Tx: cash(`"5"`), Want: one("check.cashed", `"issuers":null`, "")},
		{Name: "any issuer", Tx: cash(f.USD("87", "$alice"), f.Dollars(1, "$alice", "$bob", "-30", "57")), Want: one("check.cashed", `"issuers":["$bob"]`, "")},
	})
}
