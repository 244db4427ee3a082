package celfilter

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"cel.dev/cel-go/common/ast"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

const maxWarnings = 10

var _ pipeline.FilterChecker = (*compiler)(nil)

// finding is what one part of an expression does on the events of one type.
type finding struct {
	part int64
	// problem is empty for a part that is sound. It is followed by the types
	// that it holds for, and then by the advice.
	problem, advice string
	// guard is advice for a problem that makes the filter fail, and which is
	// therefore told even if only some types have it.
	guard string
}

// Check implements [pipeline.FilterChecker]. It follows the expression once for
// each type, with that type's schema in the place of a payload.
func (c *compiler) Check(expression string, eventTypes []pipeline.EventType) []string {
	_, checked, err := c.typeCheck(expression)
	if err != nil || len(eventTypes) == 0 {
		return nil
	}
	tree := checked.NativeRep()
	names := make([]string, len(eventTypes))
	for i, t := range eventTypes {
		names[i] = t.Name
	}
	survey := newSurvey(tree, names)
	verdicts, possible := map[int64]*verdict{}, false
	for _, t := range eventTypes {
		result, findings := survey.follow(t)
		possible = possible || result.truth != never
		for _, f := range findings {
			verdicts[f.part] = cmp.Or(verdicts[f.part], new(verdict))
			verdicts[f.part].add(t.Name, f)
		}
	}
	warnings := survey.warnings
	for _, part := range slices.Sorted(maps.Keys(verdicts)) {
		if w := verdicts[part].warning(); w != "" && !slices.Contains(warnings, w) {
			warnings = append(warnings, w)
		}
	}
	if !possible && len(warnings) == 0 {
		return []string{"it is false for every event of the subscribed types"}
	}
	return warnings[:min(len(warnings), maxWarnings)]
}

// verdict gathers the findings on one part, from the types that reach it.
type verdict struct {
	finding
	types []string
	sound bool
}

func (v *verdict) add(eventType string, f finding) {
	switch {
	case f.problem == "":
		v.sound = true
	case v.problem == "", v.guard == "" && f.guard != "":
		v.finding, v.types = f, []string{eventType}
	case f.problem == v.problem:
		v.advice, v.types = cmp.Or(v.advice, f.advice), append(v.types, eventType)
	}
}

func (v *verdict) warning() string {
	switch {
	case !v.sound:
		return v.problem + " in " + someOf(v.types) + v.advice
	case v.guard != "":
		return v.problem + " in " + someOf(v.types) + ", so the filter fails on those events: " + v.guard
	}
	return ""
}

func someOf(names []string) string {
	const shown = 3
	if len(names) > shown+1 {
		return fmt.Sprintf("%s and %d more types", strings.Join(names[:shown], ", "), len(names)-shown)
	}
	return strings.Join(names, ", ")
}

// path spells a variable, or a field or item of one, and is empty for anything else.
func path(e ast.Expr) string {
	switch {
	case e.Kind() == ast.IdentKind:
		return e.AsIdent()
	case e.Kind() == ast.SelectKind && !e.AsSelect().IsTestOnly():
		if parent := path(e.AsSelect().Operand()); parent != "" {
			return parent + "." + e.AsSelect().FieldName()
		}
	case isIndex(e) && e.AsCall().Args()[1].Kind() == ast.LiteralKind:
		if parent := path(e.AsCall().Args()[0]); parent != "" {
			return parent + step(e.AsCall().Args()[1].AsLiteral().Value())
		}
	}
	return ""
}

// step spells a key or an index, so that no text of the user's can pass for ours.
func step(key any) string {
	if name, is := key.(string); is && identifier.MatchString(name) {
		return "." + name
	}
	return "[" + spell(key) + "]"
}

func spell(literal any) string {
	switch literal.(type) {
	case string, []byte:
		return fmt.Sprintf("%.100q", literal)
	}
	return fmt.Sprint(literal)
}
