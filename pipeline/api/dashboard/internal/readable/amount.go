package readable

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"regexp"
	"strings"
)

var (
	plainDecimal = regexp.MustCompile(`^-?\d{1,200}(\.\d+)?$`)
	wholeNumber  = regexp.MustCompile(`^-?\d+$`)
	tokenName    = regexp.MustCompile(`^[A-Za-z0-9]+$`)
)

// asset is what an amount counts. The zero value is XRP, in drops.
type asset struct {
	Currency string `json:"currency"`
	Issuer   string `json:"issuer"`
	MPT      string `json:"mpt_issuance_id"`
}

// amount writes a ledger amount: an object that names its own asset, or a string
// that counts a. It gives "" for anything else. Digits are moved, never computed.
func (a asset) amount(raw json.RawMessage) string {
	var own struct {
		asset
		Value string `json:"value"`
	}
	if json.Unmarshal(raw, &own.Value) == nil {
		return a.quantity(own.Value)
	}
	if json.Unmarshal(raw, &own) == nil && own.asset != (asset{}) {
		return own.quantity(own.Value)
	}
	return ""
}

func (a asset) quantity(value string) string {
	switch {
	case !plainDecimal.MatchString(value):
		return ""
	case a.MPT != "":
		return Grouped(value) + " units of MPT " + Short(a.MPT)
	case a.Currency != "" && a != (asset{Currency: "XRP"}):
		return Grouped(value) + " " + currencyName(a.Currency)
	case !wholeNumber.MatchString(value):
		return ""
	}
	const places = 6
	drops, negative := strings.CutPrefix(value, "-")
	drops = strings.Repeat("0", max(places+1-len(drops), 0)) + drops
	point := len(drops) - places
	xrp := Grouped(strings.TrimSuffix(drops[:point]+"."+strings.TrimRight(drops[point:], "0"), ".")) + " XRP"
	if negative {
		return "-" + xrp
	}
	return xrp
}

// currencyName spells out a code in hex. Anyone can issue a token under any name,
// so one that could pass for XRP is marked.
func currencyName(code string) string {
	if raw, err := hex.DecodeString(code); err == nil && len(raw) == 20 {
		if name := bytes.TrimRight(raw, "\x00"); tokenName.Match(name) {
			code = string(name)
		} else {
			return Short(code)
		}
	}
	if strings.Contains(strings.ToUpper(code), "XRP") {
		return "of a token named “" + code + "”"
	}
	return code
}
