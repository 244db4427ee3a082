package xrpl_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// spin is reach, with hardly any delay of its own.
func (r *reader) spin(l xrpltest.Ledger) {
	for r.checkpoint() != checkpointAt(l) {
		time.Sleep(50 * time.Microsecond)
	}
}

// BenchmarkFollowBytes counts the bytes on the server's sockets, both ways, for a
// wallet in one ledger of a thousand. Ledgers close two to a poll, where the
// network has 4-second ledgers against 9-second polls.
func BenchmarkFollowBytes(b *testing.B) {
	for _, transactions := range []int{20, 100} {
		b.Run(fmt.Sprint("transactions=", transactions), func(b *testing.B) {
			g := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: transactions})
			ledgers := g.Take(1)
			for len(ledgers) < 1000 {
				ledgers = append(ledgers, g.Repeat(ledgers[0]))
			}
			pay(b, g, xrpltest.Payment{From: payer, To: wallet, Amount: "5"})
			ledgers = append(ledgers, g.Next())

			cost := func(accounts []string) (bytes float64) {
				server := serve(b, xrpltest.ServerConfig{}, ledgers[0])
				config := brisk(server.URL())
				if config.QuietAfter = 20 * time.Millisecond; accounts == nil {
					config.QuietAfter = never
				}
				r := follow(b, config, state{checkpoint: checkpointAt(ledgers[0])}, accounts)
				defer r.stop()
				r.awaitStatus(pipeline.SourceFollowing)
				for i := 1; i < len(ledgers); i += 2 {
					server.Add(ledgers[i : i+2]...)
					r.spin(ledgers[i+1])
					r.mu.Lock()
					r.emits = nil
					r.mu.Unlock()
					server.Forget(ledgers[i-1].Index(), ledgers[i].Index())
				}
				return float64(server.Bytes()) / 1000
			}
			for b.Loop() {
				all, some := cost(nil), cost(justWallet)
				b.ReportMetric(all, "B/ledger-all")
				b.ReportMetric(some, "B/ledger-accounts")
				b.ReportMetric(100*some/all, "%")
			}
		})
	}
}

// BenchmarkFollowDeposit is the time from a ledger's validation to its Emit, at
// the default timings, after two quiet ledgers that have yet to be searched.
func BenchmarkFollowDeposit(b *testing.B) {
	g := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: 100})
	first := g.Next()
	server := serve(b, xrpltest.ServerConfig{}, first)
	r := follow(b, xrpl.Config{URLs: []string{server.URL()}}, state{checkpoint: checkpointAt(first)}, justWallet)
	r.awaitStatus(pipeline.SourceFollowing)
	for b.Loop() {
		b.StopTimer()
		server.Add(g.Repeat(first), g.Repeat(first))
		pay(b, g, xrpltest.Payment{From: payer, To: wallet, Amount: "5"})
		deposit := g.Next()
		b.StartTimer()
		server.Add(deposit)
		r.spin(deposit)
	}
}

// BenchmarkHistory reads the same 500 deposits out of a short range and a long one.
func BenchmarkHistory(b *testing.B) {
	for _, length := range []uint64{10_000, 10_000_000} {
		b.Run(fmt.Sprint("ledgers=", length), func(b *testing.B) {
			ledgers, _ := longLife(b, 500, length)
			config := brisk(serve(b, xrpltest.ServerConfig{}, ledgers...).URL())
			b.ReportAllocs()
			for b.Loop() {
				if _, err := readHistory(b, config, ledgers[0].Index(), ledgers[len(ledgers)-1].Index(), wallet); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
