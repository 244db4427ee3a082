package main

import (
	"context"
	"fmt"
	"os"

	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// ledgers is the few ledgers that every measurement repeats.
type ledgers struct {
	originals []xrpltest.Ledger
	found     [][]pipeline.Event
	// Averages for one ledger.
	transactions, events, bytes float64
}

func loadLedgers(files []string) *ledgers {
	l := &ledgers{}
	for _, file := range files {
		// Renumbered, it has hashes of its own, whatever became of its header.
		renumbered := xrpltest.NewGenerator(xrpltest.GeneratorConfig{}).Repeat(must(xrpltest.ParseLedger(must(os.ReadFile(file)))))
		if must(ledger.Decode(renumbered.Binary(2))).Header() == nil {
			check(fmt.Errorf("%s has no binary form, since a transaction does not give its own hash: save the ledger unchanged", file))
		}
		l.originals = append(l.originals, renumbered)
	}
	if len(files) == 0 {
		l.originals = xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: 100}).Take(10)
	}
	share := 1 / float64(len(l.originals))
	for _, original := range l.originals {
		data := original.JSON(2)
		events := classifyLedger(xrplevents.New(), data)
		l.found = append(l.found, events)
		l.transactions += share * float64(len(original.TransactionHashes()))
		l.events += share * float64(len(events))
		l.bytes += share * float64(len(data))
	}
	return l
}

func classifyLedger(classifier pipeline.Classifier, data []byte) (events []pipeline.Event) {
	for _, record := range must(ledger.Decode(data)).Records("mainnet") {
		events = append(events, must(classifier.Classify(context.Background(), record))...)
	}
	return events
}
