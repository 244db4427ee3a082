// Package schema writes JSON Schema 2020-12 for payloads and webhook bodies. A
// payload's schema is derived from its Go type, so the two cannot drift.
package schema

import (
	"encoding/json"
	"math"
	"reflect"
	"strings"
	"time"
)

// node is the part of JSON Schema that we use.
type node struct {
	Dialect     string                     `json:"$schema,omitempty"`
	Ref         string                     `json:"$ref,omitempty"`
	Title       string                     `json:"title,omitempty"`
	Description string                     `json:"description,omitempty"`
	Type        kinds                      `json:"type,omitempty"`
	Format      string                     `json:"format,omitempty"`
	Pattern     string                     `json:"pattern,omitempty"`
	Const       json.RawMessage            `json:"const,omitempty"`
	Enum        []string                   `json:"enum,omitempty"`
	Minimum     *uint32                    `json:"minimum,omitempty"`
	Maximum     *uint32                    `json:"maximum,omitempty"`
	Items       *node                      `json:"items,omitempty"`
	Required    []string                   `json:"required,omitempty"`
	Properties  map[string]*node           `json:"properties,omitempty"`
	Additional  *bool                      `json:"additionalProperties,omitempty"`
	AnyOf       []*node                    `json:"anyOf,omitempty"`
	AllOf       []*node                    `json:"allOf,omitempty"`
	If          *node                      `json:"if,omitempty"`
	Then        *node                      `json:"then,omitempty"`
	Definitions map[string]json.RawMessage `json:"$defs,omitempty"`
}

// kinds is the value of "type": one name, or a list.
type kinds []string

func (k kinds) MarshalJSON() ([]byte, error) {
	if len(k) == 1 {
		return json.Marshal(k[0])
	}
	return json.Marshal([]string(k))
}

// patterns are the forms that a string field names in its `form` tag.
var patterns = map[string]string{
	"whole":   `^(0|-?[1-9][0-9]*)$`,
	"decimal": `^(0|-?[1-9][0-9]*|-?(0|[1-9][0-9]*)\.[0-9]*[1-9])$`,
	"xrp":     `^-?[0-9]+\.[0-9]{6}$`,
	"id":      `^[0-9A-F]{64}$`,
	"mpt":     `^[0-9A-F]{48}$`,
}

// Payload returns the schema of a payload struct. Every field is required,
// since an absent value is null; unknown ones are allowed, so that a later
// version can add some.
func Payload(t reflect.Type) json.RawMessage {
	root := describe(t, "")
	root.Properties["test"] = &node{Const: json.RawMessage("true"), Description: "Present only in a test delivery."}
	data, _ := json.Marshal(root) // a node always encodes
	return data
}

func describe(t reflect.Type, form string) *node {
	switch {
	case t == reflect.TypeFor[time.Time]():
		return &node{Type: kinds{"string"}, Format: "date-time"}
	case t.Name() == "Amount":
		return amount()
	case t == reflect.TypeFor[json.RawMessage]():
		return &node{Type: kinds{"object"}}
	}
	switch t.Kind() {
	case reflect.Pointer:
		n := describe(t.Elem(), form)
		if n.AnyOf != nil {
			n.AnyOf = append(n.AnyOf, &node{Type: kinds{"null"}})
		} else {
			n.Type = append(n.Type, "null")
		}
		return n
	case reflect.Slice:
		return &node{Type: kinds{"array"}, Items: describe(t.Elem(), form)}
	case reflect.Struct:
		return describeStruct(t)
	case reflect.Map:
		return &node{Type: kinds{"object"}}
	case reflect.Bool:
		return &node{Type: kinds{"boolean"}}
	case reflect.Float64:
		return &node{Type: kinds{"number"}}
	case reflect.Uint32, reflect.Uint64:
		return &node{Type: kinds{"integer"}, Minimum: new(uint32(0)), Maximum: new(uint32(math.MaxUint32))}
	default:
		return text(form)
	}
}

func describeStruct(t reflect.Type) *node {
	n := &node{Type: kinds{"object"}, Properties: map[string]*node{}}
	for _, field := range reflect.VisibleFields(t) {
		if field.Anonymous {
			continue
		}
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		n.Required = append(n.Required, name)
		n.Properties[name] = describe(field.Type, field.Tag.Get("form"))
		if field.Tag.Get("null") != "" { // a list that can be absent
			n.Properties[name].Type = append(n.Properties[name].Type, "null")
		}
	}
	return n
}

func text(form string) *node { return &node{Type: kinds{"string"}, Pattern: patterns[form]} }

// amount describes drops, a token or an MPT.
func amount() *node {
	return &node{AnyOf: []*node{
		text("whole"),
		{
			Type:       kinds{"object"},
			Required:   []string{"currency", "issuer", "value"},
			Properties: map[string]*node{"currency": text(""), "issuer": text(""), "value": text("decimal")},
		},
		{
			Type:       kinds{"object"},
			Required:   []string{"mpt_issuance_id", "value"},
			Properties: map[string]*node{"mpt_issuance_id": text("mpt"), "value": text("whole")},
		},
	}}
}
