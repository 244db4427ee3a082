package pipeline

import (
	"crypto/rand"
	"encoding/hex"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	maxEventID   = 255
	maxName      = 128
	maxErrorText = 1024
)

// randomID returns the prefix and 96 random bits.
func randomID(prefix string) string {
	var b [12]byte
	_, _ = rand.Read(b[:]) // it cannot fail
	return prefix + hex.EncodeToString(b[:])
}

// isToken reports whether s is safe in a header, a path and a line of a log.
func isToken(s string, maxLength int) bool {
	for i := range len(s) {
		if s[i] <= ' ' || s[i] > '~' {
			return false
		}
	}
	return s != "" && len(s) <= maxLength
}

// isLine reports whether s is text without control characters, and not too long.
func isLine(s string, maxLength int) bool {
	return len(s) <= maxLength && utf8.ValidString(s) && !strings.ContainsFunc(s, unicode.IsControl)
}

// clip cuts an error's text to a size that can be stored with every attempt.
func clip(s string) string {
	if len(s) > maxErrorText {
		s = s[:maxErrorText] + "…"
	}
	return strings.ToValidUTF8(s, "\uFFFD")
}

// nearest returns the candidate that the fewest edits make of s.
func nearest(s string, candidates []string) (best string) {
	least := -1
	for _, candidate := range candidates {
		if d := editDistance(s, candidate); least < 0 || d < least {
			best, least = candidate, d
		}
	}
	return best
}

// isNear reports whether s could be a slip for a name: under half of it differs,
// or it holds the name's family, or is a part of it.
func isNear(s, name string) bool {
	family, _, _ := strings.Cut(name, ".")
	return 2*editDistance(s, name) < max(len(s), len(name)) || strings.Contains(s, family) || strings.Contains(name, s)
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
