package xrplevents

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/rules"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
)

// Amount is a quantity of XRP, of a token or of an MPT. In JSON, XRP is a bare
// string of drops and the others are objects.
type Amount struct {
	// Currency and Issuer are set for a token.
	Currency string `json:"currency,omitempty"`
	Issuer   string `json:"issuer,omitempty"`
	// MPTIssuanceID is set for an MPT.
	MPTIssuanceID string `json:"mpt_issuance_id,omitempty"`
	// Value is an exact decimal with no exponent: drops for XRP, and the
	// smallest unit for an MPT.
	Value string `json:"value"`
}

// amountObject is Amount without its JSON methods.
type amountObject Amount

// IsXRP reports whether the amount is in drops.
func (a Amount) IsXRP() bool { return a.Currency == "" && a.MPTIssuanceID == "" }

// MarshalJSON implements [json.Marshaler].
func (a Amount) MarshalJSON() ([]byte, error) { return (*txn.Plain)(&a).AppendJSON(nil), nil }

// UnmarshalJSON implements [json.Unmarshaler].
func (a *Amount) UnmarshalJSON(data []byte) error {
	var (
		read Amount
		err  error
	)
	switch {
	case string(data) == "null":
		return nil
	case len(data) > 0 && data[0] == '"':
		err = json.Unmarshal(data, &read.Value)
	default:
		if err = json.Unmarshal(data, (*amountObject)(&read)); err == nil && read.IsXRP() {
			err = errors.New("the object has neither a currency nor an mpt_issuance_id")
		}
	}
	if err != nil {
		return fmt.Errorf("read an amount: %w", err)
	}
	*a = read
	return nil
}

func amountOf(a txn.Amount) Amount { return Amount(a.Plain()) }

// issuedBy returns the account that the amount involves, if any.
func (a Amount) issuedBy() string {
	return txn.Asset{Issuer: a.Issuer, MPT: a.MPTIssuanceID}.IssuedBy()
}

func sampleDrops(value string) Amount { return Amount{Value: value} }

func sampleToken(value string) Amount {
	return Amount{Currency: "USD", Issuer: rules.SampleIssuer, Value: value}
}
