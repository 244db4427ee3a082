package ledger

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"
)

// rebuild turns a Value into what encoding/json gives, but for the text of
// numbers. Where keys repeat, the last one stays, as it does there.
func rebuild(v Value) any {
	switch text, isText := v.Text(); {
	case !v.Exists():
		return nil
	case isText:
		return text
	case v.IsObject():
		object := map[string]any{}
		for name, member := range v.Members() {
			if _, repeated := object[name]; !repeated && v.Get(name) != member {
				return "Get did not find " + name
			}
			object[name] = rebuild(member)
		}
		return object
	case v.IsArray():
		array := []any{}
		for name, member := range v.Members() {
			if name != "" || v.Get(name).Exists() {
				return "an element has a name"
			}
			array = append(array, rebuild(member))
		}
		return array
	case v.isTrue() || v.lead() == 'f':
		return v.isTrue()
	}
	return json.Number(v.Raw())
}

// The index must accept and read exactly what the standard library does.
func FuzzParse(f *testing.F) {
	for _, text := range []string{
		` { "a" : [ {} , "x" , null , -1.5e3 , true , false ] , "\u0062\\" : "\"\ud83d\ude00\\" } `,
		`{"":{"":[1]},"a":[{"b":2},[],"b"],"` + strings.Repeat("k", 62) + `":1,"` + strings.Repeat("k", 63) + `":2,"` + strings.Repeat("k", 64) + `" :3}`,
		`[]`, `0`, `{"a":1,}`, `[1 2]`, `{"a" 1}`, `{"a":01}`, `["\x"]`, "[\"\n\"]", `[}`, `]`, `"a":`, `{"a":nul}`, `{}{}`,
	} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		root, err := parse(data)
		if errors.Is(err, errTooDeep) {
			return
		}
		if (err == nil) != json.Valid(data) {
			t.Fatalf("%q gave the error %v", data, err)
		}
		if err != nil || !utf8.Valid(data) {
			return
		}
		var want any
		decoder := json.NewDecoder(bytes.NewReader(data))
		decoder.UseNumber()
		if err := decoder.Decode(&want); err != nil {
			t.Fatal(err)
		}
		if got := rebuild(root); !reflect.DeepEqual(got, want) {
			t.Errorf("%q was read as %#v, want %#v", data, got, want)
		}
	})
}

func TestOnlyWholeNumbersOf32BitsAreRead(t *testing.T) {
	for text, want := range map[string]bool{
		`4294967295`: true, `"4294967295"`: true, `4294967295.0`: true,
		`4294967296`: false, `-1`: false, `1.5`: false, `"x"`: false, `""`: false, `null`: false, `true`: false, `[1]`: false,
	} {
		root, err := parse([]byte(`{"n":` + text + `}`))
		if n, ok := root.Get("n").Uint32(); err != nil || ok != want || (n == 1<<32-1) != want {
			t.Errorf("%s gave %d, %t, %v", text, n, ok, err)
		}
	}
}
