package main

import (
	"context"
	"os"

	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

const firstLedger = 90_000_000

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
		l.originals = append(l.originals, must(xrpltest.ParseLedger(must(os.ReadFile(file)))))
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

// chain is a simulated server that serves the ledgers, renumbered, over and over.
type chain struct {
	*xrpltest.Server
	ledgers   *ledgers
	generator *xrpltest.Generator
	// height and events count what has been made so far.
	height, events int
}

func (l *ledgers) chain() *chain {
	return &chain{
		Server: must(xrpltest.NewServer(xrpltest.ServerConfig{})), ledgers: l,
		generator: xrpltest.NewGenerator(xrpltest.GeneratorConfig{FirstIndex: firstLedger}),
	}
}

// upTo makes ledgers until there are that many events in all. The caller adds them.
func (c *chain) upTo(events int) (made []xrpltest.Ledger) {
	for c.events < events {
		i := c.height % len(c.ledgers.originals)
		made = append(made, c.generator.Repeat(c.ledgers.originals[i]))
		c.height, c.events = c.height+1, c.events+len(c.ledgers.found[i])
	}
	return made
}
