package celfilter

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/overloads"
	"cel.dev/cel-go/common/types"
)

const useDecimal = `put both sides in decimal(), as in decimal(payload.amount) >= decimal("1000000")`

// call checks a function's operands. unknown is its value if no more is known.
func (s *survey) call(e ast.Expr, unknown value) value {
	function, args := e.AsCall().FunctionName(), operands(e)
	switch function {
	case operators.LogicalAnd:
		return s.junction(e, never)
	case operators.LogicalOr:
		return s.junction(e, always)
	case operators.LogicalNot:
		v := s.condition(args[0])
		return value{kinds: kindBool, truth: -v.truth, discerns: v.discerns}
	case operators.Conditional:
		return s.choice(args, unknown)
	case operators.Index:
		if field, is := literalText(args[1]); is {
			return s.field(e, args[0], field)
		}
		s.visit(args[1])
		return item(s.visit(args[0]))
	case operators.In:
		if field, is := literalText(args[0]); is && path(args[1]) == "payload" {
			return s.has(e, args[1], field)
		}
	}
	if t := s.testOfEventType(function, args); t != 0 {
		return value{kinds: kindBool, truth: t}
	}

	values := make([]value, len(args))
	for i, arg := range args {
		values[i] = s.visit(arg)
		unknown.discerns = unknown.discerns || values[i].discerns || function == overloads.TypeConvertType
	}
	if slices.ContainsFunc(values, func(v value) bool { return v.missing }) {
		return unknown
	}
	switch function {
	case operators.Equals, operators.NotEquals:
		if args[0].Kind() == ast.LiteralKind {
			s.equality(args[1], values[1], args[0], values[0].kinds)
		} else {
			s.equality(args[0], values[0], args[1], values[1].kinds)
		}
	case operators.In:
		s.need(args[1], values[1], kindList|kindObject, "in needs a list or an object; for text, use contains()")
		if args[1].Kind() != ast.ListKind {
			s.equality(args[1], item(values[1]), args[0], values[0].kinds)
			break
		}
		for _, choice := range args[1].AsList().Elements() {
			s.equality(args[0], values[0], choice, kindsOfType(s.tree.GetType(choice.ID())))
		}
	case operators.Less, operators.LessEquals, operators.Greater, operators.GreaterEquals:
		s.ordering(e, args, values)
	case operators.Add:
		if values[0].kinds&values[1].kinds == 0 && (values[0].kinds|values[1].kinds)&kindOther == 0 {
			s.arithmetic(args, values)
		}
	case operators.Subtract, operators.Multiply, operators.Divide, operators.Modulo, operators.Negate:
		s.arithmetic(args, values)
	case overloads.Contains, overloads.StartsWith, overloads.EndsWith, overloads.Matches:
		s.need(args[0], values[0], kindString, function+"() needs a string; for a list, use in or exists()")
		if text, is := literalText(args[1]); is && function != overloads.Matches {
			s.part(args[0], values[0], function, args[1], text)
		}
	case overloads.Size:
		s.need(args[0], values[0], kindString|kindList|kindObject|kindOther, "it has no size")
	case "decimal", overloads.TypeConvertInt, overloads.TypeConvertUint, overloads.TypeConvertDouble:
		s.need(args[0], values[0], kindString|kindNumber|kindOther, function+"() needs a number, or a string that holds one")
	}
	return unknown
}

