package ledger

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"unsafe"

	fastjson "github.com/segmentio/encoding/json"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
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
	// text is data again, but with each key unescaped and next to its value.
	// Strings are cut from it without allocating.
	text  string
	spans []codec.Span
	// longKeys has those that a span cannot state, by the start of their value.
	longKeys map[uint32]string
	// plain says that no string has an escape.
	plain bool
}

// parse checks that data is one JSON value within the limits, and indexes it.
func parse(data []byte) (Value, error) {
	if len(data) > MaxSize {
		return Value{}, fmt.Errorf("the JSON has %d bytes, over the limit of %d MiB", len(data), MaxSize>>20)
	}
	// Indexing goes first because it bounds the depth, and validation recurses.
	d := &document{data: data, text: asText(data), plain: bytes.IndexByte(data, '\\') < 0}
	text, err := d.index()
	if errors.Is(err, errTooDeep) {
		return Value{}, err
	}
	if err != nil || len(d.spans) == 0 || !fastjson.Valid(data) {
		return Value{}, syntaxError(data)
	}
	// Strings that are cut from the text may outlive data. None leaves a
	// binary ledger, which spares it the copy.
	root := Value{doc: d}
	if text != nil {
		d.text = asText(text)
	} else if !isBinaryLedger(root.Get("result").or(root)) {
		d.text = string(data)
	}
	return root, nil
}

// view returns a compact document with no escapes.
func view(data []byte, spans []codec.Span) Value {
	return Value{doc: &document{data: data, text: asText(data), spans: spans, plain: true}}
}

// asText shares the memory of data.
func asText(data []byte) string { return unsafe.String(unsafe.SliceData(data), len(data)) }

// key returns a value's name, which is empty for an array's element.
func (d *document) key(s *codec.Span) string {
	switch size := s.KeySize(); size {
	case 0:
		return ""
	case codec.LongKey:
		return d.longKeys[s.Start]
	default:
		return d.text[s.Start-2-size : s.Start-2]
	}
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
