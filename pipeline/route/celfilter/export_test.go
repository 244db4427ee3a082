package celfilter

import (
	"fmt"

	"cel.dev/cel-go/cel"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// Unmetered gives what CEL alone makes of an expression that compiles: true, false or fails.
func Unmetered(filters pipeline.FilterCompiler, expression string, e pipeline.Event) string {
	c := filters.(*compiler)
	env, checked, _ := c.typeCheck(expression)
	program, err := env.Program(checked, cel.EvalOptions(cel.OptOptimize))
	if err != nil {
		return "" // CEL refuses a few constants that the meter leaves to fail
	}
	out, _, err := program.Eval(&envelope{payloads: &c.payloads, event: e, subscriptionID: "wh_1"})
	if err != nil || out.Type() != cel.BoolType {
		return "fails"
	}
	return fmt.Sprint(out)
}
