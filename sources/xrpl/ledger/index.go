package ledger

import (
	"bytes"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
)

// bytesPerSpan sizes the index so that it seldom grows: mainnet ledgers have
// one value for every 33 bytes or so in JSON. In binary they have few.
const bytesPerSpan = 30

// index locates every value in the document's data. Its result means something
// only if that is valid JSON, which is the library's job to say; trusting that
// makes it much faster than a general tokenizer.
//
// If a key is not where a span expects it, index returns a copy of the data in
// which it is.
func (d *document) index() (text []byte, _ error) {
	var (
		data        = d.data
		open        [MaxDepth]int
		depth       int
		key, keyEnd int
	)
	spans := make([]codec.Span, 0, min(len(data)/bytesPerSpan, 2*bytes.Count(data, []byte(",")))+8)
	for at := 0; at < len(data); {
		start := at
		switch data[at] {
		case ',', ' ', '\n', '\r', '\t':
			at++
			continue
		case '}', ']':
			if depth == 0 {
				return nil, errSyntax
			}
			depth--
			at++
			spans[open[depth]].Close(at, len(spans)-open[depth]-1)
			continue
		case '{', '[':
			if depth == MaxDepth {
				return nil, errTooDeep
			}
			open[depth] = len(spans)
			depth++
			at++
		case '"':
			if at = stringEnd(data, at); at < 0 {
				return nil, errSyntax
			}
			if colon := skipSpace(data, at); colon < len(data) && data[colon] == ':' {
				key, keyEnd, at = start+1, at-1, colon+1
				continue
			}
		default:
			at = literalEnd(data, at)
		}
		size := keyEnd - key
		if size > 0 && (keyEnd != start-2 || size >= codec.LongKey || !d.plain) {
			size, text = d.placeKey(text, data[key-1:keyEnd+1], start)
		}
		spans, key, keyEnd = append(spans, codec.NewSpan(start, at, size)), 0, 0
	}
	d.spans = spans
	return text, nil
}

// placeKey puts a key, without escapes, right before the value at start, and
// returns the size for its span. text is nil until it first differs from the data.
func (d *document) placeKey(text, quoted []byte, start int) (int, []byte) {
	name := quoted[1 : len(quoted)-1]
	if !d.plain && bytes.IndexByte(name, '\\') >= 0 {
		name = []byte(unquote(quoted))
	}
	if len(name) >= codec.LongKey || len(name) > len(quoted)-2 {
		if d.longKeys == nil {
			d.longKeys = map[uint32]string{}
		}
		d.longKeys[uint32(start)] = string(name)
		return codec.LongKey, text
	}
	if text == nil {
		text = bytes.Clone(d.data)
	}
	return copy(text[start-2-len(name):], name), text
}

// stringEnd returns the place after the string that opens at start, or -1.
func stringEnd(data []byte, start int) int {
	for at := start + 1; ; at++ {
		quote := bytes.IndexByte(data[at:], '"')
		if quote < 0 {
			return -1
		}
		at += quote
		backslashes := 0
		for data[at-1-backslashes] == '\\' {
			backslashes++
		}
		if backslashes%2 == 0 {
			return at + 1
		}
	}
}

// literalEnd returns the place after a number, true, false or null.
func literalEnd(data []byte, at int) int {
	for at++; at < len(data); at++ {
		if c := data[at]; c <= ' ' || c == ',' || c == '}' || c == ']' {
			break
		}
	}
	return at
}

func skipSpace(data []byte, at int) int {
	for at < len(data) && data[at] <= ' ' {
		at++
	}
	return at
}
