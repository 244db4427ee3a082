package xrplevents_test

import (
	"bytes"
	"encoding/json"
	"os"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/classifiers/balances"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/fixture"
	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// BenchmarkDecodeAndClassify reports as "ratio" our time for three mainnet
// ledgers over the time that encoding/json needs to decode them into any, in the
// same run. Run it with -cpu 1.
func BenchmarkDecodeAndClassify(b *testing.B) {
	ledgers := mainnetLedgers(b)
	for _, c := range []struct {
		name        string
		classifiers []pipeline.Classifier
	}{
		{"decode", nil},
		{"xrplevents", []pipeline.Classifier{xrplevents.New()}},
		{"xrplevents+balances", []pipeline.Classifier{xrplevents.New(), balances.New()}},
	} {
		b.Run(c.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				decodeAndClassify(b, ledgers, c.classifiers)
			}
			// A run of its own, so that each side pays for its own garbage.
			rounds, start := max(1, b.N/3), time.Now()
			for range rounds {
				for _, data := range ledgers {
					if err := json.Unmarshal(data, new(any)); err != nil {
						b.Fatal(err)
					}
				}
			}
			b.ReportMetric(b.Elapsed().Seconds()/float64(b.N)/(time.Since(start).Seconds()/float64(rounds)), "ratio")
		})
	}
}

func decodeAndClassify(b *testing.B, ledgers [][]byte, classifiers []pipeline.Classifier) {
	for _, data := range ledgers {
		l, err := ledger.Decode(data)
		if err != nil {
			b.Fatal(err)
		}
		for _, record := range l.Records("mainnet") {
			for _, classifier := range classifiers {
				if _, err := classifier.Classify(b.Context(), record); err != nil {
					b.Fatal(err)
				}
			}
		}
	}
}

func mainnetLedgers(b *testing.B) (ledgers [][]byte) {
	for _, index := range []string{"87704323", "90150378", "90156059"} {
		data, err := os.ReadFile(fixture.Corpus(b, "ledgers/mainnet-"+index+".json"))
		if err != nil {
			b.Fatal(err)
		}
		var compact bytes.Buffer
		if err := json.Compact(&compact, data); err != nil {
			b.Fatal(err)
		}
		ledgers = append(ledgers, compact.Bytes())
	}
	return ledgers
}
