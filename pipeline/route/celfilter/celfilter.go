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
// lacks, or that runs over its cost limit, does not match it.
package celfilter

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/interpreter"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// costLimit is about a millisecond of evaluation. Filters run while routing
// holds the database, so one tenant's must not be able to slow the others.
const costLimit = 10_000

// New returns the compiler.
func New() pipeline.FilterCompiler { return &compiler{env: sync.OnceValues(newEnv)} }

type compiler struct {
	env func() (*cel.Env, error)
	// last spares parsing an event again for each of many filters.
	last atomic.Pointer[parsedPayload]
}

type parsedPayload struct {
	source []byte
	value  ref.Val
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
		cel.ExtendedValidations(),
	)...)
}

func (c *compiler) Compile(expression string) (pipeline.Filter, error) {
	env, err := c.env()
	if err != nil {
		return nil, err
	}
	ast, issues := env.Compile(expression)
	if issues.Err() != nil {
		first := issues.Errors()[0]
		return nil, fmt.Errorf("line %d, column %d: %s", first.Location.Line(), first.Location.Column()+1, first.Message)
	}
	if out := ast.OutputType(); out != cel.BoolType && out != cel.DynType {
		return nil, fmt.Errorf("the expression must be true or false, but it is of type %s", out)
	}
	program, err := env.Program(ast, cel.CostLimit(costLimit), cel.EvalOptions(cel.OptOptimize))
	if err != nil {
		return nil, err
	}
	return func(e pipeline.Event, subscriptionID string) (bool, error) {
		out, _, err := program.Eval(&envelope{c, e, subscriptionID})
		if err != nil {
			return false, err
		}
		matched, ok := out.(types.Bool)
		if !ok {
			return false, errors.New("the expression gave neither true nor false")
		}
		return bool(matched), nil
	}, nil
}

// envelope resolves variables as they are asked for, so that an expression that
// does not look at the payload does not pay for parsing it.
type envelope struct {
	compiler       *compiler
	event          pipeline.Event
	subscriptionID string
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
		return v.compiler.parse(e.Payload), true
	}
	return nil, false
}

func (c *compiler) parse(payload []byte) ref.Val {
	if last := c.last.Load(); last != nil && bytes.Equal(last.source, payload) {
		return last.value
	}
	decoder := json.NewDecoder(bytes.NewReader(payload))
	decoder.UseNumber()
	value := readValue(decoder)
	c.last.Store(&parsedPayload{bytes.Clone(payload), value})
	return value
}

// readValue reads one JSON value as a CEL value, with whole numbers as ints.
func readValue(d *json.Decoder) ref.Val {
	token, err := d.Token()
	if err != nil {
		return types.WrapErr(err)
	}
	switch t := token.(type) {
	case json.Number:
		if n, err := t.Int64(); err == nil {
			return types.Int(n)
		}
		f, _ := t.Float64() // out of range is an infinity, which still compares
		return types.Double(f)
	case json.Delim:
		var items []ref.Val
		for d.More() {
			item := readValue(d)
			if types.IsError(item) {
				return item
			}
			items = append(items, item)
		}
		if _, err := d.Token(); err != nil {
			return types.WrapErr(err)
		}
		if t == '[' {
			return types.NewRefValList(types.DefaultTypeAdapter, items)
		}
		fields := make(map[ref.Val]ref.Val, len(items)/2)
		for i := 0; i+1 < len(items); i += 2 {
			fields[items[i]] = items[i+1]
		}
		return types.NewRefValMap(types.DefaultTypeAdapter, fields)
	}
	return types.DefaultTypeAdapter.NativeToValue(token)
}
