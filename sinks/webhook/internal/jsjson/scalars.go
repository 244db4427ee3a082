package jsjson

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// The characters that have a short escape, and the letter for each.
const (
	shortEscaped = "\"\\\b\f\n\r\t"
	shortEscapes = `"\bfnrt`
)

// requote rewrites a valid JSON string with only the escapes that JavaScript
// uses. encoding/json cannot do this: it loses lone surrogates, and always
// escapes U+2028 and U+2029.
func requote(quoted []byte) []byte {
	if bytes.IndexByte(quoted, '\\') < 0 && utf8.Valid(quoted) {
		return quoted
	}
	out := append(make([]byte, 0, len(quoted)), '"')
	for rest := quoted[1 : len(quoted)-1]; len(rest) > 0; {
		r, size := nextRune(rest)
		rest = rest[size:]
		switch short := strings.IndexRune(shortEscaped, r); {
		case short >= 0:
			out = append(out, '\\', shortEscapes[short])
		case r < ' ' || utf16.IsSurrogate(r):
			out = fmt.Appendf(out, `\u%04x`, r)
		default:
			out = utf8.AppendRune(out, r)
		}
	}
	return append(out, '"')
}

// nextRune decodes one character of a string's content. A lone surrogate is
// returned as it is, and a byte that is not UTF-8 as U+FFFD.
func nextRune(s []byte) (r rune, size int) {
	switch {
	case s[0] != '\\':
		return utf8.DecodeRune(s)
	case s[1] == '/':
		return '/', 2
	case s[1] != 'u':
		return rune(shortEscaped[strings.IndexByte(shortEscapes, s[1])]), 2
	}
	r = codeUnit(s)
	if bytes.HasPrefix(s[6:], []byte(`\u`)) {
		if pair := utf16.DecodeRune(r, codeUnit(s[6:])); pair != utf8.RuneError {
			return pair, 12
		}
	}
	return r, 6
}

func codeUnit(escape []byte) rune {
	unit, _ := strconv.ParseUint(string(escape[2:6]), 16, 16) // the text is valid JSON
	return rune(unit)
}

// rewriteNumber returns a number as JavaScript writes it, and whether that is
// still the same decimal: 1.50 and 1.5 are, 2⁵³+1 and 2⁵³ are not.
func rewriteNumber(literal string) (written string, same bool) {
	f, err := strconv.ParseFloat(literal, 64)
	if err != nil {
		return "null", false // Infinity
	}
	written = "0" // for -0 too
	if f != 0 {
		text, _ := json.Marshal(f) // encoding/json formats floats by ECMAScript's rule
		written = string(text)
	}
	// Rounding never moves a number by a power of ten, so equal digits mean an
	// equal value.
	return written, significantDigits(literal) == significantDigits(written)
}

func significantDigits(number string) string {
	if e := strings.IndexAny(number, "eE"); e >= 0 {
		number = number[:e]
	}
	return strings.Trim(strings.Replace(number, ".", "", 1), "-0")
}
