package ledger

import (
	"iter"
	"strconv"
	"strings"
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

// IsObject reports whether the value is a JSON object.
func (v Value) IsObject() bool { return v.lead() == '{' }

// IsArray reports whether the value is a JSON array.
func (v Value) IsArray() bool { return v.lead() == '[' }

// Get returns an object's field.
func (v Value) Get(name string) Value {
	if !v.IsObject() {
		return Value{}
	}
	spans, text := v.doc.spans, v.doc.text
	for at, end := v.at+1, spans[v.at].next; at < end; at = spans[at].next {
		if s := &spans[at]; int(s.keyEnd-s.key) == len(name) && text[s.key:s.keyEnd] == name {
			return v.doc.value(at)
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
		spans, named := v.doc.spans, v.IsObject()
		for at, end := v.at+1, spans[v.at].next; at < end; at = spans[at].next {
			var name string
			if named {
				name = v.doc.text[spans[at].key:spans[at].keyEnd]
			}
			if !yield(name, v.doc.value(at)) {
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
	text := v.doc.text[s.start+1 : s.end-1]
	if strings.IndexByte(text, '\\') >= 0 {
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
		digits = strings.TrimSuffix(v.doc.text[s.start:s.end], ".0") // as data tools save it
	}
	n, err := strconv.ParseUint(digits, 10, 32)
	if err != nil {
		return 0, false
	}
	return uint32(n), true
}

// Raw returns the value's JSON as it was received, or nil if there is none.
// The caller must not change it.
func (v Value) Raw() []byte {
	if v.doc == nil {
		return nil
	}
	s := &v.doc.spans[v.at]
	return v.doc.data[s.start:s.end:s.end]
}

// lead is the value's first byte, which tells its kind.
func (v Value) lead() byte {
	if v.doc == nil {
		return 0
	}
	return v.doc.text[v.doc.spans[v.at].start]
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
	if d.text[d.spans[at].start] == 'n' {
		return Value{}
	}
	return Value{doc: d, at: at}
}
