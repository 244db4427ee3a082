package activity

import (
	"bytes"
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/decimal"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/rules"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// member is a field of an object, with its value in the canonical form.
type member struct {
	name  string
	value []byte
}

// isSerialized tells a transaction's own fields from those that a server adds
// beside them, such as hash and date.
func isSerialized(name string) bool { return name != "" && 'A' <= name[0] && name[0] <= 'Z' }

// appendTransaction writes signed fields in the one form that every server's
// JSON, in either API version, and the binary format all lead to.
func appendTransaction(dst []byte, fields ledger.Value, deliverMax bool) []byte {
	members := slices.DeleteFunc(membersOf(fields), func(m member) bool { return !isSerialized(m.name) })
	// API v2 renames a payment's Amount, but not inside a Batch.
	for i, m := range members {
		switch {
		case m.name == "Amount" && deliverMax:
			members[i].name = "DeliverMax"
		case m.name == "DeliverMax" && !deliverMax:
			members[i].name = "Amount"
		}
	}
	return appendObject(dst, members)
}

func membersOf(object ledger.Value) (members []member) {
	for name, value := range object.Members() {
		// A transaction in API v1 has its metadata among its fields.
		if value.Exists() && name != "meta" && name != "metaData" {
			members = append(members, member{name, appendValue(nil, name, value)})
		}
	}
	return members
}

func appendObject(dst []byte, members []member) []byte {
	slices.SortStableFunc(members, func(a, b member) int { return cmp.Compare(a.name, b.name) })
	dst = append(dst, '{')
	for i, m := range slices.CompactFunc(members, func(a, b member) bool { return a.name == b.name }) {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = append(append(append(dst, rules.JSON(m.name)...), ':'), m.value...)
	}
	return append(dst, '}')
}

// appendValue writes a field's value. The items of a list go by the list's name.
func appendValue(dst []byte, name string, value ledger.Value) []byte {
	switch text, isText := value.Text(); {
	case isText:
		return append(dst, rules.JSON(canonicalText(name, text))...)
	case value.IsArray():
		dst = append(dst, '[')
		start := len(dst)
		for _, item := range value.Members() {
			if len(dst) > start {
				dst = append(dst, ',')
			}
			dst = appendValue(dst, name, item)
		}
		return append(dst, ']')
	case !value.Exists():
		return append(dst, "null"...)
	case !value.IsObject():
		return append(dst, bytes.TrimSuffix(value.Raw(), []byte(".0"))...) // as data tools save a number
	case name == "RawTransaction":
		return appendTransaction(dst, value, false)
	case name == "Paths":
		return appendPathStep(dst, value)
	}
	return appendObject(dst, membersOf(value))
}

// appendPathStep works out a step's type, which only some servers give.
func appendPathStep(dst []byte, step ledger.Value) []byte {
	var mask int64
	members := slices.DeleteFunc(membersOf(step), func(m member) bool { return m.name == "type" || m.name == "type_hex" })
	for _, m := range members {
		mask |= pathBits[m.name]
	}
	return appendObject(dst, append(members, member{"type", strconv.AppendInt(nil, mask, 10)}))
}

var pathBits = map[string]int64{"account": 0x01, "currency": 0x10, "issuer": 0x20, "mpt_issuance_id": 0x40}

// canonicalText goes by the field's name, since "1e5" can be a number, a
// currency or hex.
func canonicalText(name, text string) string {
	switch name {
	case "value", "Number", "AssetsAvailable", "AssetsMaximum", "AssetsTotal", "LossUnrealized", "DebtTotal", "DebtMaximum",
		"CoverAvailable", "LoanOriginationFee", "LoanServiceFee", "LatePaymentFee", "ClosePaymentFee", "PrincipalOutstanding",
		"PrincipalRequested", "TotalValueOutstanding", "PeriodicPayment", "ManagementFeeOutstanding":
		return plainNumber(text)
	case "AssetPrice", "XChainClaimID", "XChainAccountCreateCount", "XChainAccountClaimCount": // 64 bits, which old servers pad
		return strings.ToUpper(cmp.Or(strings.TrimLeft(text, "0"), "0"))
	case "currency", "BaseAsset", "QuoteAsset":
		if len(text) == 3 {
			return text
		}
	}
	if strings.Trim(text, "0123456789abcdefABCDEF") == "" {
		return strings.ToUpper(text)
	}
	return text
}

// plainNumber writes a decimal without an exponent. A vault's or loan's number
// can have 32,768 zeros: that keeps its exponent, after the fewest digits.
func plainNumber(text string) string {
	if number, err := decimal.Parse(text); err == nil {
		return number.String()
	}
	digits, power, _ := strings.Cut(text, "e")
	exponent, err := strconv.Atoi(power)
	if err != nil {
		return text
	}
	short := strings.TrimRight(digits, "0")
	return short + "e" + strconv.Itoa(exponent+len(digits)-len(short))
}
