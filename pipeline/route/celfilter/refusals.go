package celfilter

import (
	"errors"
	"slices"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/overloads"
	"cel.dev/cel-go/common/types"
)

// refusals are the mistakes that do not compile. A stored filter must go on
// compiling, so any other mistake is a warning: see check.go.
type refusals struct{}

func (refusals) Name() string { return "xrnotify.refusals" }

func (refusals) Validate(_ *cel.Env, _ cel.ValidatorConfig, a *ast.AST, issues *cel.Issues) {
	for _, node := range ast.MatchDescendants(ast.NavigateAST(a), ast.KindMatcher(ast.CallKind)) {
		call := node.AsCall()
		for i, arg := range call.Args() {
			text, isText := arg.AsLiteral().(types.String)
			if !isText {
				continue
			}
			err, notNumber := parseDecimal(string(text)).(*types.Err)
			switch {
			case call.FunctionName() == "decimal" && notNumber:
				issues.ReportErrorAtID(arg.ID(), "%s", err.Error())
			case isOrdering(call.FunctionName()) && !notNumber && a.GetType(call.Args()[1-i].ID()) == cel.DynType:
				issues.ReportErrorAtID(arg.ID(), `this compares text, in which "9" is more than "10": put both sides in decimal()`)
			}
		}
	}
}

func isOrdering(function string) bool {
	return slices.Contains([]string{operators.Less, operators.LessEquals, operators.Greater, operators.GreaterEquals}, function)
}

// These keep type checking quick, which is cubic in both.
const (
	maxTypeSize = 24
	maxSelects  = 64
)

// limitTypes refuses an expression whose types could be huge, before CEL's
// checker builds them. A list or map of computed values can make a type one
// deeper, and a map whose keys are of a computed type can double it.
func limitTypes(root ast.Expr) error {
	deeper, doubled, longest := 0, 0, 0
	selects := map[int64]int{}
	shadowed := false
	ast.PostOrderVisit(root, ast.NewExprVisitor(func(e ast.Expr) {
		shadowed = shadowed || e.Kind() == ast.ComprehensionKind && e.AsComprehension().IterVar() == "payload"
	}))
	computed := func(e ast.Expr) bool { return e.Kind() != ast.LiteralKind && (shadowed || !isFlat(e)) }
	ast.PostOrderVisit(root, ast.NewExprVisitor(func(e ast.Expr) {
		var keys, values []ast.Expr
		switch {
		case e.Kind() == ast.SelectKind:
			selects[e.ID()] = selects[e.AsSelect().Operand().ID()] + 1
			longest = max(longest, selects[e.ID()])
		case e.Kind() == ast.ListKind:
			values = e.AsList().Elements()
		case e.Kind() == ast.CallKind && e.AsCall().FunctionName() == overloads.TypeConvertType:
			values = e.AsCall().Args()
		case e.Kind() == ast.MapKind:
			for _, entry := range e.AsMap().Entries() {
				keys, values = append(keys, entry.AsMapEntry().Key()), append(values, entry.AsMapEntry().Value())
			}
			if len(keys) == 0 || slices.ContainsFunc(keys, computed) {
				doubled++
			}
		}
		if slices.ContainsFunc(values, computed) {
			deeper++
		}
	}))
	if longest > maxSelects {
		return errors.New("the expression costs too much: it names a field more than 64 deep")
	}
	if deeper+1 > maxTypeSize>>doubled {
		return errors.New("the expression costs too much: it builds too many lists and maps out of other values")
	}
	return nil
}

// isFlat recognises the commonest expressions whose type is small, as long as
// payload is the event's.
func isFlat(e ast.Expr) bool {
	for e.Kind() == ast.SelectKind {
		e = e.AsSelect().Operand()
	}
	return e.AsIdent() == "payload" || e.Kind() == ast.CallKind && slices.Contains(parsers, e.AsCall().FunctionName())
}
