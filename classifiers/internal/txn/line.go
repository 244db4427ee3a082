package txn

import "github.com/xrnotifyd/xrnotify/classifiers/internal/decimal"

// Side is one end of a trust line.
type Side int

// The sides, in the order of their account ids.
const (
	Low Side = iota
	High
)

// Other returns the opposite side.
func (s Side) Other() Side { return 1 - s }

// LimitField names the field that holds the side's address and limit.
func (s Side) LimitField() string { return [...]string{"LowLimit", "HighLimit"}[s] }

// Party returns the account on one side of a RippleState.
func (n *Node) Party(side Side) string { return n.Object(side.LimitField()).Text("issuer") }

// LineBalance returns a RippleState's currency and what one side held before
// and after. What a side has issued is negative.
func (n *Node) LineBalance(side Side) (currency string, before, after decimal.Number) {
	if n.Change == Created && !n.Has("Balance") {
		return n.Amount(Low.LimitField()).Currency, before, after
	}
	now := n.Amount("Balance")
	if now.Currency == "" {
		n.refuse("Balance", "a token amount")
	}
	switch after = now.Value; {
	case n.Previous.Has("Balance"):
		before = n.Previous.Amount("Balance").Value
	case n.Change != Created:
		before = after
	}
	if side == High {
		return now.Currency, before.Neg(), after.Neg()
	}
	return now.Currency, before, after
}
