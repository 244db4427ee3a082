// Package readable puts numbers, times and payloads into words for people. It
// returns plain text, which the templates escape.
package readable

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/jsondepth"
)

// Count writes a number with its thousands apart.
func Count(n int64) string { return Grouped(strconv.FormatInt(n, 10)) }

// Grouped puts commas into a plain decimal, and changes no digit.
func Grouped(decimal string) string {
	if !plainDecimal.MatchString(decimal) {
		return decimal
	}
	start := len(decimal) - len(strings.TrimPrefix(decimal, "-"))
	whole, _, _ := strings.Cut(decimal, ".")
	for i := len(whole) - 3; i > start; i -= 3 {
		decimal = decimal[:i] + "," + decimal[i:]
	}
	return decimal
}

// Span writes a duration in its largest sensible unit.
func Span(d time.Duration) string {
	switch {
	case d < time.Millisecond:
		return "<1 ms"
	case d < time.Second:
		return fmt.Sprintf("%d ms", d.Milliseconds())
	case d < 10*time.Second:
		return fmt.Sprintf("%.1f s", d.Seconds())
	case d < 2*time.Minute:
		return fmt.Sprintf("%d s", d/time.Second)
	case d < 2*time.Hour:
		return fmt.Sprintf("%d min", d/time.Minute)
	case d < 48*time.Hour:
		return fmt.Sprintf("%d h", d/time.Hour)
	}
	return fmt.Sprintf("%d days", d/(24*time.Hour))
}

// When says how far from now a time is.
func When(t time.Time) string {
	switch d := time.Since(t); {
	case d.Abs() < 10*time.Second && d > -time.Second:
		return "just now"
	case d < 0:
		return "in " + Span(-d)
	default:
		return Span(d) + " ago"
	}
}

// Short keeps the two ends of an address, a hash or an id.
func Short(id string) string {
	r := []rune(id)
	if len(r) <= 16 {
		return id
	}
	return string(r[:7]) + "…" + string(r[len(r)-5:])
}

// Clip keeps the first n characters.
func Clip(text string, n int) string {
	if r := []rune(text); len(r) > n {
		return string(r[:n]) + "…"
	}
	return text
}

// Line shows any text on one line, of at most n characters.
func Line(text string, n int) string {
	return Clip(strings.Join(strings.Fields(visible(text)), " "), n)
}

// Sentence gives an error message a capital and a full stop.
func Sentence(message string) string {
	first, size := utf8.DecodeRuneInString(message)
	if size == 0 {
		return ""
	}
	return string(unicode.ToUpper(first)) + strings.TrimSuffix(message[size:], ".") + "."
}

// Body shows any bytes as text, and JSON indented.
func Body(raw []byte) string {
	var indented bytes.Buffer
	// Indenting grows with the square of the depth, which a receiver chooses.
	if !jsondepth.TooDeep(raw) && json.Indent(&indented, raw, "", "  ") == nil {
		raw = indented.Bytes()
	}
	return visible(string(raw))
}

// visible replaces invalid bytes, and the characters that are unseen or that
// reorder what follows them.
func visible(text string) string {
	return strings.Map(func(r rune) rune {
		if (unicode.IsControl(r) && !unicode.IsSpace(r)) || unicode.Is(unicode.Bidi_Control, r) {
			return utf8.RuneError
		}
		return r
	}, text)
}
