// Package textfile reads text as editors, spreadsheets and shells save it.
package textfile

import (
	"bytes"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Decode takes UTF-8 or UTF-16, and returns it without a byte-order mark and with
// plain line ends. What is neither is left for the caller to judge.
func Decode(raw []byte) []byte {
	var fallback transform.Transformer = transform.Nop
	// Without a byte-order mark, UTF-16 shows in the zero half of its first letter.
	if len(raw) >= 2 && raw[1] == 0 {
		fallback = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder()
	} else if len(raw) >= 2 && raw[0] == 0 {
		fallback = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder()
	}
	text, _, err := transform.Bytes(unicode.BOMOverride(fallback), raw)
	if err != nil {
		text = raw
	}
	return bytes.ReplaceAll(bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
}
