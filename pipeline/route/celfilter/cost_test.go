package celfilter_test

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/route/celfilter"
)

var large = func() pipeline.Event {
	var keys, rows strings.Builder
	for i := range 1500 {
		fmt.Fprintf(&keys, `"k%d":%d,`, i, i)
		fmt.Fprintf(&rows, `{"id":%d,"amount":"%d.5"},`, i, i)
	}
	return pipeline.Event{Payload: fmt.Appendf(nil,
		`{"text":%q,"pattern":"(a?){1000}(a?){1000}b","folded":%q,"huge":%q,"tiny":"4.9e-324","keys":{%s"last":0},"rows":[%s{"id":-1,"amount":"0"}],"zeros":[%s0]}`,
		strings.Repeat("a", 300_000), "(?i)"+strings.Repeat(`[B-\x{1E942}]`, 200), strings.Repeat("9", 100_000), &keys, &rows, strings.Repeat("0,", 50_000))}
}()

func outcome(compiler pipeline.FilterCompiler, expression string, e pipeline.Event) string {
	filter, err := compiler.Compile(expression)
	if err != nil {
		return "refused: " + err.Error()
	}
	matched, err := filter(e, "wh_1")
	if err != nil {
		return "fails: " + err.Error()
	}
	return fmt.Sprint(matched)
}

func forEachZero(test string) string {
	return "payload.zeros.all(y, payload.zeros.all(z, " + test + " || true))"
}

var costly = map[string]string{
	"literal pattern":       `payload.text.matches("(a?){1000}(a?){1000}b")`,
	"pattern as a function": `matches(payload.text, "(a?){1000}(a?){1000}b") || true`,
	"payload's pattern":     `payload.text.matches(payload.pattern)`,
	"built pattern":         `payload.text.matches("(a?){1000}" + "(a?){1000}b")`,
	"literal subject":       `"` + strings.Repeat("a", 3000) + `".matches("(a?){1000}(a?){1000}b")`,
	"long pattern":          `"a".matches(payload.text)`,
	"folded ranges":         `"a".matches(payload.folded)`,
	"literal folded ranges": `"a".matches(r"(?i)` + strings.Repeat(`[B-\x{1E942}]`, 300) + `")`,
	"unicode classes":       `"a".matches(r"(?i)` + strings.Repeat(`\pL`, 1300) + `")`,
	"repeats":               `"a".matches("` + strings.Repeat("a{1000}", 500) + `")`,
	"patterns in a loop":    forEachZero(`"a".matches(r"(?i)[\pL\pN]" + "")`),
	"concatenation":         `size([payload.text]` + strings.Repeat(".map(s, s + s)", 30) + `[0]) > 0`,
	"list concatenation":    `1 in [payload.zeros]` + strings.Repeat(".map(s, s + s)", 30) + `[0]`,
	"shared lists":          `[[1]]` + strings.Repeat(".map(s, [s, s, s, s])", 25) + `.all(s, s == s)`,
	"message":               `[[1]]` + strings.Repeat(".map(s, [s, s, s, s])", 25) + `.all(s, size(google.protobuf.ListValue{values: s}) > 0)`,
	"contains":              `(payload.text + payload.text).contains(payload.text + "b")`,
	"size":                  forEachZero(`size(payload.text) < 0`),
	"equality":              forEachZero(`payload != payload`),
	"membership":            forEachZero(`1 in payload.zeros`),
	"long key":              forEachZero(`payload.keys[payload.text] == 1`),
	"long key in a map":     forEachZero(`size({payload.text: 1}) == 0`),
	"loop over keys":        forEachZero(`payload.keys.exists(k, true)`),
	"errors":                forEachZero(`payload.none == 1`),
	"decimal":               forEachZero(`decimal(payload.huge) > 0`),
	"exponents":             `[decimal("1e256")].all(a, [decimal("` + strings.Repeat("9", 200) + `e57")].all(b, ` + forEachZero(`a > b`) + `))`,
	"double":                forEachZero(`double(payload.tiny) > 1.0`),
	"timestamp":             forEachZero(`timestamp(payload.text) > timestamp(0)`),
	"time zone":             forEachZero(`timestamp(0).getHours("Nowhere/None") > 0`),
	"constant body":         forEachZero(strings.Repeat("false || ", 400) + "false"),
	"deep loops":            strings.Repeat("[1,2].all(x,", 100) + `network == ""` + strings.Repeat(")", 100),
	"doubling types":        `size([1]` + strings.Repeat(".map(x,{x:x})", 100) + `) > 0`,
	"shadowed payload":      `size([1]` + strings.Repeat(".map(payload,{payload:payload})", 100) + `) > 0`,
	"deep fields":           "payload" + strings.Repeat(".a", 200),
	"deep types":            `size(` + strings.Repeat("[", 200) + strings.Repeat("]", 200) + `) > 0`,
}

