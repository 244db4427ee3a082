package txn

import (
	"encoding/hex"
	"strings"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/decimal"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// Asset is a token (Currency and Issuer), an MPT, or XRP (the zero value).
type Asset struct {
	Currency, Issuer string
	MPT              string
}

// IsXRP reports whether the asset is XRP.
func (a Asset) IsXRP() bool { return a == Asset{} }

// IssuedBy returns the issuer of a token or MPT, and nothing for XRP.
func (a Asset) IssuedBy() string {
	if a.MPT != "" {
		return EmbeddedIssuer(a.MPT)
	}
	return a.Issuer
}

// EmbeddedIssuer returns the account in an NFT id or an MPT issuance id. Both
// have it after their first four bytes.
func EmbeddedIssuer(id string) string {
	var account [20]byte
	_, _ = hex.Decode(account[:], []byte(id[8:48])) // ids are checked when read
	return ledger.EncodeAddress(account)
}

// Amount is a quantity of an asset; XRP is counted in drops.
type Amount struct {
	Asset
	Value decimal.Number
}

// Amount returns a required amount in any of its three forms.
func (f Fields) Amount(name string) Amount {
	field := f.Value.Get(name)
	if !field.IsObject() {
		return Amount{Value: f.whole(name, field)}
	}
	parts := Fields{field, f.tx, name}
	if parts.Has("mpt_issuance_id") {
		return Amount{Asset{MPT: parts.Hex("mpt_issuance_id", 48)}, parts.whole("value", field.Get("value"))}
	}
	text, _ := field.Get("value").Text()
	value, err := decimal.Parse(text)
	if err != nil {
		parts.refuse("value", "a decimal number in a string")
	}
	currency := parts.Text("currency")
	if len(currency) == 40 { // three-letter codes are case-sensitive, hex is not
		currency = upper(currency)
	}
	return Amount{Asset{Currency: currency, Issuer: parts.Text("issuer")}, value}
}

// AmountOrZero returns an amount that a new entry drops when it is 0 XRP.
func (f Fields) AmountOrZero(name string) Amount {
	if !f.Has(name) {
		return Amount{}
	}
	return f.Amount(name)
}

// Units returns a count of drops or of an MPT, which is 0 when absent.
func (f Fields) Units(name string) decimal.Number {
	field := f.Value.Get(name)
	if !field.Exists() {
		return decimal.Number{}
	}
	return f.whole(name, field)
}

func (f Fields) whole(name string, field ledger.Value) decimal.Number {
	text, _ := field.Text()
	value, err := decimal.Parse(text)
	if err != nil || !allDigits(strings.TrimPrefix(text, "-")) && strings.Contains(value.String(), ".") {
		f.refuse(name, "a whole amount in a string")
	}
	return value
}

func allDigits(text string) bool {
	for i := range len(text) {
		if text[i] < '0' || text[i] > '9' {
			return false
		}
	}
	return true
}
