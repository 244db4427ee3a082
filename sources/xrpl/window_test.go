package xrpl_test

import (
	"sync"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// longChain repeats one ledger of that many transactions.
func longChain(ledgers, transactions int) []xrpltest.Ledger {
	g := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: transactions})
	long := g.Take(1)
	for len(long) < ledgers {
		long = append(long, g.Repeat(long[0]))
	}
	return long
}

func TestHasSeveralLedgersInFlightAndEmitsInOrder(t *testing.T) {
	onBothTransports(t, func(t *testing.T, s setup) {
		server := serve(t, s.ServerConfig, chain...)
		server.Fail(chain[1].Index(), xrpltest.NoReply)
		r := read(t, brisk(s.url(server)), checkpointAt(chain[0]))
		awaitRequests(t, server, chain[1], 1)
		awaitRequests(t, server, chain[len(chain)-1], 1)
		r.expect(nil)
		server.SetDown(false) // cuts the connection that hangs
		r.expect(chain[1:])
	})
}

// blockedReader has its first Emit waiting for the returned function.
func blockedReader(t *testing.T, ledgers []xrpltest.Ledger) (*reader, *xrpltest.Server, func()) {
	server := serve(t, xrpltest.ServerConfig{}, ledgers[0])
	config := brisk(server.URL())
	config.StuckAfter = never
	r := read(t, config, checkpointAt(ledgers[0]))
	r.awaitStatus(pipeline.SourceFollowing)
	r.gate.Lock()
	unblock := sync.OnceFunc(r.gate.Unlock)
	t.Cleanup(unblock)
	server.Add(ledgers[1:]...)
	return r, server, unblock
}

func TestKeepsFetchingWhileEmitBlocksAndThenGroups(t *testing.T) {
	ledgers := longChain(15, 50)
	r, server, unblock := blockedReader(t, ledgers)
	awaitRequests(t, server, ledgers[14], 1)
	unblock()
	r.expect(ledgers[1:])

	r.stop()
	most := 0
	for _, batches := range r.emits {
		most = max(most, len(batches))
	}
	if most < 2 || most > 8 {
		t.Errorf("the largest Emit had %d ledgers of 50 records", most)
	}
}

func TestRunsAheadByABoundedNumberOfBytes(t *testing.T) {
	ledgers := longChain(30, 200)
	fit := (2 << 20) / len(ledgers[0].JSON(2))
	r, server, unblock := blockedReader(t, ledgers)
	awaitRequests(t, server, ledgers[fit-1], 1)
	// Once a later question has been answered, the source has had its chance to
	// ask for too much.
	if err := r.source.ReadRange(t.Context(), ledgers[0].Index(), ledgers[0].Index(), func(pipeline.Batch) error { return nil }); err != nil {
		t.Error(err)
	}
	if server.Requests(ledgers[fit+2].Index()) != 0 {
		t.Errorf("fetched more than the %d ledgers that fit in 2 MiB", fit)
	}
	unblock()
	r.expect(ledgers[1:])
}

func BenchmarkCatchUp(b *testing.B) {
	ledgers := longChain(100, 100)
	source := newSource(b, brisk(serve(b, xrpltest.ServerConfig{}, ledgers...).URL()))
	b.SetBytes(int64(len(ledgers) * len(ledgers[0].JSON(2))))
	b.ReportAllocs()
	for b.Loop() {
		if err := source.ReadRange(b.Context(), ledgers[0].Index(), ledgers[99].Index(), func(pipeline.Batch) error { return nil }); err != nil {
			b.Fatal(err)
		}
	}
}
