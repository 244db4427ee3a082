// Package jsjson writes JSON as JavaScript's JSON.stringify(JSON.parse(text))
// would. Some receivers verify a signature over that result and not over the
// bytes they were sent, so the two must be the same.
package jsjson

import (
	"cmp"
	"encoding/json"
	"math"
	"slices"
	"strconv"
)

// Value is a parsed JSON value.
type Value struct {
	// open is the bracket of an object or array, and 0 for a scalar.
	open byte
	// text is a scalar as JavaScript writes it.
	text    []byte
	members []member
}

// member is a property or, without a key, an element. The key is quoted as
// JavaScript writes it, so two spellings of one name compare equal.
type member struct {
	key   string
	value *Value
}

// Object returns an empty object.
func Object() *Value { return &Value{open: '{'} }

// String returns a string value.
func String(s string) *Value {
	quoted, _ := json.Marshal(s) // a string always encodes
	return &Value{text: requote(quoted)}
}

// IsObject reports whether v is an object.
func (v *Value) IsObject() bool { return v != nil && v.open == '{' }

// IsNull reports whether v is null or absent.
func (v *Value) IsNull() bool { return v == nil || string(v.text) == "null" }

// Text returns the content of a string, and "" for anything else.
func (v *Value) Text() string {
	var s string
	if v == nil || json.Unmarshal(v.text, &s) != nil {
		return ""
	}
	return s
}

// Get returns a property, or nil if v is no object or lacks it.
func (v *Value) Get(name string) *Value {
	if !v.IsObject() {
		return nil
	}
	key := string(String(name).text)
	for _, m := range v.members {
		if m.key == key {
			return m.value
		}
	}
	return nil
}

// Set assigns a property of an object.
func (v *Value) Set(name string, value *Value) {
	v.members = settle(append(v.members, member{string(String(name).text), value}))
}

// Append appends the value's text to dst.
func (v *Value) Append(dst []byte) []byte {
	if v.open == 0 {
		return append(dst, v.text...)
	}
	dst = append(dst, v.open)
	for i, m := range v.members {
		if i > 0 {
			dst = append(dst, ',')
		}
		if v.open == '{' {
			dst = append(append(dst, m.key...), ':')
		}
		dst = m.value.Append(dst)
	}
	if v.open == '{' {
		return append(dst, '}')
	}
	return append(dst, ']')
}

// settle arranges properties as a JavaScript object holds them: a repeated key
// has its first place and its last value, and array indexes come first, rising.
func settle(members []member) []member {
	places := make(map[string]int, len(members))
	settled := members[:0]
	for _, m := range members {
		if place, seen := places[m.key]; seen {
			settled[place] = m
			continue
		}
		places[m.key] = len(settled)
		settled = append(settled, m)
	}
	slices.SortStableFunc(settled, func(a, b member) int { return cmp.Compare(rank(a.key), rank(b.key)) })
	return settled
}

// rank is the array index that a key spells. Other keys share the rank 2³²−1,
// the first number that is not an index.
func rank(key string) uint64 {
	name := key[1 : len(key)-1]
	if name == "0" || name != "" && '1' <= name[0] && name[0] <= '9' {
		if index, err := strconv.ParseUint(name, 10, 32); err == nil {
			return index
		}
	}
	return math.MaxUint32
}
