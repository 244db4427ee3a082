// Package cmdline parses a command line, and lets no slip in it pass in silence.
package cmdline

import (
	"encoding"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/alecthomas/kong"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// Parse refuses an empty value for any flag or argument: that is what an unset
// shell variable gives, and it would act as the default. A flag's tag "empty"
// can say what to write instead. The warnings are about the flags and the
// XRNOTIFY_ variables; others names those variables that are no flag's.
func Parse(parser *kong.Kong, args []string, others ...string) (*kong.Context, []pipeline.Warning, error) {
	traced, typed := trace(parser, args)
	var warnings []pipeline.Warning
	for _, t := range typed {
		entries := []string{t.text}
		if t.value.Flag != nil && t.value.IsSlice() {
			entries = strings.Split(t.text, string(t.value.Tag.Sep))
		}
		switch {
		case isBlank(strings.Join(entries, "")):
			return nil, nil, fmt.Errorf("%s is empty: %s", nameOf(t.value), instead(traced, t.value))
		case !utf8.ValidString(t.text) && t.value.Tag.Has("json") && t.value.Tag.Get("json") != "-": // encoding would mangle it
			return nil, nil, fmt.Errorf("%s is not UTF-8 text", nameOf(t.value))
		case slices.ContainsFunc(entries, isBlank):
			warnings = append(warnings, pipeline.Warning{Field: nameOf(t.value), Message: "has an empty entry"})
		}
	}
	warnings = slices.Concat(warnings, repeats(traced), checkVariables(traced, others))
	parsed, err := parser.Parse(args)
	return parsed, warnings, err
}

func isBlank(text string) bool { return strings.TrimSpace(text) == "" }

// typedValue is a flag's or an argument's value, before it is decoded.
type typedValue struct {
	value *kong.Value
	text  string
}

// trace goes through the arguments alone, without variables or defaults.
func trace(parser *kong.Kong, args []string) (_ *kong.Context, typed []typedValue) {
	mappers := map[*kong.Value]kong.Mapper{}
	eachValue(parser.Model, func(v *kong.Value) {
		if v.IsBool() || mappers[v] != nil {
			return
		}
		mappers[v] = v.Mapper
		v.Mapper = kong.MapperFunc(func(c *kong.DecodeContext, target reflect.Value) error {
			for i, token := range c.Scan.PeekAll() {
				if !token.IsValue() || (i > 0 && (v.Flag != nil || !v.IsCumulative())) {
					break
				}
				typed = append(typed, typedValue{v, token.String()})
			}
			return mappers[v].Decode(c, target)
		})
	})
	traced, _ := kong.Trace(parser, args) // the parse that follows reports any fault
	for v, mapper := range mappers {
		v.Mapper = mapper
	}
	return traced, typed
}

func eachValue(root kong.Visitable, visit func(*kong.Value)) {
	_ = kong.Visit(root, func(node kong.Visitable, next kong.Next) error { // nothing here fails
		if v, ok := node.(*kong.Value); ok {
			visit(v)
		}
		return next(nil)
	})
}

func nameOf(v *kong.Value) string {
	if v.Flag == nil {
		return "<" + v.Name + ">"
	}
	return "--" + v.Name
}

func instead(traced *kong.Context, v *kong.Value) string {
	ways := []string{"give it a value"}
	if !v.Required {
		ways = append(ways, "or leave it out")
	}
	if other := v.Tag.Get("empty"); other != "" {
		ways = append(ways, "or "+other)
	}
	if slices.ContainsFunc(traced.Flags(), func(f *kong.Flag) bool { return f.Name == "reset" && f.EnumMap()[v.Name] }) {
		ways = append(ways, "or clear it with --reset "+v.Name)
	}
	return strings.Join(ways, ", ")
}

func repeats(traced *kong.Context) (warnings []pipeline.Warning) {
	times := map[*kong.Flag]int{}
	for _, step := range traced.Path {
		if times[step.Flag]++; step.Flag == nil || times[step.Flag] != 2 {
			continue
		}
		if _, whole := step.Flag.Target.Addr().Interface().(encoding.TextUnmarshaler); whole || !step.Flag.IsCumulative() {
			warnings = append(warnings, pipeline.Warning{Field: nameOf(step.Flag.Value), Message: "is given more than once, and only the last counts"})
		}
	}
	return warnings
}
