package ledger

import (
	"iter"
	"strconv"
	"strings"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
)

// Value is a piece of a transaction's JSON. The zero Value stands for a field
// that is absent or null, and every method accepts it, so look-ups chain:
//
//	tx.Fields.Get("Amount").Get("currency").Text()
//
// A Value is safe for concurrent use.
type Value struct {
	doc *document
	at  uint32
}

// Exists reports whether the value is present and not null.
func (v Value) Exists() bool { return v.doc != nil }

// IsObject reports whether the value is a JSON object. PHP saves {} as [], so
// that is one too, in a field that the protocol defines as an object.
func (v Value) IsObject() bool { return v.lead() == '{' || v.lead() == '[' && v.meansObject() }

// IsArray reports whether the value is a JSON array.
func (v Value) IsArray() bool { return v.lead() == '[' && !v.meansObject() }

func (v Value) meansObject() bool {
	s := &v.doc.spans[v.at]
	return s.Inside() == 0 && (v.doc.key(s) == "result" || codec.FieldNamed(v.doc.key(s)).Type() == codec.Object)
}

// Get returns an object's field.
func (v Value) Get(name string) Value {
	if v.doc == nil || name == "" && v.lead() != '{' { // only an array's elements have no name
		return Value{}
	}
	inside := v.doc.spans[v.at+1:][:v.doc.spans[v.at].Inside()]
	for i := 0; i < len(inside); i++ {
		s := &inside[i]
		if size := s.KeySize(); (int(size) == len(name) || size == codec.LongKey) && v.doc.key(s) == name {
			return v.doc.value(v.at + 1 + uint32(i))
		}
		if s.Inside() > 0 { // asked first, so that the processor can run ahead
			i += int(s.Inside())
		}
	}
	return Value{}
}

// Members yields an object's fields with their names, or an array's elements
// with empty names.
func (v Value) Members() iter.Seq2[string, Value] {
	return func(yield func(string, Value) bool) {
		if v.doc == nil {
			return
		}
		spans := v.doc.spans
		for at, last := v.at+1, v.at+spans[v.at].Inside(); at <= last; at += 1 + spans[at].Inside() {
			if !yield(v.doc.key(&spans[at]), v.doc.value(at)) {
				return
			}
		}
	}
}

// Text returns a JSON string's content, and false for any other value.
func (v Value) Text() (string, bool) {
	if v.lead() != '"' {
		return "", false
	}
	s := &v.doc.spans[v.at]
	text := v.doc.text[s.Start+1 : s.End-1]
	if !v.doc.plain && strings.IndexByte(text, '\\') >= 0 {
		return unquote(v.Raw()), true
	}
	return text, true
}

// Uint32 returns a whole number, and false for any other value or one out of
// range. The number may be in quotes, as ledger indexes are in API v1.
func (v Value) Uint32() (uint32, bool) {
	digits, quoted := v.Text()
	if !quoted {
		if lead := v.lead(); lead < '0' || lead > '9' {
			return 0, false
		}
		s := &v.doc.spans[v.at]
		digits = strings.TrimSuffix(v.doc.text[s.Start:s.End], ".0") // as data tools save it
	}
	n, err := strconv.ParseUint(digits, 10, 32)
	if err != nil {
		return 0, false
	}
	return uint32(n), true
}

// Raw returns the value's JSON, as it was received unless that was in binary, or
// nil if there is none. The caller must not change it.
func (v Value) Raw() []byte {
	if v.doc == nil {
		return nil
	}
	s := &v.doc.spans[v.at]
	return v.doc.data[s.Start:s.End:s.End]
}

// lead is the value's first byte, which tells its kind.
func (v Value) lead() byte {
	if v.doc == nil {
		return 0
	}
	return v.doc.text[v.doc.spans[v.at].Start]
}

func (v Value) isTrue() bool { return v.lead() == 't' }

// denies reports whether a flag is present and anything but true.
func (v Value) denies() bool { return v.Exists() && !v.isTrue() }

// first returns the first of the named fields that exists.
func (v Value) first(names ...string) Value {
	for _, name := range names {
		if field := v.Get(name); field.Exists() {
			return field
		}
	}
	return Value{}
}

func (v Value) or(other Value) Value {
	if v.Exists() {
		return v
	}
	return other
}

func (v Value) size() (n int) {
	for range v.Members() {
		n++
	}
	return n
}

func (d *document) value(at uint32) Value {
	if d.text[d.spans[at].Start] == 'n' {
		return Value{}
	}
	return Value{doc: d, at: at}
}