// Memory stands in for time, which a test cannot judge on a busy machine.
func TestAFilterIsBoundedWhateverItIsMadeOf(t *testing.T) {
	compiler := celfilter.New()
	outcome(compiler, `has(payload.text)`, large)
	for name, expression := range costly {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		got := outcome(compiler, expression, large)
		runtime.ReadMemStats(&after)
		if used := (after.TotalAlloc - before.TotalAlloc) >> 20; !strings.Contains(got, " cost") || used > 64 {
			t.Errorf("%s: used %d MiB, and got %s", name, used, got)
		}
	}
}

func BenchmarkCostlyFilters(b *testing.B) {
	compiler := celfilter.New()
	for name, expression := range costly {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				outcome(compiler, expression, large)
			}
		})
	}
}

var ordinary = []string{
	`payload.text.startsWith("aa") && payload.text.endsWith("a") && !payload.text.contains("invoice") && size(payload.text) == 300000`,
	`payload.text.matches("^a{64}") && !payload.text.matches("^INV-[0-9]{4,10}$") && matches(payload.tiny, "(?i)[а-яE]")`,
	`"Müller".matches(r"^\p{Lu}\pL+$") && "b".matches("^a|" + "b") && !"ab".matches("^b")`,
	`payload.text != "" && payload.text == payload.text && payload.zeros == payload.zeros && !(1 in payload.zeros)`,
	`payload.rows.exists(r, r.id == -1) && payload.rows.filter(r, r.id < 2).map(r, r.id) == [0, 1, -1]`,
	`payload.rows.all(r, decimal(r.amount) >= 0)`,
	`payload.rows.exists_one(r, r.id in [` + strings.Repeat("-2, ", 500) + `-1])`,
	`"last" in payload.keys && payload.keys["k" + "7"] == 7 && payload.keys.exists(k, k == "last")`,
	`{"a": 2}.map(k, k) + ["c"] == ["a", "c"] && type(payload.text) == string`,
	`timestamp(0).getHours("+02:00") == 2 && timestamp(0) + duration("1s") > timestamp(0) && (payload.none == 1 || true)`,
	`(size(payload.zeros) > 1 ? payload.keys : payload.rows[0]).last == 0 && payload.rows[size(payload.rows) - 1].id == -1.0`,
}

func TestOrdinaryFiltersWorkOnLargePayloads(t *testing.T) {
	compiler := celfilter.New()
	for _, expression := range ordinary {
		if got := outcome(compiler, expression, large); got != "true" {
			t.Errorf("%.100s: %s", expression, got)
		}
	}
}

func TestCostDoesNotDependOnTheOrderOfAMap(t *testing.T) {
	// Only "k0", the first in order, ends the loop before the limit does.
	const expression = `payload.keys.exists(k, k == "k0" || size(payload.text) < 0) && {"b": 1, "a": 2}.map(k, k) == ["a", "b"]`
	for range 5 {
		if got := outcome(celfilter.New(), expression, large); got != "true" {
			t.Fatal(got)
		}
	}
}

func TestHostileInputGivesAShortError(t *testing.T) {
	for _, c := range []struct{ expression, payload, want string }{
		{`"` + strings.Repeat("\xff", 2000) + `" == ""`, `{}`, "refused: the expression is not valid UTF-8"},
		{strings.Repeat(" ", 5000) + "true", `{}`, "refused: the expression is 5004 bytes"},
		{strings.Repeat("(", 4000), `{}`, "refused: "},
		{`network.matches("(")`, `{}`, "refused: line 1, column 17: invalid matches argument"},
		{`payload[payload.text] == 1`, string(large.Payload), "fails: no such key: aaa"},
		{`payload.a == 1`, strings.Repeat("[", 1<<20), "fails: "},
		{`payload.a == 1`, `{"a":1,"b":[` + strings.Repeat("4.9e-324,", 10_000) + `0]}`, "fails: the payload costs too much"},
		{`payload.a > 1`, `{"a":1e999,"b":[` + strings.Repeat("0.0,0e0,", 1000) + `0]}`, "true"},
	} {
		if got := outcome(celfilter.New(), c.expression, pipeline.Event{Payload: []byte(c.payload)}); !strings.HasPrefix(got, c.want) || len(got) > 400 {
			t.Errorf("%.40q: got %.500s", c.expression, got)
		}
	}
}

func FuzzCompile(f *testing.F) {
	for expression := range mistaken {
		f.Add(expression)
	}
	for _, expression := range sound {
		f.Add(expression)
	}
	for _, expression := range ordinary {
		f.Add(strings.NewReplacer("rows", "memos", "zeros", "memos", "payload.text", "payload.word").Replace(expression))
	}
	compiler := celfilter.New()
	f.Fuzz(func(t *testing.T, expression string) {
		got := outcome(compiler, expression, payment)
		if !utf8.ValidString(got) || strings.Contains(got, "@metered") || strings.Contains(got, "cannot be compiled") {
			t.Error(got)
		}
		if !strings.HasPrefix(got, "refused") && !strings.Contains(got, " cost") {
			// Metering changes no result.
			if want := celfilter.Unmetered(compiler, expression, payment); !strings.HasPrefix(got, want) {
				t.Errorf("got %s, want %s", got, want)
			}
		}
		compiler.(pipeline.FilterChecker).Check(expression, subscribed)
	})
}
