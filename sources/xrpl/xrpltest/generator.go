package xrpltest

import (
	"cmp"
	"strconv"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/economy"
)

// ScriptedOnly is the value of [GeneratorConfig].Transactions for ledgers that
// hold nothing but what [Generator.Pay] put in them.
const ScriptedOnly = -1

// GeneratorConfig shapes a chain of ledgers. The zero value is ready for use,
// and equal configs give equal chains.
type GeneratorConfig struct {
	// Seed picks the transactions and the hashes.
	Seed uint64
	// FirstIndex is the first ledger's index. The default is 90,000,000.
	FirstIndex uint64
	// Start is the first ledger's close time. The default is the first moment
	// of 2025.
	Start time.Time
	// Interval is the time between closes, in whole seconds. The default is 4.
	Interval time.Duration
	// Transactions is how many the generator adds to each ledger. The default
	// is 20. The first 60 reach the 23 event types of "*", and the first 100
	// every type.
	Transactions int
}

// Generator makes consecutive ledgers. It is not safe for concurrent use.
type Generator struct {
	config  GeneratorConfig
	economy *economy.Economy
	// open is the ledger that Next will close.
	open Ledger
}

// NewGenerator returns a generator at the start of its chain.
func NewGenerator(config GeneratorConfig) *Generator {
	config.FirstIndex = cmp.Or(config.FirstIndex, 90_000_000)
	config.Transactions = cmp.Or(config.Transactions, 20)
	config.Interval = max(cmp.Or(config.Interval, 4*time.Second).Truncate(time.Second), time.Second)
	if config.Start.IsZero() {
		config.Start = time.Date(2025, time.January, 1, 0, 0, 0, 0, time.UTC)
	}
	g := &Generator{config: config, economy: economy.New(config.Seed)}
	g.begin(config.FirstIndex, codec.Sum(strconv.AppendUint([]byte("ancestor "), config.Seed, 10)), config.Start.UTC().Truncate(time.Second))
	return g
}

func (g *Generator) begin(index uint64, parent codec.Hash, closes time.Time) {
	g.open = newLedger(index, parent, closes.Add(-g.config.Interval), closes)
	g.economy.Open(index, closes)
}

// Next closes a ledger: the payments scripted since the last one, followed by
// the generator's own transactions.
func (g *Generator) Next() Ledger {
	for range g.config.Transactions {
		g.open.transactions = append(g.open.transactions, g.economy.Activity())
	}
	g.open.transactions = inHashOrder(g.open.transactions)
	g.open.header.TxRoot, g.open.jsonOnly = rootOf(g.open.transactions)
	return g.close()
}

// Take returns the next n ledgers.
func (g *Generator) Take(n int) []Ledger {
	ledgers := make([]Ledger, n)
	for i := range ledgers {
		ledgers[i] = g.Next()
	}
	return ledgers
}

// Repeat closes a ledger that holds the transactions of l and no others. It
// makes a long chain out of a few recorded ledgers, at almost no cost. Call it
// only when no scripted payment is waiting for [Generator.Next].
func (g *Generator) Repeat(l Ledger) Ledger {
	g.open.transactions, g.open.header.TxRoot = l.transactions, l.header.TxRoot
	if l.jsonOnly { // it may be only the header that was at fault
		g.open.header.TxRoot, g.open.jsonOnly = rootOf(l.transactions)
	}
	return g.close()
}

func (g *Generator) close() Ledger {
	l := g.open.hashed()
	g.begin(l.index+1, l.header.Hash(), l.closeTime.Add(g.config.Interval))
	return l
}

// Address returns a valid classic address that depends on the name alone. The
// generator's own transactions leave such accounts alone.
func Address(name string) string { return economy.Address("named " + name) }
