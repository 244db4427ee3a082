package accountlist

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

var ann, ben = xrpltest.Address("ann"), xrpltest.Address("ben")

func fill(text string) string { return strings.NewReplacer("@A", ann, "@B", ben).Replace(text) }

// sheets has, for each way to save the two accounts, the warning that it gives.
var sheets = map[string]string{
	"@A\n@B":                                 "",
	"# customers\n@A, @B # since May, 2\n":   "",
	"\ufeffAddress\r\n@A\r\n\r\n@B\r\n":      "",
	"rAddress\r\"@A\"\r'@B\r":                "",
	"sep=;\nName;Wallet\nMeier, A;@A\nB;@B":  "",
	"name\taddress\nM\xfcller\t@A\n\t@B\n\t": "",
	"\"Ann, \"\"A\"\"\",\"@A\"\nNo #2, @B":   "",
	"@A,\"two\nlines\"\n@B\u200b,\n,\n":      "",
	"address,tag\n@A,\naddress,tag\n@B,":     "",
	"Kunden\n@A\n@B":                         "line 1: has no address",
	"#,address\n1,@A\n2,@B":                  `line 2: the column "#" is not read`,
	"a,@A\n#3,@A\nb,@B":                      "line 2: starts with #",
	"@A,replaces @B\n@B,":                    "line 1: column 2 mentions an address",
}

func TestASheetLoadsLikeACleanList(t *testing.T) {
	for text, warning := range sheets {
		wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.TrimPrefix(fill(text), "\ufeff"))
		for _, content := range []string{fill(text), wide} {
			ctx, warnings := pipeline.CollectWarnings(t.Context())
			got, err := Read(ctx, content)
			if err != nil || !slices.Equal(got, []string{ann, ben}) || (warning == "") != (len(warnings()) == 0) || !strings.Contains(fmt.Sprint(warnings()), warning) {
				t.Errorf("%q: got %v, %v, with the warnings %v", text, got, err, warnings())
			}
		}
	}
}

func TestAMistypedAddressNamesItsLineAndNeverPassesForAHeader(t *testing.T) {
	for _, typo := range []string{ann[:len(ann)-1], ann[1:], ann[:12], "R" + ann[1:], ann[:9] + " " + ann[9:], ann[:9] + "0" + ann[10:], strings.ToLower(ann), ann + ann, "rNotAnAddress"} {
		for text, line := range map[string]int{"%s\n@B": 1, "%s": 1, "Ann;%s\nBen;@B": 1, "address\n%s\n@B": 2, "@B,Ben\n\n%s,Ann": 3} {
			text = fmt.Sprintf(fill(text), typo)
			if got, err := Read(t.Context(), text); err == nil || !strings.HasPrefix(err.Error(), fmt.Sprintf("line %d: ", line)) {
				t.Errorf("%q: got %v, %v", text, got, err)
			}
		}
	}
}

func TestNothingIsDroppedOrWidenedInSilence(t *testing.T) {
	for text, want := range map[string]string{
		"":                                   "no accounts",
		"# none yet\n":                       "no accounts",
		"\ufeffname,address\r\n,\r\n":        "no accounts",
		"address;Destination Tag\n@A;\n@B;7": "line 3: the column \"Destination Tag\" holds destination tags",
		"@A,0":                               "line 1: column 2 may hold destination tags",
		"@A 42":                              "line 1: ",
		"@A?dt=42":                           "line 1: ",
		"address\npending\n@B":               "line 2: ",
		"name,address\nAnn,\nBen,@B":         "line 2: there is no address",
		"Ann,@A\nBen,":                       "line 2: there is no address",
		"address,issuer\n@A,@B":              "line 2: columns 1 and 2",
		"@A,\"Ann\n@B,Ben\n":                 "line 1: a quote opens",
		"PK\x03\x04\x14\x00":                 "save the sheet as CSV",
	} {
		if got, err := Read(t.Context(), fill(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, %v; want %q", text, got, err, want)
		}
	}
}

func FuzzRead(f *testing.F) {
	for text := range sheets {
		f.Add(fill(text))
	}
	f.Fuzz(func(t *testing.T, text string) {
		accounts, err := Read(t.Context(), text)
		if (err == nil) == (len(accounts) == 0) {
			t.Fatalf("got %v, %v", accounts, err)
		}
		for _, account := range accounts {
			if _, err := ledger.ParseAddress(account); err != nil {
				t.Fatal(err)
			}
		}
	})
}
