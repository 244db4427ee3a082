package celfilter

import (
	"regexp"
	"regexp/syntax"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
)

const (
	patternByteCost  = 200
	unicodeClassCost = 200_000
	foldCost         = 50
	instructionCost  = 400
	// stepCost is for one instruction and one character of the subject.
	stepCost = 10
)

// pattern is a regular expression, with a bound on its instructions.
type pattern struct {
	*regexp.Regexp
	size int64
}

// compilePattern pays for each stage before it begins it, and gives errCost if it cannot.
func (m *meter) compilePattern(source string) (*pattern, error) {
	if !m.afford(patternByteCost*int64(len(source))) || !m.afford(classCost(source)) {
		return nil, errCost
	}
	tree, err := syntax.Parse(source, syntax.Perl)
	if err != nil {
		return nil, err
	}
	size := instructions(tree) + 2
	if !m.afford(size * instructionCost) {
		return nil, errCost
	}
	// The empty group keeps regexp from trying to make a one-pass matcher, which
	// takes a time that is cubic in the pattern.
	compiled, err := regexp.Compile("()" + source)
	return &pattern{compiled, size}, err
}

var ignoresCase = regexp.MustCompile(`\(\?[a-zA-Z]*i`)

// classCost is what a pattern's classes can take to parse: a Unicode class is a
// long table, and a range that ignores case is folded one character at a time.
func classCost(source string) int64 {
	cost := unicodeClassCost * int64(strings.Count(source, `\p`)+strings.Count(source, `\P`))
	if !ignoresCase.MatchString(source) {
		return cost
	}
	// Folding \w takes 63 steps.
	cost += 64 * foldCost * int64(strings.Count(source, `\`)+strings.Count(source, "[:"))
	for _, rest := range strings.Split(source, "-")[1:] {
		end, _ := utf8.DecodeRuneInString(rest)
		if hex, is := strings.CutPrefix(rest, `\x{`); is {
			hex, _, _ = strings.Cut(hex, "}")
			n, _ := strconv.ParseUint(hex, 16, 21)
			end = rune(n)
		} else if end == '\\' || rest == "" {
			end = 0o777
		}
		cost += foldCost * int64(min(end, unicode.MaxRune/8)) // no later character has a case
	}
	return cost
}

func instructions(re *syntax.Regexp) int64 {
	var size int64
	for _, sub := range re.Sub {
		size += instructions(sub)
	}
	switch re.Op {
	case syntax.OpLiteral:
		return int64(len(re.Rune))
	case syntax.OpCharClass:
		return 1 + min(int64(len(re.Rune))/16, 2)
	case syntax.OpConcat:
		return size
	case syntax.OpRepeat:
		return size*int64(max(re.Min, re.Max, 1)) + int64(max(re.Max-re.Min, 2))
	}
	return size + int64(len(re.Sub)) + 1
}

// matches is for a pattern that was not compiled with the filter.
func (m *meter) matches(subject, source ref.Val) ref.Val {
	text, isText := source.(types.String)
	if !isText {
		return types.NewErr("no such overload: matches")
	}
	p, err := m.compilePattern(string(text))
	if m.spend(0); err != nil {
		return types.WrapErr(err)
	}
	return p.match(m, subject)
}

func (p *pattern) match(m *meter, subject ref.Val) ref.Val {
	text, isText := subject.(types.String)
	if !isText {
		return types.NewErr("no such overload: matches")
	}
	perCharacter := p.size * stepCost
	m.spend(perCharacter + 5*nodeCost)
	return types.Bool(p.MatchReader(&paidReader{strings.NewReader(string(text)), m, perCharacter}))
}

// paidReader charges for as much of a subject as a match reads, so that a
// pattern which decides early is cheap on any text.
type paidReader struct {
	text         *strings.Reader
	meter        *meter
	perCharacter int64
}

func (r *paidReader) ReadRune() (rune, int, error) {
	r.meter.spend(r.perCharacter)
	return r.text.ReadRune()
}