// testOfEventType decides a comparison of event_type with literals, and gives 0 for any other call.
func (s *survey) testOfEventType(function string, args []ast.Expr) truth {
	if _, shadowed := s.variables["event_type"]; shadowed || len(args) != 2 {
		return 0
	}
	subject, literals := args[0], args[1:]
	holds := func(eventType, text string) bool { return eventType == text }
	switch function {
	case operators.Equals, operators.NotEquals:
		first, last := literalLast(args)
		subject, literals = first, []ast.Expr{last}
	case operators.In:
		if args[1].Kind() != ast.ListKind {
			return 0
		}
		literals = args[1].AsList().Elements()
	case overloads.StartsWith:
		holds = strings.HasPrefix
	case overloads.EndsWith:
		holds = strings.HasSuffix
	case overloads.Contains:
		holds = strings.Contains
	case overloads.Matches:
		holds = func(eventType, text string) bool { return s.fits(text, eventType) }
	default:
		return 0
	}
	if subject.AsIdent() != "event_type" || len(literals) == 0 {
		return 0
	}
	found := false
	for _, literal := range literals {
		text, is := literalText(literal)
		if !is {
			return 0
		}
		found = found || holds(s.eventType, text)
		// Whatever the type in hand, the answer to this is the same.
		if !s.judged[literal.ID()] && !slices.ContainsFunc(s.eventTypes, func(t string) bool { return holds(t, text) }) {
			s.warn("no subscribed type matches %s, which event_type is compared with%s", spell(text), suggest(text, s.eventTypes))
		}
		s.judged[literal.ID()] = true
	}
	return truthOf(found != (function == operators.NotEquals))
}

func (s *survey) arithmetic(args []ast.Expr, values []value) {
	for i, arg := range args {
		s.need(arg, values[i], kindNumber|kindOther, "arithmetic needs numbers; compare an amount as it is, through decimal()")
	}
}

func (s *survey) ordering(e ast.Expr, args []ast.Expr, values []value) {
	left, right := values[0].kinds, values[1].kinds
	if left&kindDecimal != 0 && right&kindNumber != 0 {
		right |= kindDecimal
	}
	subject, other := 0, 1
	if values[0].shapes == nil {
		subject, other = 1, 0
	}
	f := finding{part: e.ID(), guard: "test event_type first"}
	switch common := left & right &^ (kindNull | kindList | kindObject); {
	case common == 0:
		f.problem = fmt.Sprintf("%s is %s", name(args[subject]), values[subject].kinds)
		f.advice = fmt.Sprintf(", so comparing it with %s fails", values[other].kinds)
		if both := left | right; both&(kindNumber|kindDecimal) != 0 && both&(kindString|kindDecimal) != 0 {
			f.advice += ": " + useDecimal
			f.guard = useDecimal
		}
	case common == kindString && s.numeric(values[subject]):
		f.problem, f.advice, f.guard = name(args[subject])+" is a string", `, and as text "9" is more than "10": `+useDecimal, ""
	default:
		f.guard = ""
	}
	s.findings = append(s.findings, f)
}

// equality finds a value that can never equal the other, which is of those kinds.
func (s *survey) equality(subject ast.Expr, v value, other ast.Expr, otherKinds kinds) {
	if otherKinds == kindNull {
		return // a needless test for null does no harm
	}
	f := finding{part: other.ID() + s.lastID} // apart from the findings on other itself
	text, isText := literalText(other)
	switch {
	case v.kinds&otherKinds == 0 && (v.kinds != kindDecimal || otherKinds&kindNumber == 0):
		f.problem, f.advice = fmt.Sprintf("%s is %s", name(subject), v.kinds), fmt.Sprintf(", so it never equals %s", otherKinds)
		if v.kinds&^kindNull == kindNumber && isText {
			f.advice += ": leave out the quotes"
		} else if s.numeric(v) {
			f.advice += ": " + useDecimal
		}
	case other.Kind() != ast.LiteralKind:
	case subject.AsIdent() == "network" && v.shapes == nil && text != strings.ToLower(strings.TrimSpace(text)):
		s.warn("network is never %s: it is in lower case, as in \"mainnet\"", spell(text))
	default:
		if advice := cmp.Or(s.ledgerSpelling(v, text), s.outsideSchema(v, other)); advice != "" {
			f.problem, f.advice = fmt.Sprintf("%s is never %s", name(subject), spell(other.AsLiteral().Value())), ": "+advice
		}
	}
	s.findings = append(s.findings, f)
}

