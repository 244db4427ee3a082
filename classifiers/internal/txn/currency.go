package txn

import (
	"encoding/hex"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// CurrencyName returns a 40-digit currency code as text, if it is safe to show.
func CurrencyName(code string) *string {
	decoded, err := hex.DecodeString(code)
	if err != nil || len(decoded) != 20 {
		return nil
	}
	name := strings.TrimRight(string(decoded), "\x00")
	unprintable := func(r rune) bool { return !unicode.IsPrint(r) }
	if strings.TrimSpace(name) == "" || !utf8.ValidString(name) || strings.ContainsFunc(name, unprintable) || looksLikeXRP(name) {
		return nil
	}
	return new(name)
}

// looksLikeXRP sees through case, spaces, accents, styled letters and the
// letters of other scripts that have the same shape.
func looksLikeXRP(name string) bool {
	return strings.Map(func(r rune) rune {
		switch r = unicode.ToUpper(r); {
		case unicode.In(r, unicode.White_Space, unicode.Mark, unicode.Other_Default_Ignorable_Code_Point):
			return -1
		case strings.ContainsRune("\u0425\u03A7\u00D7\u2CAC\uA4EB\u166D", r):
			return 'X'
		case strings.ContainsRune("\u01A6\u13A1\u13D2\uA4E3\u1587", r):
			return 'R'
		case strings.ContainsRune("\u0420\u03A1\u13E2\u2CA2\uA4D1\u146D\u1D18", r):
			return 'P'
		}
		return r
	}, norm.NFKD.String(name)) == "XRP"
}

// DropsToXRP writes drops as XRP with six decimals.
func DropsToXRP(drops string) string {
	const decimals = 6
	digits := strings.TrimPrefix(drops, "-")
	sign := drops[:len(drops)-len(digits)]
	digits = strings.Repeat("0", max(0, decimals+1-len(digits))) + digits
	return sign + digits[:len(digits)-decimals] + "." + digits[len(digits)-decimals:]
}
