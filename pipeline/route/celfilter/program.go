package celfilter

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/overloads"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/interpreter"
)

// No expression can spell these names.
const (
	meterVariable = "@meter"
	meteredCall   = "@metered"
	accumulator   = "@result"
)

const (
	// parseCost is for each byte that a function parses, or may quote in an error.
	parseCost      = 16
	conversionCost = 3000
	// timeZoneCost is for reading a zone's file.
	timeZoneCost = 50_000
	// keptPatternsCost bounds the memory that a compiled filter holds. Patterns
	// beyond it are compiled at each use.
	keptPatternsCost = costLimit / 5
)

// operation is a step of a program that pays as it goes. b is nil for one of one operand.
type operation func(m *meter, a, b ref.Val) ref.Val

// ownOperations replace CEL's, since their cost depends on both operands.
var ownOperations = map[string]operation{
	operators.Equals:    (*meter).equal,
	operators.NotEquals: (*meter).notEqual,
	operators.In:        (*meter).in,
	operators.OldIn:     (*meter).in,
	operators.Add:       (*meter).add,
	overloads.Contains:  (*meter).contains,
	overloads.Matches:   (*meter).matches,

	overloads.DeprecatedIn: (*meter).in,
}

var parsers = []string{
	"decimal", overloads.TypeConvertInt, overloads.TypeConvertUint, overloads.TypeConvertDouble, overloads.TypeConvertBool,
	overloads.TypeConvertTimestamp, overloads.TypeConvertDuration,
}

// meteredProgram rewrites a checked expression so that all of its work goes
// through a [meter]. It returns the cost of what is outside every loop.
func meteredProgram(env *cel.Env, checked *cel.Ast) (cel.Program, int64, error) {
	tree := checked.NativeRep()
	r := &rewriter{tree: tree, factory: ast.NewExprFactory(), lastID: ast.MaxID(tree), operations: map[int64]operation{}}
	cost := r.rewrite(tree.Expr(), 0)
	if r.err != nil {
		return nil, 0, r.err
	}
	if cost > costLimit {
		return nil, 0, errors.New("the expression costs too much for any event")
	}
	// The optimiser only builds constant lists and maps, and converts literals.
	program, err := env.Program(checked, cel.CustomDecoratorV2(r.plan), cel.EvalOptions(cel.OptOptimize))
	return program, cost, err
}

type rewriter struct {
	tree       *ast.AST
	factory    ast.ExprFactory
	lastID     int64
	operations map[int64]operation
	// patterns pays for compiling the literal ones.
	patterns meter
	err      error
}

// rewrite returns what evaluating e once costs whatever the event. depth counts
// the loops around it, through each of which a variable is looked up.
func (r *rewriter) rewrite(e ast.Expr, depth int64) int64 {
	cost := nodeCost * (1 + depth/4)
	switch e.Kind() {
	case ast.LiteralKind:
		cost += length(e.AsLiteral())
	case ast.SelectKind:
		cost += int64(len(e.AsSelect().FieldName())) + r.rewrite(e.AsSelect().Operand(), depth)
	case ast.ListKind:
		if isLiteralSet(e) {
			break
		}
		for _, item := range e.AsList().Elements() {
			cost += r.rewrite(item, depth)
		}
	case ast.MapKind:
		for _, entry := range e.AsMap().Entries() {
			cost += r.rewrite(entry.AsMapEntry().Key(), depth) + r.rewrite(entry.AsMapEntry().Value(), depth)
			r.weigh(entry.AsMapEntry().Key(), 1)
		}
	case ast.StructKind:
		cost += conversionCost
		for _, field := range e.AsStruct().Fields() {
			cost += r.rewrite(field.AsStructField().Value(), depth)
			r.wrap(field.AsStructField().Value(), func(m *meter, v, _ ref.Val) ref.Val { m.weighWhole(v); return v })
		}
	case ast.ComprehensionKind:
		loop := e.AsComprehension()
		cost += r.rewrite(loop.IterRange(), depth) + r.rewrite(loop.AccuInit(), depth) + r.rewrite(loop.Result(), depth+1)
		turn := r.rewrite(loop.LoopCondition(), depth+1) + r.rewrite(loop.LoopStep(), depth+1)
		r.wrap(loop.IterRange(), func(m *meter, v, _ ref.Val) ref.Val { return m.inOrder(v) })
		r.wrap(loop.LoopCondition(), func(m *meter, v, _ ref.Val) ref.Val { m.spend(turn); return v })
	case ast.CallKind:
		for _, operand := range operands(e) {
			cost += r.rewrite(operand, depth)
		}
		cost += r.rewriteCall(e)
	}
	return cost
}

