package txn

import (
	"encoding/hex"
	"strings"

	fastjson "github.com/segmentio/encoding/json"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/decimal"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

const xrp = "XRP"

// Asset is a token (Currency and Issuer), an MPT, or XRP (the zero value).
type Asset struct {
	Currency, Issuer string
	MPT              string
}

// IsXRP reports whether the asset is XRP.
func (a Asset) IsXRP() bool { return a == Asset{} }

// AssetName names the asset as payloads do: "XRP", the currency and its issuer
// with a dot between them, or an MPT's issuance id.
func (a Asset) AssetName() string {
	switch {
	case a.IsXRP():
		return xrp
	case a.MPT != "":
		return a.MPT
	}
	return a.Currency + "." + a.Issuer
}

// Parts returns the asset as payloads spell it out, with nil for what it lacks.
func (a Asset) Parts() (currency, issuer, mptIssuanceID *string) {
	switch {
	case a.IsXRP():
		return new(xrp), nil, nil
	case a.MPT != "":
		return nil, new(a.IssuedBy()), new(a.MPT)
	}
	return new(a.Currency), new(a.Issuer), nil
}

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

// Plain is an [Amount] in the form that converts to a payload's.
type Plain struct{ Currency, Issuer, MPTIssuanceID, Value string }

// AppendJSON writes XRP as a string of drops, and the others as objects.
func (p *Plain) AppendJSON(dst []byte) []byte {
	switch {
	case p.MPTIssuanceID != "":
		dst = fastjson.AppendEscape(append(dst, `{"mpt_issuance_id":`...), p.MPTIssuanceID, 0)
	case p.Currency != "":
		dst = fastjson.AppendEscape(append(dst, `{"currency":`...), p.Currency, 0)
		dst = fastjson.AppendEscape(append(dst, `,"issuer":`...), p.Issuer, 0)
	default:
		return fastjson.AppendEscape(dst, p.Value, 0)
	}
	return append(fastjson.AppendEscape(append(dst, `,"value":`...), p.Value, 0), '}')
}

// Plain returns the amount as text.
func (a Amount) Plain() Plain { return Plain{a.Currency, a.Issuer, a.MPT, a.Value.String()} }

// Asset returns a required field that names an asset with no quantity.
func (f Fields) Asset(name string) Asset {
	parts := f.Object(name)
	switch {
	case parts.Has("mpt_issuance_id"):
		return Asset{MPT: parts.Hex("mpt_issuance_id", 48)}
	case !parts.Has("issuer") && parts.Text("currency") == xrp:
		return Asset{}
	}
	return parts.token()
}

func (f Fields) token() Asset {
	currency := f.Text("currency")
	if len(currency) == 40 { // three-letter codes are case-sensitive, hex is not
		currency = upper(currency)
	}
	return Asset{Currency: currency, Issuer: f.Text("issuer")}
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
	return Amount{parts.token(), value}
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
