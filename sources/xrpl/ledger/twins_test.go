package ledger_test

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/classifiers/activity"
	"github.com/xrnotifyd/xrnotify/classifiers/balances"
	"github.com/xrnotifyd/xrnotify/classifiers/deposits"
	"github.com/xrnotifyd/xrnotify/classifiers/statements"
	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/recorded"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

var classifiers = []pipeline.Classifier{xrplevents.New(), balances.New(), deposits.New(), statements.New(), activity.New()}

func decode(t testing.TB, data []byte) *ledger.Ledger {
	t.Helper()
	l, err := ledger.Decode(data)
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func classify(t testing.TB, r pipeline.Record) (all []pipeline.Event) {
	for _, c := range classifiers {
		events, err := c.Classify(t.Context(), r)
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, events...)
	}
	return all
}

func eachTwin(t *testing.T, test func(t *testing.T, binary, twin *ledger.Ledger)) {
	t.Parallel()
	for _, pair := range recorded.Twins {
		t.Run(pair.JSON, func(t *testing.T) {
			binary, twins := recorded.Values(t, pair.Binary), recorded.Values(t, pair.JSON)
			if len(binary) == 0 || len(binary) != len(twins) {
				t.Fatalf("%d ledgers have %d twins", len(binary), len(twins))
			}
			for i := range binary {
				b, j := decode(t, binary[i]), decode(t, twins[i])
				if b.Index != j.Index || b.Hash != j.Hash || b.ParentHash != j.ParentHash || len(b.Transactions) != len(j.Transactions) || b.Check() != nil {
					t.Fatalf("ledger %d (%s) is not its twin %d (%s)", b.Index, b.Hash, j.Index, j.Hash)
				}
				test(t, b, j)
			}
		})
	}
}

func TestABinaryLedgerGivesTheEventsOfItsJSONTwin(t *testing.T) {
	eachTwin(t, func(t *testing.T, binary, twin *ledger.Ledger) {
		b, j := binary.Batch("mainnet"), twin.Batch("mainnet")
		if b.Verified != pipeline.VerifiedHashes || j.Verified != pipeline.VerifiedNone || !b.Whole || !j.Whole {
			t.Errorf("ledger %d is verified by %q and %q, and whole: %t and %t", binary.Index, b.Verified, j.Verified, b.Whole, j.Whole)
		}
		header, err := codec.ParseHeader(binary.Header())
		if shares := b.Time.Year() < 2017 || header.ParentCloseTime == header.CloseTime; err != nil || b.SharesTime != shares || j.SharesTime != shares {
			t.Errorf("ledger %d shares its time: %t and %t, want %t (%v)", binary.Index, b.SharesTime, j.SharesTime, shares, err)
		}
		for i, r := range b.Records {
			want := classify(t, j.Records[i])
			for _, r := range []pipeline.Record{r, {Network: r.Network, Data: r.Data}} { // and from Data alone
				if got := classify(t, r); !reflect.DeepEqual(got, want) {
					t.Errorf("transaction %s gave\n%s, want\n%s", r.ID, envelopes(got), envelopes(want))
				}
			}
		}
	})
}

func envelopes(events []pipeline.Event) (text []byte) {
	for _, e := range events {
		text = append(e.AppendEnvelope(text, ""), '\n')
	}
	return text
}

// flatten notes every plain value under its path.
func flatten(into map[string]string, path string, v ledger.Value) map[string]string {
	if !v.IsObject() && !v.IsArray() {
		into[path] = string(v.Raw())
		if text, ok := v.Text(); ok {
			into[path] = `"` + text + `"`
		}
	}
	i := 0
	for name, member := range v.Members() {
		if v.IsArray() {
			name = fmt.Sprint(i)
		}
		flatten(into, path+"/"+name, member)
		i++
	}
	return into
}

func TestBinaryFieldsHaveTheNamesAndFormsOfAServersJSON(t *testing.T) {
	// What only some servers or API versions add.
	optional := func(path string) bool {
		return strings.HasSuffix(path, "/type_hex") || slices.Contains([]string{
			"tx/Amount", "tx/DeliverMax", "tx/hash", "tx/metaData", "tx/meta", "tx/date", "tx/ledger_index", "tx/ctid",
			"meta/delivered_amount", "meta/nftoken_id", "meta/nftoken_ids", "meta/offer_id", "meta/mpt_issuance_id",
		}, strings.Join(strings.SplitN(path, "/", 3)[:2], "/"))
	}
	eachTwin(t, func(t *testing.T, binary, twin *ledger.Ledger) {
		for i, tx := range binary.Transactions {
			got := flatten(flatten(map[string]string{}, "tx", tx.Fields), "meta", tx.Meta)
			want := flatten(flatten(map[string]string{}, "tx", twin.Transactions[i].Fields), "meta", twin.Transactions[i].Meta)
			all := maps.Clone(got)
			maps.Copy(all, want)
			for path := range all {
				g, w := got[path], want[path]
				padded := len(w) == 18 && strings.EqualFold(strings.TrimLeft(g, `"0`), strings.TrimLeft(w, `"0`)) // an old server's UInt64
				if strings.HasSuffix(path, "/mpt_issuance_id") {                                                  // one server has it in lower case
					w = strings.ToUpper(w)
				}
				if g != w && !padded && (g != "" && w != "" || !optional(path)) {
					t.Errorf("transaction %s: %s is %s, want %s", tx.Hash, path, g, w)
				}
			}
		}
	})
}

// BenchmarkBinaryAgainstJSON decodes and classifies three recent mainnet ledgers
// in both forms, by turns; binary is hashed too. It reports binary's time and
// size as shares of JSON's. Run it with -cpu 1.
func BenchmarkBinaryAgainstJSON(b *testing.B) {
	var forms [2]struct {
		ledgers [][]byte
		size    int
		times   []time.Duration
	}
	for _, pair := range recorded.Twins {
		if strings.Contains(pair.Binary, "mainnet-9") {
			for i, name := range []string{pair.Binary, pair.JSON} {
				data := recorded.Values(b, name)[0]
				forms[i].ledgers, forms[i].size = append(forms[i].ledgers, data), forms[i].size+len(data)
			}
		}
	}
	for b.Loop() {
		for i := range forms {
			start := time.Now()
			for _, data := range forms[i].ledgers {
				for _, r := range decode(b, data).Records("mainnet") {
					for _, c := range classifiers[:2] {
						if _, err := c.Classify(b.Context(), r); err != nil {
							b.Fatal(err)
						}
					}
				}
			}
			forms[i].times = append(forms[i].times, time.Since(start))
		}
	}
	var median [2]float64
	for i, name := range []string{"binary", "json"} {
		slices.Sort(forms[i].times)
		median[i] = forms[i].times[b.N/2].Seconds()
		b.ReportMetric(1e6*median[i]/float64(len(forms[i].ledgers)), name+"-µs/ledger")
	}
	b.ReportMetric(median[0]/median[1], "time-ratio")
	b.ReportMetric(float64(forms[0].size)/float64(forms[1].size), "size-ratio")
}
