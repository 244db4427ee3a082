package ledgerfile_test

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf16"

	"pgregory.net/rapid"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/ledgerfile"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// saved returns a ledger whose transactions have a note that looks like JSON.
func saved(index, transactions int) string {
	list := make([]string, transactions)
	for i := range list {
		list[i] = fmt.Sprintf(`{"note":"é😀 }] \" \\","hash":"%032X%032X","metaData":{"TransactionIndex":%d}}`, index, i, i)
	}
	return fmt.Sprintf(`{"ledger_index":"%d","close_time":1,"transactions":[%s]}`, index, strings.Join(list, ","))
}

// collect returns the ledger of each batch, and the errors.
func collect(batches iter.Seq2[pipeline.Batch, error]) (ledgers []uint64, err error) {
	for batch, fault := range batches {
		if fault != nil {
			err = errors.Join(err, fault)
			continue
		}
		ledgers = append(ledgers, batch.Records[0].LedgerIndex)
	}
	return ledgers, err
}

func scan(r io.Reader) ([]uint64, error) { return collect(ledgerfile.Scan(r, "in.json", "")) }

func pretty(text string) string {
	var indented bytes.Buffer
	_ = json.Indent(&indented, []byte(text), "", "  ") // callers pass valid JSON
	return indented.String()
}

func zipped(text string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = io.WriteString(w, text) // a Buffer does not fail
	_ = w.Close()
	return packed.String()
}

func wide(text string, order binary.AppendByteOrder) string {
	var encoded []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		encoded = order.AppendUint16(encoded, unit)
	}
	return string(encoded)
}

