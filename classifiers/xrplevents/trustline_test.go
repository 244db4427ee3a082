package xrplevents_test

import (
	"testing"

	f "github.com/xrnotifyd/xrnotify/classifiers/internal/fixture"
)

func touchLine(transactionType, final, previous string) f.Tx {
	return f.Tx{Type: transactionType, Nodes: []string{f.Modified("RippleState", 1, final, previous)}}
}

func TestTheHolderIsTheSideWithTheFirstSign(t *testing.T) {
	var cases []f.Case
	for _, c := range []struct{ name, final, previous, holder string }{
		{"balance", f.LineFields("$alice", "9", "$bob", "0", "-1", 0), f.LineBalance("1"), "$bob"},
		{"earlier balance", f.LineFields("$alice", "9", "$bob", "0", "0", 0), f.LineBalance("-1"), "$bob"},
		{"limit", f.LineFields("$alice", "0", "$bob", "9", "0", 0), `"LowLimit":` + f.USD("5", "$alice"), "$bob"},
		{"earlier limit", f.LineFields("$alice", "0", "$bob", "0", "0", 0x800000), `"HighLimit":` + f.USD("5", "$bob"), "$bob"},
		{"authorized by the other", f.LineFields("$alice", "0", "$bob", "0", "0", 0x40000), "", "$bob"},
		{"once frozen by the other", f.LineFields("$alice", "0", "$bob", "0", "0", 0), `"Flags":4194304`, "$bob"},
		{"actor", f.LineFields("$bob", "9", "$alice", "9", "0", 0), "", "$alice"},
		{"low side", f.LineFields("$bob", "9", "$carol", "9", "0", 0), "", "$bob"},
	} {
		cases = append(cases, f.Case{
			Name: c.name, Tx: touchLine("TrustSet", c.final, c.previous), Want: one("trustline.modified", `"account":"`+c.holder+`"`, ""),
		})
	}
	run(t, cases)
}

func TestTrustLinesAreShownFromTheHoldersSide(t *testing.T) {
	run(t, []f.Case{{
		Name: "created",
		Tx:   f.Tx{Type: "TrustSet", Nodes: []string{f.Created("RippleState", 1, f.LineFields("$gate", "0", "$alice", "1e3", "0", 0x220000))}},
		Want: one("trustline.created", `"account":"$alice","issuer":"$gate","currency":"USD","limit":"1000","balance":"0",
			"no_ripple":true,"freeze":false,"authorized":false`, "$alice> $alice $gate"),
	}, {
		Name: "frozen by another kind of transaction",
		Tx:   touchLine("Novel", f.LineFields("$gate", "0", "$bob", "9", "-2.50", 0x440000), `"Flags":2359296`),
		Want: one("trustline.modified", `"account":"$bob","balance":"2.5","freeze":true,"authorized":true,"no_ripple":false,
			"previous_freeze":false,"previous_no_ripple":true,"previous_limit":"9"`, ""),
	}, {
		Name: "only its balance and reserve moved",
		Tx:   touchLine("Clawback", f.LineFields("$gate", "0", "$bob", "9", "-1", 0x20000), f.LineBalance("0")+`,"Flags":0`),
	}, {
		Name: "deleted by a failure",
		Tx: f.Tx{Type: "AMMDelete", Result: "tecINCOMPLETE", Nodes: []string{
			f.Deleted("RippleState", 1, f.LineFields("$gate", "0", "$bob", "9", "0", 0), ""),
		}},
		Want: one("trustline.deleted", `"account":"$bob","issuer":"$gate","final_balance":"0"`, ""),
	}})
}

func TestADeepFreezeIsTheIssuers(t *testing.T) {
	line := func(flags uint32) string { return f.LineFields("$bob", "9", "$gate", "0", "1", flags) }
	run(t, []f.Case{
		{Name: "set", Tx: touchLine("TrustSet", line(0x4800000), `"Flags":0`), Want: one("trustline.modified", `"deep_freeze":true,"previous_deep_freeze":false`, "")},
		{Name: "cleared", Tx: touchLine("TrustSet", line(0x2400000), `"Flags":75497472`), Want: one("trustline.modified", `"deep_freeze":false,"previous_deep_freeze":true`, "")},
	})
}
