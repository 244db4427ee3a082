package celfilter

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

var identifier = regexp.MustCompile(`^[A-Za-z_]\w*$`)

// truth is what is known of a condition. Its negation is its negative.
type truth int

const (
	never  truth = -1
	always truth = 1
)

func truthOf(holds bool) truth {
	if holds {
		return always
	}
	return never
}

// value is what is known of an expression's value, on the events of one type.
type value struct {
	kinds kinds
	// shapes are set for a part of the payload, which has one of them.
	shapes []*shape
	// field is that part's name, and hasText says that it is hex with a twin in text.
	field   string
	hasText bool
	truth   truth
	// discerns is set for what may tell the types apart in a way that schemas do not show.
	discerns bool
	// missing is set for a field that is not there, of whose uses nothing can be said.
	missing bool
}

func valueOf(shapes []*shape) value {
	v := value{shapes: shapes}
	for _, s := range shapes {
		v.kinds |= s.kinds()
	}
	return v
}

// survey follows an expression without an event. A part that a guard cuts off
// gives no finding, on whichever side of the && or || the guard stands.
type survey struct {
	tree       *ast.AST
	eventTypes []string
	// reads holds the paths that the expression reads.
	reads map[string]bool
	// warnings hold whatever the type.
	warnings []string
	// judged holds the literals that event_type has been compared with.
	judged   map[int64]bool
	patterns map[string]*pattern
	lastID   int64

	eventType string
	ofLedger  bool
	variables map[string]value
	findings  []finding
}

func newSurvey(tree *ast.AST, eventTypes []string) *survey {
	s := &survey{tree: tree, eventTypes: eventTypes, reads: map[string]bool{}, judged: map[int64]bool{}, patterns: map[string]*pattern{}, lastID: ast.MaxID(tree)}
	ast.PostOrderVisit(tree.Expr(), ast.NewExprVisitor(func(e ast.Expr) { s.reads[path(e)] = true }))
	return s
}

func (s *survey) follow(t pipeline.EventType) (value, []finding) {
	payload := parseShape(t.Schema)
	s.eventType, s.ofLedger, s.findings = t.Name, payload.ofLedger(), nil
	s.variables = map[string]value{"payload": {kinds: kindObject, shapes: payload.alternatives()}}
	result := s.condition(s.tree.Expr())
	return result, s.findings
}

func (s *survey) warn(format string, args ...any) {
	if w := fmt.Sprintf(format, args...); !slices.Contains(s.warnings, w) {
		s.warnings = append(s.warnings, w)
	}
}

func (s *survey) visit(e ast.Expr) value {
	unknown := value{kinds: kindsOfType(s.tree.GetType(e.ID()))}
	switch e.Kind() {
	case ast.LiteralKind:
		if b, is := e.AsLiteral().(types.Bool); is {
			unknown.truth = truthOf(bool(b))
		}
	case ast.IdentKind:
		if v, known := s.variables[e.AsIdent()]; known {
			return v
		}
		unknown.discerns = e.AsIdent() == "event_type" || e.AsIdent() == "event_id"
	case ast.SelectKind:
		if e.AsSelect().IsTestOnly() {
			return s.has(e, e.AsSelect().Operand(), e.AsSelect().FieldName())
		}
		return s.field(e, e.AsSelect().Operand(), e.AsSelect().FieldName())
	case ast.ListKind:
		for _, item := range e.AsList().Elements() {
			s.visit(item)
		}
	case ast.ComprehensionKind:
		s.loop(e.AsComprehension())
	case ast.CallKind:
		return s.call(e, unknown)
	}
	return unknown
}

// need records whether an operand can be of a kind that its use needs.
func (s *survey) need(e ast.Expr, v value, wanted kinds, advice string) {
	if v.missing {
		return
	}
	f := finding{part: -e.ID()} // apart from the finding on e itself
	if v.kinds&wanted == 0 {
		f.problem, f.advice, f.guard = fmt.Sprintf("%s is %s", name(e), v.kinds), ", so the filter fails: "+advice, "test event_type first"
	}
	s.findings = append(s.findings, f)
}

func name(e ast.Expr) string { return cmp.Or(path(e), "a value") }

func (s *survey) condition(e ast.Expr) value {
	v := s.visit(e)
	s.need(e, v, kindBool, "compare it with something")
	return v
}

// lookUp returns a field's value, which has no kinds if the object cannot have the field.
func (s *survey) lookUp(object value, field string) (v value, required bool, advice string) {
	if object.shapes == nil {
		return value{kinds: kindAny}, false, ""
	}
	var shapes []*shape
	var names []string
	required, hasText := true, false
	for _, o := range object.shapes {
		required = required && slices.Contains(o.Required, field)
		if o.kinds()&kindObject != 0 && !o.lacks(field, s.ofLedger) {
			shapes = append(shapes, o.Properties[field].alternatives()...)
			hasText = o.Properties[field+"_text"] != nil
		} else {
			names = append(names, o.fields()...)
		}
	}
	if v = valueOf(shapes); v.kinds == 0 {
		return v, false, suggest(field, names)
	}
	v.field, v.hasText, v.discerns = field, hasText, field == "tx_type"
	return v, required, ""
}

func (s *survey) field(e, of ast.Expr, field string) value {
	object := s.visit(of)
	if s.need(of, object, kindObject, "only an object has fields"); object.missing || object.kinds&kindObject == 0 {
		return value{kinds: kindAny, missing: true}
	}
	v, _, advice := s.lookUp(object, field)
	f := finding{part: e.ID()}
	if spelled := name(of) + step(field); v.kinds == 0 {
		f.problem, f.advice, f.guard = "there is no "+spelled, advice, "test has("+spelled+") or event_type first"
		v.kinds, v.missing = kindAny, true
	}
	s.findings = append(s.findings, f)
	return v
}

