// Package terminal prints for people, so that no text from a user, a ledger or
// an endpoint can act on their terminal.
package terminal

import (
	"bytes"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf8"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// Streams is a command's standard input, output and error.
type Streams struct {
	In       io.Reader
	Out, Err io.Writer
}

// Warn prints warnings on standard error.
func (s *Streams) Warn(warnings ...pipeline.Warning) {
	for _, w := range warnings {
		fmt.Fprintln(s.Err, "xrnotifyd: warning:", Safe(w.String()))
	}
}

// Safe returns text on one line, with control characters, direction overrides
// and invalid bytes made visible.
func Safe(text string) string {
	var out strings.Builder
	for _, r := range text {
		if unicode.IsGraphic(r) {
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return out.String()
}

// Table prints aligned columns of safe text. The header may be nil.
func (s *Streams) Table(header []string, rows [][]string) error {
	w := tabwriter.NewWriter(s.Out, 0, 0, 2, ' ', 0)
	if header != nil {
		rows = append([][]string{header}, rows...)
	}
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = Safe(cell)
		}
		if _, err := fmt.Fprintln(w, strings.Join(cells, "\t")); err != nil {
			return err
		}
	}
	return w.Flush()
}

// SafeJSON returns the same JSON value with the characters that a terminal could
// act on escaped. JSON itself escapes only those below U+0020.
func SafeJSON(value []byte) []byte {
	unsafe := func(r rune) bool { return r >= 0x7f && (unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r)) }
	if !bytes.ContainsFunc(value, unsafe) {
		return value
	}
	var out []byte
	for _, r := range string(value) {
		if unsafe(r) {
			out = fmt.Appendf(out, `\u%04x`, r)
		} else {
			out = utf8.AppendRune(out, r)
		}
	}
	return out
}