// rewriteCall returns the fixed cost of the function.
func (r *rewriter) rewriteCall(e ast.Expr) (cost int64) {
	function, args := e.AsCall().FunctionName(), operands(e)
	perByte := int64(1)
	switch {
	case len(args) == 0 || args[0].AsIdent() == accumulator:
		return 0 // a loop's own sum, which grows in place
	case function == operators.In && isLiteralSet(args[1]) && r.tree.GetOverloadIDs(e.ID())[0] == overloads.InList:
		r.wrap(args[0], func(m *meter, v, _ ref.Val) ref.Val { m.spend(length(v) / bytesPerUnit); return v })
		return 0 // the optimiser makes a hash set of it
	case function == overloads.Matches && args[1].Kind() == ast.LiteralKind:
		r.replace(e, r.literalPattern(args[1]), args...)
		return 0
	case ownOperations[function] != nil:
		r.replace(e, ownOperations[function], args...)
		return 0
	case function == operators.Conditional, function == operators.LogicalAnd, function == operators.LogicalOr,
		function == operators.LogicalNot, function == operators.NotStrictlyFalse, function == overloads.TypeConvertType:
		return 0
	case function == operators.Index:
		args = args[1:]
	case function == overloads.StartsWith, function == overloads.EndsWith:
		args = args[1:]
	case slices.Contains(parsers, function):
		cost, perByte = conversionCost, parseCost
	case strings.HasPrefix(function, "get") && len(args) == 2:
		cost, perByte = timeZoneCost, parseCost
	}
	for _, arg := range args {
		cost += perByte * length(arg.AsLiteral())
		r.weigh(arg, perByte)
	}
	return cost
}

func (r *rewriter) literalPattern(source ast.Expr) operation {
	text, _ := source.AsLiteral().(types.String)
	p, err := r.patterns.compilePattern(string(text))
	if errors.Is(err, errCost) {
		err = errors.New("the expression's patterns cost too much: use fewer counted repeats and Unicode classes")
	}
	if err != nil && r.err == nil {
		place := r.tree.SourceInfo().GetStartLocation(source.ID())
		r.err = fmt.Errorf("line %d, column %d: invalid matches argument: %w", place.Line(), place.Column()+1, err)
	}
	if r.patterns.spent > keptPatternsCost {
		return (*meter).matches
	}
	return func(m *meter, subject, _ ref.Val) ref.Val { return p.match(m, subject) }
}

func (r *rewriter) weigh(e ast.Expr, perByte int64) {
	if e.Kind() != ast.LiteralKind {
		r.wrap(e, func(m *meter, v, _ ref.Val) ref.Val { m.weigh(v, perByte); return v })
	}
}

// wrap turns e into op(e). The inner expression keeps what the checker found out about e.
func (r *rewriter) wrap(e ast.Expr, op operation) {
	r.lastID++
	inner := r.factory.NewUnspecifiedExpr(r.lastID)
	inner.SetKindCase(e)
	r.tree.SetType(inner.ID(), r.tree.GetType(e.ID()))
	if reference := r.tree.ReferenceMap()[e.ID()]; reference != nil {
		r.tree.SetReference(inner.ID(), reference)
	}
	r.operations[inner.ID()] = r.operations[e.ID()]
	r.replace(e, op, inner)
}

func (r *rewriter) replace(e ast.Expr, op operation, args ...ast.Expr) {
	delete(r.tree.ReferenceMap(), e.ID())
	r.operations[e.ID()] = op
	e.SetKindCase(r.factory.NewCall(e.ID(), meteredCall, args...))
}

// plan puts the operations in the place of their calls.
func (r *rewriter) plan(step interpreter.InterpretableV2) (interpreter.InterpretableV2, error) {
	if call, is := step.(interpreter.InterpretableCall); is && call.Function() == meteredCall {
		return &meteredStep{call.ID(), r.operations[call.ID()], call.Args()}, nil
	}
	return step, nil
}

type meteredStep struct {
	id        int64
	operation operation
	args      []interpreter.InterpretableV2
}

func (s *meteredStep) ID() int64 { return s.id }

func (s *meteredStep) Eval(variables interpreter.Activation) ref.Val {
	return interpreter.EvalActivation(variables, s.Exec)
}

func (s *meteredStep) Exec(frame *interpreter.ExecutionFrame) ref.Val {
	var values [2]ref.Val
	for i, arg := range s.args {
		if values[i] = arg.Exec(frame); types.IsError(values[i]) {
			return values[i]
		}
	}
	m, _ := frame.ResolveName(meterVariable)
	return s.operation(m.(*meter), values[0], values[1])
}

// operands are a call's arguments, after its target if it has one.
func operands(e ast.Expr) []ast.Expr {
	if call := e.AsCall(); call.IsMemberFunction() {
		return append([]ast.Expr{call.Target()}, call.Args()...)
	}
	return e.AsCall().Args()
}

func isLiteralSet(e ast.Expr) bool {
	return e.Kind() == ast.ListKind && !slices.ContainsFunc(e.AsList().Elements(), func(item ast.Expr) bool {
		return item.Kind() != ast.LiteralKind || !types.IsPrimitiveType(item.AsLiteral()) || item.AsLiteral().Type() == types.BytesType
	})
}
