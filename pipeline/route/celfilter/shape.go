package celfilter

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"cel.dev/cel-go/common/types"
)

// kinds is a set of the kinds of value that an expression can have.
type kinds uint8

const (
	kindString kinds = 1 << iota
	kindNumber
	kindBool
	kindList
	kindObject
	kindDecimal
	kindOther
	kindNull
	kindAny = ^kinds(0)
)

func (k kinds) String() string {
	var names []string
	for i, name := range []string{"a string", "a number", "true or false", "a list", "an object", "a decimal", "another kind of value"} {
		if k&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	if len(names) == 0 {
		return "null"
	}
	return strings.Join(names, " or ")
}

var jsonKinds = map[string]kinds{
	"string": kindString, "integer": kindNumber, "number": kindNumber, "boolean": kindBool,
	"array": kindList, "object": kindObject, "null": kindNull,
}

func kindsOfType(t *types.Type) kinds {
	switch t.Kind() {
	case types.StringKind:
		return kindString
	case types.IntKind, types.UintKind, types.DoubleKind:
		return kindNumber
	case types.BoolKind:
		return kindBool
	case types.ListKind:
		return kindList
	case types.MapKind:
		return kindObject
	case types.NullTypeKind:
		return kindNull
	case types.OpaqueKind:
		return kindDecimal
	case types.TimestampKind, types.DurationKind, types.BytesKind, types.TypeKind:
		return kindOther
	}
	return kindAny
}

// shape is the part of a JSON Schema that the checks understand. What it does
// not understand could only narrow it, so the zero value allows anything.
type shape struct {
	Type              any               `json:"type"`
	Pattern           string            `json:"pattern"`
	Enum              []any             `json:"enum"`
	Const             any               `json:"const"`
	Minimum           *float64          `json:"minimum"`
	Maximum           *float64          `json:"maximum"`
	Items             *shape            `json:"items"`
	PrefixItems       json.RawMessage   `json:"prefixItems"`
	Required          []string          `json:"required"`
	Properties        map[string]*shape `json:"properties"`
	PatternProperties json.RawMessage   `json:"patternProperties"`
	Additional        any               `json:"additionalProperties"`
	AnyOf             []*shape          `json:"anyOf"`
	OneOf             []*shape          `json:"oneOf"`
}

func parseShape(schema json.RawMessage) *shape {
	s := new(shape)
	// A part of another form, such as the schema true, is left at its zero value.
	_ = json.Unmarshal(schema, s)
	return s
}

// alternatives returns the shapes that a value of s has one of.
func (s *shape) alternatives() (all []*shape) {
	if s == nil {
		return []*shape{{}}
	}
	if s.Type != nil || s.Properties != nil || len(s.AnyOf)+len(s.OneOf) == 0 {
		return []*shape{s}
	}
	for _, choice := range slices.Concat(s.AnyOf, s.OneOf) {
		all = append(all, choice.alternatives()...)
	}
	return all
}

func (s *shape) kinds() (k kinds) {
	names, isList := s.Type.([]any)
	if !isList {
		names = []any{s.Type}
	}
	for _, name := range names {
		text, _ := name.(string)
		k |= jsonKinds[text]
	}
	if k == 0 {
		return kindAny
	}
	return k
}

// ofLedger recognises a ledger event's schema, which lists every field although
// it leaves room for those of later versions.
func (s *shape) ofLedger() bool {
	return slices.Contains(s.Required, "ledger_index") && slices.Contains(s.Required, "tx_hash")
}

// lacks says whether an object of this shape is known not to have the field. A
// schema that allows other fields lacks only a respelling of one of its own.
func (s *shape) lacks(field string, ofLedger bool) bool {
	if _, listed := s.Properties[field]; listed || s.PatternProperties != nil || slices.Contains(s.Required, field) {
		return false
	}
	return s.Additional == false || ofLedger && len(s.Properties) > 0 ||
		slices.ContainsFunc(s.fields(), func(name string) bool { return plain(name) == plain(field) })
}

func (s *shape) fields() []string { return slices.Sorted(maps.Keys(s.Properties)) }

var separators = strings.NewReplacer("_", "", "-", "")

func plain(name string) string { return strings.ToLower(separators.Replace(name)) }

// suggest proposes the name that was most likely meant, if any is near.
func suggest(typed string, names []string) string {
	typed = plain(typed)
	best, least := "", min(len(typed)/3, 2)+1
	for _, name := range names {
		if d := distance(typed, plain(name)); d < least {
			best, least = name, d
		}
	}
	if i := slices.IndexFunc(names, func(name string) bool { return strings.HasSuffix(plain(name), typed) }); best == "" && len(typed) > 2 && i >= 0 {
		best = names[i]
	}
	if best == "" {
		return ""
	}
	return "; did you mean " + best + "?"
}

// distance counts the edits between two names, exactly up to 2.
func distance(a, b string) int {
	if max(len(a)-len(b), len(b)-len(a)) > 2 {
		return 3
	}
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
