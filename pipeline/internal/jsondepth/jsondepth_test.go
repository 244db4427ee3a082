package jsondepth

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
)

func FuzzTooDeepAgreesWithTheDecoder(f *testing.F) {
	for _, depth := range []int{Limit, Limit + 1} {
		f.Add([]byte(strings.Repeat(`{"a\\":`, depth) + `"[\"["` + strings.Repeat("}", depth)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		got := TooDeep(data)
		if !json.Valid(data) {
			return
		}
		depth, deepest, decoder := 0, 0, json.NewDecoder(bytes.NewReader(data))
		decoder.UseNumber()
		for token, err := decoder.Token(); err == nil; token, err = decoder.Token() {
			switch token {
			case json.Delim('{'), json.Delim('['):
				depth++
			case json.Delim('}'), json.Delim(']'):
				depth--
			}
			deepest = max(deepest, depth)
		}
		if got != (deepest > Limit) {
			t.Errorf("TooDeep is %v at a depth of %d", got, deepest)
		}
	})
}