// part finds text that is looked for in a field which holds it as hex.
func (s *survey) part(subject ast.Expr, v value, function string, literal ast.Expr, text string) {
	f := finding{part: literal.ID()}
	code, _, dotted := strings.Cut(text, ".")
	whole := v.field == "currency" || v.field == "asset" && (dotted || function == overloads.StartsWith)
	if s.ofLedger && function != overloads.EndsWith && (v.hasText && !upperHex.MatchString(text) || whole && len(code) > 3 && !upperHex.MatchString(code)) {
		if advice := s.ledgerSpelling(v, text); advice != "" {
			f.problem, f.advice = fmt.Sprintf("%s never holds %s", name(subject), spell(text)), ": "+advice
		}
	}
	s.findings = append(s.findings, f)
}

var (
	upperHex = regexp.MustCompile(`^[0-9A-F]*$`)
	xAddress = regexp.MustCompile(`^[XT][1-9A-HJ-NP-Za-km-z]{46}$`)
)

// ledgerSpelling says how the ledger writes what the text means, if it is another way.
func (s *survey) ledgerSpelling(v value, text string) string {
	code, issuer, dotted := strings.Cut(text, ".")
	switch {
	case !s.ofLedger || v.shapes == nil || text == "":
	case v.hasText && !upperHex.MatchString(text):
		return "it is hex in upper case; the text is in " + v.field + "_text"
	case v.field == "currency" && ledgerCode(text) != text:
		return "the ledger spells that currency " + spell(ledgerCode(text))
	case v.field == "asset" && dotted && ledgerCode(code) != code:
		return "the ledger spells that asset " + spell(ledgerCode(code)+"."+issuer)
	case v.field == "asset" && !dotted && text != "XRP" && (len(text) != 48 || !upperHex.MatchString(text)):
		return fmt.Sprintf(`an asset is "XRP", an MPT's id in upper case, or a currency and its issuer, as in %s`, spell(ledgerCode(text)+".r…"))
	case strings.HasSuffix(v.field, "_text"):
	case xAddress.MatchString(text):
		return "events have classic addresses, with the tag in a field of its own"
	case v.field != "" && strings.HasPrefix(strings.TrimSpace(text), "r") && strings.TrimSpace(text) != text:
		return "it has a stray space"
	}
	return ""
}

// ledgerCode spells a currency as the ledger does: three characters, or 40 hex digits.
func ledgerCode(code string) string {
	if upper := strings.ToUpper(code); len(code) == 40 && upperHex.MatchString(upper) {
		return upper
	}
	if code = strings.TrimSpace(code); len(code) == 3 {
		return code
	}
	return (fmt.Sprintf("%X", code) + strings.Repeat("0", 40))[:40]
}

// outsideSchema says why none of a value's shapes allows the literal.
func (s *survey) outsideSchema(v value, literal ast.Expr) (why string) {
	given := literal.AsLiteral().Value()
	literalKinds := kindsOfType(s.tree.GetType(literal.ID()))
	number, isNumber := literal.AsLiteral().ConvertToType(types.DoubleType).(types.Double)
	if isNumber = isNumber && literalKinds == kindNumber; isNumber {
		given = float64(number)
	}
	text, isText := given.(string)
	for _, sh := range v.shapes {
		allowed := sh.Enum
		if sh.Const != nil {
			allowed = []any{sh.Const}
		}
		switch {
		case sh.kinds()&literalKinds == 0:
		case literalKinds == kindOther:
			return ""
		case allowed != nil && !slices.Contains(allowed, given):
			why = fmt.Sprintf("it is one of %.200s", fmt.Sprint(allowed))
		case isText && sh.Pattern != "" && !s.fits(sh.Pattern, text):
			if why = "it has the form " + sh.Pattern; s.numeric(v) {
				why = "a number has one spelling, so " + useDecimal
			} else if s.fits(sh.Pattern, strings.ToUpper(text)) {
				why = "it is in upper case"
			}
		case isNumber && (sh.Minimum != nil && float64(number) < *sh.Minimum || sh.Maximum != nil && float64(number) > *sh.Maximum):
			why = "that is out of its range"
		default:
			return ""
		}
	}
	return why
}
