package jsjson_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"os/exec"
	"reflect"
	"strconv"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/sinks/webhook/internal/jsjson"
)

var roundTrips = map[string]string{
	` { "b" : [ 1 , { } , [ ] ] , "a" : null } `:                           `{"b":[1,{},[]],"a":null}`,
	`{"b":1,"10":2,"2":3,"02":4,"-1":5,"4294967295":6,"4294967294":7}`:     `{"2":3,"10":2,"4294967294":7,"b":1,"02":4,"-1":5,"4294967295":6}`,
	`{"a":1,"__proto__":2,"\u0061":3,"\u0031":4}`:                          `{"1":4,"a":3,"__proto__":2}`,
	`[1.50,1e21,1E20,-0,-0.0e5,1e-7,0.000001,9007199254740992,5e-324,0.1]`: `[1.5,1e+21,100000000000000000000,0,0,1e-7,0.000001,9007199254740992,5e-324,0.1]`,
	`"\u003c\/\u2028\u007f\u001F\u000a\b\"\\\uD83D\uDE00"`:                 "\"</\u2028\x7f" + `\u001f\n\b\"\\😀"`,
	`"\uDE00\uD83D \ud83d\ud83d\ude00\ud83d"`:                              `"\ude00\ud83d \ud83d😀\ud83d"`,
}

func rewrite(text string) (string, error) {
	v, err := jsjson.Parse([]byte(text))
	if err != nil {
		return "", err
	}
	return string(v.Append(nil)), nil
}

func TestRoundTrips(t *testing.T) {
	for text, want := range roundTrips {
		if got, err := rewrite(text); got != want {
			t.Errorf("%s\n got %s, %v\nwant %s", text, got, err, want)
		}
	}
}

func TestANumberMayNotChangeItsValue(t *testing.T) {
	for literal := range strings.FieldsSeq("9007199254740993 9223372036854775808 0.10000000000000000555 1e400 -1e400 1e-400 3e-324") {
		_, err := rewrite(`{"a":[0,` + literal + `]}`)
		if bad, ok := errors.AsType[*jsjson.NumberError](err); !ok || bad.Literal != literal || bad.Path != ".a[1]" {
			t.Errorf("%s: got %v", literal, err)
		}
	}
}

func TestNodeWritesTheSame(t *testing.T) {
	if _, err := exec.LookPath("node"); err != nil {
		pipelinetest.Unavailable(t, "Node is not installed")
	}
	g := generator{rand.New(rand.NewPCG(1, 2))}
	var texts []string
	for text := range roundTrips {
		texts = append(texts, text)
	}
	for range 5000 {
		texts = append(texts, g.value(3), g.number())
	}
	node := exec.Command("node", "-e",
		`console.log(require('fs').readFileSync(0, 'utf8').split('\n').map(l => JSON.stringify(JSON.parse(l))).join('\n'))`)
	node.Stdin = strings.NewReader(strings.Join(texts, "\n"))
	output, err := node.Output()
	if err != nil {
		t.Fatal(err)
	}
	lines, refused := strings.Split(string(output), "\n"), 0
	for i, text := range texts {
		got, err := rewrite(text)
		if err != nil {
			refused++
		} else if got != lines[i] {
			t.Fatalf("%s\n  we: %s\nNode: %s", text, got, lines[i])
		}
		if exact, isNumber := new(big.Rat).SetString(text); isNumber {
			theirs, finite := new(big.Rat).SetString(lines[i])
			if survives := finite && theirs.Cmp(exact) == 0; survives != (err == nil) {
				t.Fatalf("Node makes %s of %s, and we say %v", lines[i], text, err)
			}
		}
	}
	if refused == 0 || refused > len(texts)/2 {
		t.Errorf("%d of %d texts were refused, so one side is barely tested", refused, len(texts))
	}
}

type generator struct{ *rand.Rand }

func (g generator) pick(options ...string) string { return options[g.IntN(len(options))] }

func (g generator) several(most int, separator string, part func() string) string {
	parts := make([]string, g.IntN(most+1))
	for i := range parts {
		parts[i] = part()
	}
	return strings.Join(parts, separator)
}

func (g generator) number() string {
	return g.pick(
		strconv.FormatFloat(math.Float64frombits(g.Uint64N(0x7ff<<52)), 'e', -1, 64),
		strconv.FormatInt(-g.Int64()>>g.IntN(64), 10),
		fmt.Sprintf("%d.%d0e%d", g.IntN(10), g.IntN(1000), g.IntN(60)-30),
		fmt.Sprintf("%dE%+d", g.IntN(100), g.IntN(700)-350))
}

func (g generator) text() string {
	return `"` + g.several(3, "", func() string {
		return g.pick("0", "1", "2", "a", "429496729", "4", "5", "<&>", "😀", "\u2028", `\ud83d`, `\uDE00`, `\/`, `\\`, `\"`, `\t`,
			fmt.Sprintf(`\u%04x`, g.IntN(0x90)), fmt.Sprintf(`\u%04X`, g.IntN(0x10000)))
	}) + `"`
}

func (g generator) value(depth int) string {
	switch kind := g.IntN(4); {
	case depth == 0 || kind == 0:
		return g.pick("null", "true", "false", "1.50", g.text(), g.text(), g.number())
	case kind == 1:
		return "[" + g.several(3, " ,", func() string { return g.value(depth - 1) }) + "]"
	}
	return "{" + g.several(5, ",\t", func() string { return g.text() + ": " + g.value(depth-1) }) + "}"
}

func FuzzRewrite(f *testing.F) {
	for text := range roundTrips {
		f.Add(text)
	}
	f.Add("\"\xff\"")
	f.Fuzz(func(t *testing.T, text string) {
		once, err := rewrite(text)
		if err != nil {
			if _, number := errors.AsType[*jsjson.NumberError](err); number != json.Valid([]byte(text)) {
				t.Fatalf("got %v", err)
			}
			return
		}
		if twice, err := rewrite(once); twice != once {
			t.Fatalf("%s became %s, %v", once, twice, err)
		}
		// encoding/json merges keys that differ only in lone surrogates.
		if strings.Contains(once, `\ud`) {
			return
		}
		var before, after any
		if json.Unmarshal([]byte(text), &before) == nil && (json.Unmarshal([]byte(once), &after) != nil || !reflect.DeepEqual(before, after)) {
			t.Fatalf("%s changed its meaning: %s", text, once)
		}
	})
}
