package ledger

import (
	"encoding/json"
	"errors"
	"fmt"

	fastjson "github.com/segmentio/encoding/json"
)

// The limits on one JSON document.
const (
	// MaxSize is the most bytes in one ledger or other reply.
	MaxSize = 128 << 20
	// MaxDepth is how deep objects and arrays may nest.
	MaxDepth = 64
)

// document is JSON text with an index of its values in reading order. The
// index holds no pointers, so a ledger costs the collector a few objects
// instead of one for each field.
type document struct {
	data []byte
	// text is a copy of data, followed by the unescaped form of any key that
	// has escapes. Strings are cut from it without allocating.
	text  string
	spans []span
}

// span locates a value and its key. What it contains follows it in the index,
// up to next.
type span struct {
	key, keyEnd uint32
	start, end  uint32
	next        uint32
}

// parse checks that data is one JSON value within the limits, and indexes it.
func parse(data []byte) (Value, error) {
	if len(data) > MaxSize {
		return Value{}, fmt.Errorf("the JSON has %d bytes, over the limit of %d MiB", len(data), MaxSize>>20)
	}
	// Indexing goes first because it bounds the depth, and validation recurses.
	spans, unescaped, err := index(data)
	if errors.Is(err, errTooDeep) {
		return Value{}, err
	}
	if err != nil || len(spans) == 0 || !fastjson.Valid(data) {
		return Value{}, syntaxError(data)
	}
	return Value{doc: &document{data: data, text: string(data) + string(unescaped), spans: spans}}, nil
}

var (
	errTooDeep = fmt.Errorf("the JSON is nested deeper than %d levels", MaxDepth)
	errSyntax  = errors.New("malformed JSON")
)

func unquote(quoted []byte) string {
	var text string
	_ = json.Unmarshal(quoted, &text) // parse refuses a document with a bad string
	return text
}

// syntaxError asks the standard library, whose error says where the fault is.
func syntaxError(data []byte) error {
	var syntax *json.SyntaxError
	if errors.As(json.Unmarshal(data, new(json.RawMessage)), &syntax) {
		return fmt.Errorf("%w at byte %d: %w", errSyntax, syntax.Offset, syntax)
	}
	return errSyntax
}
