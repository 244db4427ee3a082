package celfilter

import (
	"slices"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"
)

// mistakes refuses, when a filter is saved, what would silently drop events.
type mistakes struct{}

func (mistakes) Name() string { return "xrnotify.mistakes" }

func (mistakes) Validate(_ *cel.Env, _ cel.ValidatorConfig, a *ast.AST, issues *cel.Issues) {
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
