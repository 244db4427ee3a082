package model

import (
	"crypto/rand"
	"encoding/hex"
	"strings"
	"unicode"
	"unicode/utf8"
)

// The longest texts, in bytes.
const (
	MaxEventID   = 255
	MaxName      = 128
	maxErrorText = 1024
)

// RandomID returns the prefix and 96 random bits.
func RandomID(prefix string) string {
	var b [12]byte
	_, _ = rand.Read(b[:]) // it cannot fail
	return prefix + hex.EncodeToString(b[:])
}

// IsToken reports whether s is safe in a header, a path and a line of a log.
func IsToken(s string, maxLength int) bool {
	for i := range len(s) {
		if s[i] <= ' ' || s[i] > '~' {
			return false
		}
	}
	return s != "" && len(s) <= maxLength
}

// IsText reports whether either database stores s as it is, and it is not too long.
func IsText(s string, maxLength int) bool {
	return len(s) <= maxLength && utf8.ValidString(s) && !strings.Contains(s, "\x00")
}

// IsLine reports whether s is text without control characters, and not too long.
func IsLine(s string, maxLength int) bool {
	return IsText(s, maxLength) && !strings.ContainsFunc(s, unicode.IsControl)
}

// Plain returns a name as it is stored: without stray spaces, and in lower case.
func Plain[T ~string](typed T) T { return T(strings.ToLower(strings.TrimSpace(string(typed)))) }

// Clip cuts an error's text to a size that can be stored with every attempt.
func Clip(s string) string {
	if len(s) > maxErrorText {
		s = s[:maxErrorText] + "…"
	}
	return strings.ToValidUTF8(s, "\uFFFD")
}
