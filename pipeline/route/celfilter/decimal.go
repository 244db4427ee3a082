package celfilter

import (
	"fmt"
	"reflect"
	"strconv"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
	"github.com/cockroachdb/apd/v3"
)

// Every amount on the ledger is within these. They keep a comparison from
// building a number of a hundred thousand digits.
const (
	maxDecimalText = 256
	maxExponent    = 256
)

var (
	decimalType = cel.OpaqueType("decimal")
	// The standard comparisons go by this trait of their left operand.
	decimalRuntimeType = types.NewObjectType("decimal", traits.ComparerType)
)

type decimal struct{ *apd.Decimal }

func decimalFunctions() []cel.EnvOption {
	options := []cel.EnvOption{
		cel.Function("decimal",
			cel.Overload("decimal_string", []*cel.Type{cel.StringType}, decimalType, cel.UnaryBinding(func(v ref.Val) ref.Val {
				return parseDecimal(string(v.(types.String)))
			})),
			cel.Overload("decimal_int", []*cel.Type{cel.IntType}, decimalType, cel.UnaryBinding(func(v ref.Val) ref.Val {
				return decimal{apd.New(int64(v.(types.Int)), 0)}
			})),
			cel.Overload("decimal_double", []*cel.Type{cel.DoubleType}, decimalType, cel.UnaryBinding(func(v ref.Val) ref.Val {
				return parseDecimal(strconv.FormatFloat(float64(v.(types.Double)), 'e', -1, 64))
			})),
		),
	}
	for _, operator := range []string{operators.Less, operators.LessEquals, operators.Greater, operators.GreaterEquals} {
		options = append(options, cel.Function(operator,
			cel.Overload(operator+"decimal_decimal", []*cel.Type{decimalType, decimalType}, cel.BoolType),
			cel.Overload(operator+"decimal_int", []*cel.Type{decimalType, cel.IntType}, cel.BoolType),
		))
	}
	return options
}

func parseDecimal(text string) ref.Val {
	if len(text) <= maxDecimalText {
		d, _, err := apd.NewFromString(text)
		if err == nil && d.Form == apd.Finite && d.Exponent >= -maxExponent && d.Exponent <= maxExponent {
			return decimal{d}
		}
	}
	return types.NewErr("%.40q is not a decimal number", text)
}

func (d decimal) Compare(other ref.Val) ref.Val {
	switch o := other.(type) {
	case decimal:
		return types.Int(d.Cmp(o.Decimal))
	case types.Int:
		return types.Int(d.Cmp(apd.New(int64(o), 0)))
	}
	return types.MaybeNoSuchOverloadErr(other)
}

func (d decimal) Equal(other ref.Val) ref.Val { return types.Bool(d.Compare(other) == types.IntZero) }

func (decimal) Type() ref.Type { return decimalRuntimeType }

func (d decimal) Value() any { return d.Decimal }

func (decimal) ConvertToNative(to reflect.Type) (any, error) {
	return nil, fmt.Errorf("a decimal does not convert to %s", to)
}

func (decimal) ConvertToType(to ref.Type) ref.Val {
	if to == types.TypeType {
		return decimalRuntimeType
	}
	return types.NewErr("a decimal does not convert to %s", to.TypeName())
}