func TestAFileReadsTheSameHoweverItWasSaved(t *testing.T) {
	one, two := saved(1, 2), saved(2, 1)
	lines, array := one+"\n"+two+"\n", "["+one+","+two+"]"
	for name, text := range map[string]string{
		"lines":            lines,
		"no line ends":     one + two,
		"CRLF and blanks":  "\r\n\r\n" + one + "\r\n \t\r\n" + two,
		"pretty":           pretty(one) + pretty(two),
		"array":            array,
		"pretty array":     strings.ReplaceAll(pretty(array), "\n", "\r\n"),
		"arrays":           "[" + one + "]\n[]\n[[" + two + "]]",
		"joined with BOMs": "\uFEFF" + one + "\n\uFEFF" + two,
		"UTF-16 LE":        wide("\uFEFF"+lines, binary.LittleEndian),
		"UTF-16 BE":        wide("\uFEFF"+lines, binary.BigEndian),
		"UTF-16, no mark":  wide(lines, binary.LittleEndian),
		"gzip":             zipped(one) + zipped(two),
		"gzip of UTF-16":   zipped(wide("\uFEFF"+array, binary.LittleEndian)),
		"a saved stream": `{"id":1,"result":{"fee_base":10,"ledger_index":1,"ledger_time":1},"status":"success","type":"response"}
			{"type":"ledgerClosed","ledger_index":1,"txn_count":2}` + one + saved(7, 0) + `{"result":` + two + `}`,
	} {
		var ledgers []uint64
		for batch, err := range ledgerfile.Scan(iotest.OneByteReader(strings.NewReader(text)), name, "") {
			if err != nil {
				t.Fatal(err)
			}
			for _, r := range batch.Records {
				note, _ := r.Decoded.(*ledger.Transaction).Fields.Get("note").Text()
				if ledgers = append(ledgers, r.LedgerIndex); note != `é😀 }] " \` || r.Network != "mainnet" {
					t.Errorf("%s: the note is %q, and the network %q", name, note, r.Network)
				}
			}
		}
		if !slices.Equal(ledgers, []uint64{1, 1, 2}) {
			t.Errorf("%s: got transactions of the ledgers %v", name, ledgers)
		}
	}
}

func TestAFaultNamesTheFileTheLineAndTheCause(t *testing.T) {
	good, bad := saved(1, 1)+"\n", saved(2, 1)
	lone := `{"TransactionType":"Payment","hash":"` + strings.Repeat("A", 64) + `","ledger_index":2`
	for _, c := range []struct{ text, want string }{
		{good + bad[:40], "line 2: the input ends in the middle"},
		{good + bad[:10] + "\n" + good, "line 2: malformed JSON"},
		{good + bad[:20] + "\n" + good, "line 3, in the value that starts on line 2: malformed JSON"},
		{good + "{\n\"a\": 1,\n}", "line 4, in the value that starts on line 2: malformed JSON"},
		{"[" + good + ",\n", "line 1: the input ends in the middle"},
		{"[" + good + bad + "]", "line 2: malformed JSON: found"},
		{"[" + good + ",]", `line 2: found "]"`},
		{"[" + good + `,{"a":1}]`, `line 2, element 2 of the array: "{\"a\":1}" is neither a ledger nor a transaction`},
		{good + "<html>503</html>", `line 2: found "<html>503</html>" where a JSON object should start`},
		{good + `{"error":"lgrNotFound"}`, `line 2: the server answered with the error "lgrNotFound"`},
		{good + `{"validated":false,"ledger":` + bad + "}", "line 2: ledger 2 is not validated: ask the server"},
		{good + lone + `}`, "line 2: transaction " + strings.Repeat("A", 64) + " has no metadata in JSON: ask the server"},
		{good + lone + `,"meta":{}}`, "line 2: transaction " + strings.Repeat("A", 64) + " has no close time"},
		{good + `{"a":` + strings.Repeat("[", 64), "line 2: the JSON is nested deeper than 64"},
		{good + strings.Repeat("[", 65), "line 2: the JSON is nested deeper than 64"},
		{zipped(good) + zipped(bad)[:12], "line 2: the input was cut short"},
	} {
		ledgers, err := scan(strings.NewReader(c.text))
		if err == nil || !strings.HasPrefix(err.Error(), "in.json: "+c.want) || !slices.Equal(ledgers, []uint64{1}) {
			t.Errorf("%q gave the ledgers %v and the error\n%v, want\n%s", c.text, ledgers, err, c.want)
		}
	}
}

func TestTheScanGoesOnAfterAnUnusableValue(t *testing.T) {
	ledgers, err := scan(strings.NewReader(saved(1, 1) + `{"validated":false,"ledger":` + saved(2, 1) + "}" + saved(3, 1)))
	if !errors.Is(err, ledger.ErrUnvalidated) || !slices.Equal(ledgers, []uint64{1, 3}) {
		t.Errorf("got %v and %v", ledgers, err)
	}
}

func TestAValueIsYieldedWithoutWaitingForMore(t *testing.T) {
	for _, text := range []string{saved(1, 1), "[" + saved(1, 1), wide("\uFEFF"+saved(1, 1), binary.LittleEndian)} {
		rest := &endless{text: " "}
		for _, err := range ledgerfile.Scan(io.MultiReader(strings.NewReader(text), rest), "pipe", "") {
			if err != nil || rest.read > 0 {
				t.Errorf("%d more bytes were read, and the error is %v", rest.read, err)
			}
			break
		}
	}
}

// endless repeats a text.
type endless struct {
	text string
	read int
}

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, e.text[e.read%len(e.text):])
	e.read += n
	return n, nil
}

func TestALedgerOverTheLimitIsRefused(t *testing.T) {
	filling := &endless{text: strings.Repeat("A", 1<<20)}
	_, err := scan(io.MultiReader(strings.NewReader(`{"a":"`), filling))
	if err == nil || !strings.Contains(err.Error(), "line 1: the value that starts here is over the limit of 128 MiB") || filling.read > ledger.MaxSize+2<<20 {
		t.Errorf("after %d bytes the error is %v", filling.read, err)
	}
}

func TestMemoryDoesNotGrowWithAnArray(t *testing.T) {
	elements := &endless{text: `{"padding":"` + strings.Repeat("A", 1<<17) + `",` + saved(1, 1)[1:] + ","}
	for _, err := range ledgerfile.Scan(io.MultiReader(strings.NewReader("["), elements), "big.json", "") {
		if err != nil {
			t.Fatal(err)
		}
		if elements.read > 64<<20 {
			var memory runtime.MemStats
			runtime.GC()
			if runtime.ReadMemStats(&memory); memory.HeapAlloc > 16<<20 {
				t.Errorf("%d bytes are in use after reading %d", memory.HeapAlloc, elements.read)
			}
			return
		}
	}
	t.Error("the scan ended early")
}

func TestAFileCutAnywhereGivesItsWholeLedgersAndAnError(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text, ends := "[", []int{}
		for i := range rapid.IntRange(1, 5).Draw(t, "ledgers") {
			text += saved(i+1, rapid.IntRange(1, 3).Draw(t, "transactions"))
			ends = append(ends, len(text))
			text += rapid.SampledFrom([]string{",", " ,\r\n"}).Draw(t, "separator")
		}
		cut := rapid.IntRange(1, len(text)).Draw(t, "cut")
		whole, _ := slices.BinarySearch(ends, cut+1)
		if ledgers, err := scan(iotest.HalfReader(strings.NewReader(text[:cut]))); err == nil || len(ledgers) != whole {
			t.Fatalf("got %v and %v, want %d ledgers and an error", ledgers, err, whole)
		}
	})
}

// What is found must not depend on how the input arrives.
func FuzzScan(f *testing.F) {
	for _, text := range []string{saved(1, 1) + "\n" + saved(2, 2), "\uFEFF[" + saved(1, 1) + ",[]]", wide(saved(1, 1), binary.BigEndian), zipped("{}")} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		atOnce, err := scan(bytes.NewReader(data))
		bytewise, err2 := scan(iotest.OneByteReader(bytes.NewReader(data)))
		if !slices.Equal(atOnce, bytewise) || (err == nil) != (err2 == nil) {
			t.Errorf("got %v (%v) at once, and %v (%v) byte by byte", atOnce, err, bytewise, err2)
		}
	})
}

func BenchmarkScan(b *testing.B) {
	text := strings.Repeat(saved(1, 200)+"\n", 50)
	b.SetBytes(int64(len(text)))
	for b.Loop() {
		if _, err := scan(strings.NewReader(text)); err != nil {
			b.Fatal(err)
		}
	}
}
