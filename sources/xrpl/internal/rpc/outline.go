package rpc

import "bytes"

// listDepth is how many objects surround a ledger's transactions: the message,
// its result and the ledger.
const listDepth = 3

// outline copies a message with its deep arrays emptied. That leaves a few
// hundred bytes of any ledger, so finding a reply's id and status costs one
// pass that decodes nothing, wherever the server has put them.
func outline(data []byte) []byte {
	var out []byte
	depth, copied, skipDepth := 0, 0, 0
	for i := 0; i < len(data); i++ {
		switch c := data[i]; c {
		case '"':
			i = endOfString(data, i)
		case '{', '[':
			if depth++; c == '[' && skipDepth == 0 && depth > listDepth {
				out, skipDepth = append(out, data[copied:i+1]...), depth
			}
		case '}', ']':
			if skipDepth != 0 && depth == skipDepth {
				copied, skipDepth = i, 0
			}
			depth--
		}
	}
	switch {
	case out == nil:
		return data
	case skipDepth != 0: // cut off inside the array, and so not valid JSON
		return out
	}
	return append(out, data[copied:]...)
}

// endOfString returns the place of the quote that closes the one at start.
func endOfString(data []byte, start int) int {
	for i := start + 1; ; i++ {
		next := bytes.IndexByte(data[i:], '"')
		if next < 0 {
			return len(data)
		}
		i += next
		backslashes := 0
		for data[i-1-backslashes] == '\\' {
			backslashes++
		}
		if backslashes%2 == 0 {
			return i
		}
	}
}
