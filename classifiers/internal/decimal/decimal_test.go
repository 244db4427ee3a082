package decimal_test

import (
	"fmt"
	"math/big"
	"regexp"
	"testing"

	"pgregory.net/rapid"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/decimal"
)

var plain = regexp.MustCompile(`^(0|-?[1-9]\d*|-?(0|[1-9]\d*)\.\d*[1-9])$`)

func isExactly(n decimal.Number, want *big.Rat) bool {
	got, ok := new(big.Rat).SetString(n.String())
	return ok && got.Cmp(want) == 0 && plain.MatchString(n.String())
}

func TestWhatIsNotANumberIsRefused(t *testing.T) {
	for _, text := range []string{"", "-", ".", "e5", "1e", "1.2.3", "NaN", "Infinity", "0x10", " 1", "1_0", "1e999999999"} {
		if n, err := decimal.Parse(text); err == nil {
			t.Errorf("%q was read as %s", text, n)
		}
	}
}

func TestArithmeticIsExactOverTheLedgersRange(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		draw := func() (decimal.Number, *big.Rat) {
			text := fmt.Sprintf("%de%d", rapid.Int64().Draw(t, "digits"), rapid.IntRange(-96, 80).Draw(t, "exponent"))
			n, err := decimal.Parse(text)
			if err != nil {
				t.Fatal(err)
			}
			exact, _ := new(big.Rat).SetString(text)
			return n, exact
		}
		a, x := draw()
		b, y := draw()
		difference := a.Sub(b)
		if !isExactly(difference, new(big.Rat).Sub(x, y)) || !isExactly(difference.Add(b), x) || !isExactly(a, x) || a.Cmp(b) != x.Cmp(y) {
			t.Fatalf("%s - %s = %s", a, b, difference)
		}
	})
}

func FuzzParse(f *testing.F) {
	for _, text := range []string{"-0", "1.500", "1500000000000000e-27", "9999999999999999e80", "0.00000009596669017964013", "18446744073709551616", "00.10E+1"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		n, err := decimal.Parse(text)
		if err != nil {
			return
		}
		if want, ok := new(big.Rat).SetString(text); !ok || !isExactly(n, want) {
			t.Errorf("%q was read as %s", text, n)
		}
	})
}
