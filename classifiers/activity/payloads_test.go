package activity_test

import (
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/fixture"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/rules"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
)

func TestAnyPayloadOfAnyTypeIsWrittenAsTheLibraryWritesIt(t *testing.T) {
	random, record := rand.New(rand.NewPCG(1, 1)), fixture.Generated(t, 1)[0]
	for _, classifier := range fixture.Classifiers() {
		for _, rule := range *classifier.(*rules.Table) {
			for range 50 {
				payload := reflect.New(reflect.TypeOf(rule.Sample))
				payload.Elem().Set(reflect.ValueOf(rule.Sample))
				scramble(random, payload.Elem())
				rule.Find = func(_ *txn.Tx, out *rules.Emitter) { out.Emit(payload.Interface(), rules.Roles{}) }
				if got, want := fixture.Events(t, rules.Table{rule}, record)[0].Payload, rules.JSON(payload.Interface()); string(got) != string(want) {
					t.Fatalf("%s was written as\n%s, want\n%s", rule.Type, got, want)
				}
			}
		}
	}
}

// scramble fills a value at random, but for raw JSON and what is private.
func scramble(random *rand.Rand, v reflect.Value) {
	switch kind := v.Kind(); {
	case !v.CanSet():
	case kind == reflect.String:
		pieces := []string{"", "", "12.5", `"\`, "<&>", "\x00\n", "\u2028é", "\xff", strings.Repeat("r", 33)}
		v.SetString(pieces[random.IntN(len(pieces))] + pieces[random.IntN(len(pieces))])
	case kind == reflect.Bool:
		v.SetBool(random.IntN(2) == 0)
	case v.CanUint():
		v.SetUint(random.Uint64() >> random.IntN(64))
	case kind == reflect.Pointer && random.IntN(3) == 0:
		v.SetZero()
	case kind == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		scramble(random, v.Elem())
	case kind == reflect.Slice && v.Type().Elem().Kind() != reflect.Uint8:
		size := random.IntN(3)
		v.Set(reflect.MakeSlice(v.Type(), size, size))
		for i := range size {
			scramble(random, v.Index(i))
		}
	case kind == reflect.Struct:
		for _, field := range v.Fields() {
			scramble(random, field)
		}
	}
}
