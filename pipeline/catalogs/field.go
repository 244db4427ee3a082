package catalogs

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// schema is the little of JSON Schema that the catalogs need.
type schema struct {
	Dialect     string            `json:"$schema,omitempty"`
	Description string            `json:"description,omitempty"`
	Type        []string          `json:"type"`
	Properties  map[string]schema `json:"properties,omitempty"`
	Items       *schema           `json:"items,omitempty"`
}

// field gives a payload field's schema and sample together, so that the two
// cannot drift apart.
type field struct {
	name   string
	schema schema
	// sample is JSON.
	sample string
}

func scalar(name, kind, sample string) field {
	return field{name, schema{Type: []string{kind}}, sample}
}

func text(name, sample string) field        { return scalar(name, "string", strconv.Quote(sample)) }
func integer(name string, sample int) field { return scalar(name, "integer", strconv.Itoa(sample)) }
func number(name string, sample int) field  { return scalar(name, "number", strconv.Itoa(sample)) }
func boolean(name string, sample bool) field {
	return scalar(name, "boolean", strconv.FormatBool(sample))
}

// choice lists its values without enforcing them, since platforms add more.
func choice(name, sample string, values ...string) field {
	f := text(name, sample)
	f.schema.Description = "One of " + strings.Join(values, ", ") + "."
	return f
}

func object(name string, fields ...field) field {
	s := schema{Type: []string{"object"}, Properties: make(map[string]schema)}
	var samples []string
	for _, f := range fields {
		s.Properties[f.name] = f.schema
		samples = append(samples, strconv.Quote(f.name)+":"+f.sample)
	}
	return field{name, s, "{" + strings.Join(samples, ",") + "}"}
}

// list is a list of objects with these fields.
func list(name string, fields ...field) field {
	item := object("", fields...)
	return field{name, schema{Type: []string{"array"}, Items: &item.schema}, "[" + item.sample + "]"}
}

// or lets the field have other JSON types too.
func (f field) or(kinds ...string) field {
	f.schema.Type = slices.Concat(f.schema.Type, kinds)
	return f
}

func (f field) nullable() field { return f.or("null") }

// null is nullable, and null in the sample.
func (f field) null() field {
	f.sample = "null"
	return f.nullable()
}

func eventType(name, description string, fields ...field) pipeline.EventType {
	payload := object("", fields...)
	payload.schema.Dialect = "https://json-schema.org/draft/2020-12/schema"
	encoded, _ := json.Marshal(payload.schema) // it holds only strings
	return pipeline.EventType{Name: name, Description: description, Schema: encoded, Sample: json.RawMessage(payload.sample)}
}
