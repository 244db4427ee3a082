package ledger

import "bytes"

// bytesPerSpan sizes the index so that it seldom grows: mainnet ledgers have
// one value for every 33 bytes or so.
const bytesPerSpan = 30

// index locates every value in data. Its result means something only if data
// is valid JSON, which is the library's job to say; trusting that makes it
// much faster than a general tokenizer.
func index(data []byte) (spans []span, unescaped []byte, err error) {
	var (
		open        [MaxDepth]int
		depth       int
		key, keyEnd uint32
		escapes     = bytes.IndexByte(data, '\\') >= 0
	)
	spans = make([]span, 0, len(data)/bytesPerSpan+8)
	for at := 0; at < len(data); {
		start := at
		switch data[at] {
		case ',', ' ', '\n', '\r', '\t':
			at++
			continue
		case '}', ']':
			if depth == 0 {
				return nil, nil, errSyntax
			}
			depth--
			at++
			spans[open[depth]].end, spans[open[depth]].next = uint32(at), uint32(len(spans))
			continue
		case '{', '[':
			if depth == MaxDepth {
				return nil, nil, errTooDeep
			}
			open[depth] = len(spans)
			depth++
			at++
		case '"':
			if at = stringEnd(data, at); at < 0 {
				return nil, nil, errSyntax
			}
			if colon := skipSpace(data, at); colon < len(data) && data[colon] == ':' {
				key, keyEnd = uint32(start+1), uint32(at-1)
				if escapes && bytes.IndexByte(data[start:at], '\\') >= 0 {
					key = uint32(len(data) + len(unescaped))
					unescaped = append(unescaped, unquote(data[start:at])...)
					keyEnd = uint32(len(data) + len(unescaped))
				}
				at = colon + 1
				continue
			}
		default:
			at = literalEnd(data, at)
		}
		spans = append(spans, span{key, keyEnd, uint32(start), uint32(at), uint32(len(spans) + 1)})
	}
	return spans, unescaped, nil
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