func (s *survey) has(e, of ast.Expr, field string) value {
	object := s.visit(of)
	v, required, advice := s.lookUp(object, field)
	f, result, spelled := finding{part: e.ID()}, value{kinds: kindBool}, name(of)+step(field)
	switch {
	case v.kinds == 0:
		result.truth, f.problem, f.advice = never, "there is no "+spelled, advice
	case required:
		if result.truth = always; v.kinds != kindAny && v.kinds&kindNull != 0 && !s.reads[spelled] {
			f.problem, f.advice = spelled+" is always present", ", as null if it has no value: test "+spelled+" != null"
		}
	}
	s.findings = append(s.findings, f)
	return result
}

// item returns what is known of a list's items.
func item(list value) value {
	var shapes []*shape
	for _, l := range list.shapes {
		if l.kinds()&kindObject != 0 || l.PrefixItems != nil {
			return value{kinds: kindAny}
		}
		if l.kinds()&kindList != 0 {
			shapes = append(shapes, l.Items.alternatives()...)
		}
	}
	if shapes == nil {
		return value{kinds: kindAny}
	}
	return valueOf(shapes)
}

func (s *survey) loop(loop ast.ComprehensionExpr) {
	over := s.visit(loop.IterRange())
	s.need(loop.IterRange(), over, kindList|kindObject, "only a list or an object has items")
	outer := s.variables
	s.variables = maps.Clone(outer)
	s.variables[loop.IterVar()] = item(over)
	s.visit(loop.LoopStep())
	s.variables = outer
}

// terms flattens a chain of && or of ||.
func terms(e ast.Expr, operator string) (all []ast.Expr) {
	if e.Kind() != ast.CallKind || e.AsCall().FunctionName() != operator {
		return []ast.Expr{e}
	}
	for _, arg := range e.AsCall().Args() {
		all = append(all, terms(arg, operator)...)
	}
	return all
}

// junction is && if never decides it, and || if always does.
func (s *survey) junction(e ast.Expr, deciding truth) value {
	all := terms(e, e.AsCall().FunctionName())
	s.contradictions(all, deciding)
	result, start := value{kinds: kindBool, truth: -deciding}, len(s.findings)
	for _, term := range all {
		own := len(s.findings)
		v := s.condition(term)
		if v.truth == deciding {
			s.findings = slices.Delete(s.findings, start, own)
			return v
		}
		if v.truth == 0 {
			result.truth = 0
		}
		result.discerns = result.discerns || v.discerns && v.truth == 0
	}
	if result.discerns {
		s.excuse(start)
	}
	return result
}

// excuse takes the latest findings for guarded, so that they are told only if every type has them.
func (s *survey) excuse(from int) {
	for i := from; i < len(s.findings); i++ {
		s.findings[i].guard = ""
	}
}

func (s *survey) choice(args []ast.Expr, unknown value) value {
	test := s.condition(args[0])
	if test.truth != 0 {
		return s.visit(map[truth]ast.Expr{always: args[1], never: args[2]}[test.truth])
	}
	start := len(s.findings)
	s.visit(args[1])
	if s.visit(args[2]); test.discerns {
		s.excuse(start)
	}
	return unknown
}

// contradictions finds x == 1 && x == 2, and x != 1 || x != 2.
func (s *survey) contradictions(all []ast.Expr, deciding truth) {
	operator, advice := operators.Equals, "%s cannot be both %s and %s: use || or in"
	if deciding == always {
		operator, advice = operators.NotEquals, "%s always differs from either %s or %s: use &&"
	}
	seen := map[string]ast.Expr{}
	for _, term := range all {
		if term.Kind() != ast.CallKind || term.AsCall().FunctionName() != operator {
			continue
		}
		subject, literal := literalLast(term.AsCall().Args())
		if p := path(subject); p != "" && literal.Kind() == ast.LiteralKind {
			if earlier := seen[p]; earlier != nil && earlier.AsLiteral().Equal(literal.AsLiteral()) != types.True {
				s.warn(advice, p, spell(earlier.AsLiteral().Value()), spell(literal.AsLiteral().Value()))
			}
			seen[p] = literal
		}
	}
}

func literalLast(args []ast.Expr) (ast.Expr, ast.Expr) {
	if args[0].Kind() == ast.LiteralKind {
		return args[1], args[0]
	}
	return args[0], args[1]
}

func isIndex(e ast.Expr) bool {
	return e.Kind() == ast.CallKind && e.AsCall().FunctionName() == operators.Index
}

func literalText(e ast.Expr) (string, bool) {
	text, is := e.AsLiteral().(types.String)
	return string(text), is
}

// numeric recognises a string that holds a number, by its schema's pattern.
func (s *survey) numeric(v value) bool {
	return slices.ContainsFunc(v.shapes, func(sh *shape) bool {
		return strings.Contains(sh.Pattern, "[0-9]") && !s.fits(sh.Pattern, "x") && (s.fits(sh.Pattern, "10") || s.fits(sh.Pattern, "10.000000"))
	})
}

// fits is true for a pattern that cannot be compiled or afforded, of which nothing is known.
func (s *survey) fits(source, text string) bool {
	p, tried := s.patterns[source]
	if !tried {
		var err error
		if p, err = new(meter).compilePattern(source); err != nil {
			p = nil
		}
		s.patterns[source] = p
	}
	return p == nil || p.size*int64(len(text))*stepCost > costLimit || p.MatchString(text)
}
