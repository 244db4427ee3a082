package xrplevents_test

import (
	"encoding/hex"
	"strings"
	"testing"

	f "github.com/xrnotifyd/xrnotify/classifiers/internal/fixture"
)

func TestACurrencyIsNamedOnlyIfItCannotPassForXRP(t *testing.T) {
	var cases []f.Case
	for text, name := range map[string]string{
		"RLUSD": `"RLUSD"`, "XRPaynet": `"XRPaynet"`, "人民币": `"人民币"`,
		"XRP": "null", "xrp": "null", " X R P ": "null", "\u0425R\u0420": "null", "ＸＲＰ": "null", "X\u0301RP": "null",
		"X\u200bRP": "null", "\x03pool": "null", "\xff\xfe": "null", "a\x00b": "null", "": "null",
	} {
		code := hex.EncodeToString([]byte(text + strings.Repeat("\x00", 20-len(text))))
		cases = append(cases, f.Case{
			Name: code,
			Tx:   pay(`"Amount":{"currency":"`+code+`","issuer":"$gate","value":"1"}`, ""),
			Want: one("payment.issued", `"currency":"`+strings.ToUpper(code)+`","currency_name":`+name, ""),
		})
	}
	run(t, cases)
}
