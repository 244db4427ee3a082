package economy

import (
	"encoding/json"

	"github.com/cockroachdb/apd/v3"
)

// amount is drops of XRP when it has no currency.
type amount struct {
	Currency string `json:"currency"`
	Issuer   string `json:"issuer"`
	Value    string `json:"value"`
}

func (a amount) MarshalJSON() ([]byte, error) {
	if a.Currency == "" {
		return json.Marshal(a.Value)
	}
	type token amount
	return json.Marshal(token(a))
}

func (a amount) plus(b amount) amount {
	sum := decimal(a.Value)
	_, _ = apd.BaseContext.Add(sum, sum, decimal(b.Value)) // exact: the context does not round
	sum.Reduce(sum)
	a.Value = sum.Text('f')
	return a
}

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
