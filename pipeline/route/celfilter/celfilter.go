// Package celfilter lets subscriptions filter events with expressions in the
// Common Expression Language:
//
//	pipeline.WithFilters(celfilter.New())
//
// An expression sees the envelope: event_id, event_type, timestamp, network and
// webhook_id as strings, ledger_index as an int, and payload as a map. Amounts
// are strings, and decimal makes exact numbers of them, to compare with each
// other or with ints:
//
//	event_type == "payment.xrp" && decimal(payload.amount) >= decimal("1000000")
//
// An expression that fails on an event, as by naming a field that the payload
// lacks, or that runs over its cost limit, does not match it. Cost is counted,
// not timed, so an expression and an event always give the same result.
package celfilter

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/interpreter"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

const (
	maxExpression = 4 << 10
	maxMessage    = 300
)

// New returns the compiler, which is a [pipeline.FilterChecker] too.
func New() pipeline.FilterCompiler { return &compiler{env: sync.OnceValues(newEnv)} }

type compiler struct {
	env      func() (*cel.Env, error)
	payloads payloads
}

func newEnv() (*cel.Env, error) {
	return cel.NewEnv(append(decimalFunctions(),
		cel.Variable("event_id", cel.StringType),
		cel.Variable("event_type", cel.StringType),
		cel.Variable("ledger_index", cel.IntType),
		cel.Variable("timestamp", cel.StringType),
		cel.Variable("network", cel.StringType),
		cel.Variable("webhook_id", cel.StringType),
		cel.Variable("payload", cel.MapType(cel.StringType, cel.DynType)),
		cel.CrossTypeNumericComparisons(true),
		// CEL's validator of patterns is left out: it compiles them at any cost.
		cel.ASTValidators(refusals{}, cel.ValidateDurationLiterals(), cel.ValidateTimestampLiterals(), cel.ValidateHomogeneousAggregateLiterals()),
	)...)
}

func (c *compiler) Compile(expression string) (_ pipeline.Filter, err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("the expression cannot be compiled: %v", r)
		}
		err = brief(err)
	}()
	env, checked, err := c.typeCheck(expression)
	if err != nil {
		return nil, err
	}
	program, baseCost, err := meteredProgram(env, checked)
	if err != nil {
		return nil, err
	}
	return func(e pipeline.Event, subscriptionID string) (bool, error) {
		out, _, err := program.Eval(&envelope{payloads: &c.payloads, event: e, subscriptionID: subscriptionID, meter: meter{baseCost}})
		if err != nil {
			return false, brief(err)
		}
		matched, ok := out.(types.Bool)
		if !ok {
			return false, errors.New("the expression gave neither true nor false")
		}
		return bool(matched), nil
	}, nil
}

func (c *compiler) typeCheck(expression string) (*cel.Env, *cel.Ast, error) {
	switch {
	case len(expression) > maxExpression:
		return nil, nil, fmt.Errorf("the expression is %d bytes long, and the limit is %d", len(expression), maxExpression)
	case !utf8.ValidString(expression):
		return nil, nil, errors.New("the expression is not valid UTF-8")
	}
	env, err := c.env()
	if err != nil {
		return nil, nil, err
	}
	tree, issues := env.Parse(expression)
	if issues.Err() == nil {
		if err := limitTypes(tree.NativeRep().Expr()); err != nil {
			return nil, nil, err
		}
		tree, issues = env.Check(tree)
	}
	if len(issues.Errors()) > 0 {
		first := issues.Errors()[0]
		if first.Location.Line() < 1 { // a limit of the parser's, which has no place
			return nil, nil, errors.New(first.Message)
		}
		return nil, nil, fmt.Errorf("line %d, column %d: %s", first.Location.Line(), first.Location.Column()+1, first.Message)
	}
	if out := tree.OutputType(); out != cel.BoolType && out != cel.DynType {
		return nil, nil, fmt.Errorf("the expression must be true or false, but it is of type %s", out)
	}
	return env, tree, nil
}

// brief cuts an error that quotes a long value, since errors are logged and stored.
func brief(err error) error {
	if err == nil || len(err.Error()) <= maxMessage {
		return err
	}
	return errors.New(strings.ToValidUTF8(err.Error()[:maxMessage], "") + "…")
}

// envelope is one evaluation. It resolves variables as they are asked for, so
// that an expression that does not look at the payload does not wait for parsing it.
type envelope struct {
	payloads       *payloads
	event          pipeline.Event
	subscriptionID string
	payload        ref.Val
	meter          meter
}

func (*envelope) Parent() interpreter.Activation { return nil }

func (v *envelope) ResolveName(name string) (any, bool) {
	switch e := &v.event; name {
	case "event_id":
		return e.ID, true
	case "event_type":
		return e.Type, true
	case "ledger_index":
		return int64(e.LedgerIndex), true
	case "timestamp":
		return e.Time.UTC().Format(time.RFC3339Nano), true
	case "network":
		return e.Network, true
	case "webhook_id":
		return v.subscriptionID, true
	case "payload":
		if v.payload == nil {
			v.payload = v.payloads.parse(e.Payload)
		}
		return v.payload, true
	case meterVariable:
		return &v.meter, true
	}
	return nil, false
}
