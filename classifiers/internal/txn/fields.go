package txn

import (
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// Fields reads one JSON object of a transaction.
type Fields struct {
	Value ledger.Value
	tx    *Tx
	place string // names the object in errors; for a node, its entry type
}

// Has reports whether the field is present.
func (f Fields) Has(name string) bool { return f.Value.Get(name).Exists() }

// Object returns a nested object, which is empty if absent.
func (f Fields) Object(name string) Fields { return Fields{f.Value.Get(name), f.tx, name} }

// Each returns the objects of a list in which, as always in a ledger, each is
// wrapped under its own name.
func (f Fields) Each(name, wrapper string) []Fields {
	list := f.Value.Get(name)
	if list.Exists() && !list.IsArray() {
		f.refuse(name, "a list")
	}
	var all []Fields
	for _, item := range list.Members() {
		all = append(all, Fields{item.Get(wrapper), f.tx, wrapper})
	}
	return all
}

// Text returns a required string, such as an address.
func (f Fields) Text(name string) string {
	text, _ := f.Value.Get(name).Text()
	if text == "" || !f.tx.allText && !utf8.ValidString(text) {
		f.refuse(name, "text")
	}
	return text
}

// OptionalText returns nil for a string that is absent or empty.
func (f Fields) OptionalText(name string) *string {
	field := f.Value.Get(name)
	if text, ok := field.Text(); !field.Exists() || ok && text == "" {
		return nil
	}
	return new(f.Text(name))
}

// Hex returns a required id of so many digits, in upper case.
func (f Fields) Hex(name string, digits int) string {
	text, _ := f.Value.Get(name).Text()
	if text = upper(text); !isHex(text, digits) {
		f.refuse(name, "an id in hex")
		return strings.Repeat("0", digits)
	}
	return text
}

// OptionalHex returns bytes of any length in upper-case hex, or nil.
func (f Fields) OptionalHex(name string) *string {
	text := f.OptionalText(name)
	if text != nil {
		*text = upper(*text)
	}
	return text
}

// Uint returns a number that is 0 when absent.
func (f Fields) Uint(name string) uint32 {
	field := f.Value.Get(name)
	n, ok := field.Uint32()
	if !ok && field.Exists() {
		f.refuse(name, "a whole number of 32 bits")
	}
	return n
}

// OptionalUint returns nil for an absent number, which is not the same as 0.
func (f Fields) OptionalUint(name string) *uint32 {
	if !f.Has(name) {
		return nil
	}
	return new(f.Uint(name))
}

// OptionalTime returns a time, or nil.
func (f Fields) OptionalTime(name string) *time.Time {
	if !f.Has(name) {
		return nil
	}
	return new(ledger.Time(f.Uint(name)))
}

func (f Fields) refuse(name, want string) {
	if field := f.Value.Get(name); field.Exists() {
		f.tx.Fail("%s of %s is not %s: %.120q", name, f.place, want, field.Raw())
		return
	}
	f.tx.Fail("%s has no %s", f.place, name)
}

func isHex(text string, digits int) bool {
	for i := range len(text) {
		if c := text[i]; (c < '0' || c > '9') && (c < 'A' || c > 'F') {
			return false
		}
	}
	return len(text) == digits
}

// HexUint returns the number in up to eight digits of an id.
func HexUint(digits string) uint32 {
	n, _ := strconv.ParseUint(digits, 16, 32) // ids are checked when read
	return uint32(n)
}
