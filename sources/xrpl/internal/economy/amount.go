package economy

import (
	"encoding/json"

	"github.com/cockroachdb/apd/v3"
)

// amount is drops of XRP when it has neither a currency nor an MPT.
type amount struct {
	Currency string `json:"currency,omitzero"`
	Issuer   string `json:"issuer,omitzero"`
	MPT      string `json:"mpt_issuance_id,omitzero"`
	Value    string `json:"value"`
}

// asset is an amount's kind. XRP has that currency and no issuer.
type asset struct {
	Currency string `json:"currency"`
	Issuer   string `json:"issuer,omitzero"`
}

var xrp = asset{Currency: "XRP"}

func (a amount) MarshalJSON() ([]byte, error) {
	if a.Currency == "" && a.MPT == "" {
		return json.Marshal(a.Value)
	}
	type token amount
	return json.Marshal(token(a))
}

// tokenDigits rounds as the ledger does a token's value.
var tokenDigits = apd.BaseContext.WithPrecision(16)

func (a amount) plus(b amount) amount {
	sum, arithmetic := decimal(a.Value), &apd.BaseContext
	if a.Currency != "" {
		arithmetic = tokenDigits
	}
	_, _ = arithmetic.Add(sum, sum, decimal(b.Value)) // the values are far inside the context's range
	sum.Reduce(sum)
	a.Value = sum.Text('f')
	return a
}

// rounded returns an amount that a ledger can hold.
func (a amount) rounded() amount { return a.plus(amount{Value: "0"}) }

func (a amount) minus(b amount) amount { return a.plus(b.negated()) }

func (a amount) negated() amount {
	value := decimal(a.Value)
	a.Value = value.Neg(value).Text('f')
	return a
}

func (a amount) sign() int { return decimal(a.Value).Sign() }

// decimal reads a value that this package wrote or has checked.
func decimal(value string) *apd.Decimal {
	d := new(apd.Decimal)
	_, _, _ = d.SetString(value)
	return d
}

// encode marshals this package's own types, none of which can fail to.
func encode(v any) json.RawMessage {
	data, _ := json.Marshal(v)
	return data
}
