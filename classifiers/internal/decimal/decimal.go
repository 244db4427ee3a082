// Package decimal does exact arithmetic on the numbers that ledgers hold.
package decimal

import (
	"errors"
	"strconv"
	"strings"

	"github.com/cockroachdb/apd/v3"
)

// A token's value lies between 1e-81 and 1e96. These bounds are wider, and keep
// a hostile number from growing into megabytes of zeros.
const (
	maxLength   = 128
	maxExponent = 128
)

var errSyntax = errors.New("not a decimal number in the ledger's range")

// Number is an immutable decimal. The zero value is 0.
type Number struct{ value apd.Decimal }

// Parse reads a number as servers write it: "12", "-0.5" or "15e-27".
func Parse(text string) (Number, error) {
	if len(text) > maxLength {
		return Number{}, errSyntax
	}
	var (
		n           Number
		coefficient uint64
		digits      int
		point       = -1
		exponent    int
	)
	rest, negative := strings.CutPrefix(text, "-")
scan:
	for i := range len(rest) {
		switch c := rest[i]; {
		case '0' <= c && c <= '9':
			coefficient = coefficient*10 + uint64(c-'0')
			digits++
		case c == '.' && point < 0:
			point = digits
		case c == 'e' || c == 'E':
			var err error
			if exponent, err = strconv.Atoi(rest[i+1:]); err != nil || exponent < -maxExponent || exponent > maxExponent {
				return Number{}, errSyntax
			}
			rest = rest[:i]
			break scan
		default:
			return Number{}, errSyntax
		}
	}
	if digits == 0 {
		return Number{}, errSyntax
	}
	if point >= 0 {
		exponent -= digits - point
	}
	// 19 digits always fit in 64 bits, and leading zeros take no room.
	if digits <= 19 || len(strings.TrimLeft(rest, "0.")) <= 19 {
		n.value.Coeff.SetUint64(coefficient)
	} else {
		n.value.Coeff.SetString(strings.Replace(rest, ".", "", 1), 10)
	}
	n.value.Exponent, n.value.Negative = int32(exponent), negative
	return n, nil
}

// Add returns n + m.
func (n Number) Add(m Number) Number {
	var sum Number
	// With no precision set nothing is rounded, and Parse bounds the exponents.
	_, _ = apd.BaseContext.Add(&sum.value, &n.value, &m.value)
	return sum
}

// Sub returns n - m.
func (n Number) Sub(m Number) Number { return n.Add(m.Neg()) }

// Neg returns -n.
func (n Number) Neg() Number {
	n.value.Negative = !n.value.Negative
	return n
}

// Abs returns n without its sign.
func (n Number) Abs() Number {
	n.value.Negative = false
	return n
}

// Min returns the lesser of n and m.
func (n Number) Min(m Number) Number {
	if m.Cmp(n) < 0 {
		return m
	}
	return n
}

// Rounding bounds what the ledger's 16 digits can lose of a token amount as
// large as n, over a few steps.
func (n Number) Rounding() Number {
	n = n.Abs()
	n.value.Exponent -= 14
	return n
}

// Sign returns -1, 0 or 1.
func (n Number) Sign() int { return n.value.Sign() }

// Cmp returns the sign of n - m.
func (n Number) Cmp(m Number) int { return n.value.Cmp(&m.value) }

// Float64 returns the nearest float, for ratios and never for money.
func (n Number) Float64() float64 {
	f, _ := n.value.Float64() // Parse keeps numbers within a float's range
	return f
}

// String writes the number plainly: no exponent, no trailing zeros, no -0.
func (n Number) String() string {
	if n.value.IsZero() {
		return "0"
	}
	if n.value.Exponent == 0 && !n.value.Negative && n.value.Coeff.IsUint64() { // as drops are
		return strconv.FormatUint(n.value.Coeff.Uint64(), 10)
	}
	var buffer [48]byte
	text := n.value.Append(buffer[:0], 'f')
	if n.value.Exponent < 0 {
		for text[len(text)-1] == '0' {
			text = text[:len(text)-1]
		}
		if text[len(text)-1] == '.' {
			text = text[:len(text)-1]
		}
	}
	return string(text)
}
