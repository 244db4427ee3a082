package ledgerfile

import (
	"bytes"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

type scanResult int

const (
	scanNeedsMore scanResult = iota
	scanComplete
	scanTooDeep
	scanMalformed
)

// objectScan matches brackets outside strings. It resumes where it stopped, so
// each byte is looked at once however the input arrives.
type objectScan struct {
	at       int
	depth    int
	outside  int // the depth around the object
	inString bool
}

// bare marks the other bytes that can stand outside a string. Stopping at any
// else keeps a line that was cut inside a string from swallowing the file.
var bare = func() (set [256]bool) {
	for _, c := range []byte(" \t\r\n,:0123456789+-.eEtrufalsn") {
		set[c] = true
	}
	return set
}()

// advance goes on through data, which starts with the object and only grows.
func (o *objectScan) advance(data []byte) scanResult {
	for o.at < len(data) {
		if o.inString {
			quote := bytes.IndexByte(data[o.at:], '"')
			if quote < 0 {
				o.at = len(data)
				break
			}
			o.inString = isEscaped(data, o.at+quote)
			o.at += quote + 1
			continue
		}
		switch c := data[o.at]; {
		case c == '"':
			o.inString = true
		case bare[c]:
		case c == '{' || c == '[':
			if o.depth++; o.depth > ledger.MaxDepth {
				return scanTooDeep
			}
		case c == '}' || c == ']':
			if o.depth--; o.depth == o.outside {
				o.at++
				return scanComplete
			}
		default:
			return scanMalformed
		}
		o.at++
	}
	return scanNeedsMore
}

// isEscaped reports whether an odd number of backslashes precedes a byte.
func isEscaped(data []byte, at int) (escaped bool) {
	for at--; data[at] == '\\'; at-- {
		escaped = !escaped
	}
	return escaped
}
