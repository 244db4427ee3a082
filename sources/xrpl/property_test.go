package xrpl_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

var seeds = flag.Uint64("seeds", 25, "how many random runs the property test makes")

var passingFaults = []xrpltest.Fault{
	xrpltest.NotFound, xrpltest.SlowDown, xrpltest.TooBusy, xrpltest.NoNetwork, xrpltest.Unvalidated,
	xrpltest.WrongLedger, xrpltest.WrongParent, xrpltest.MissingOne, xrpltest.MissingAll,
	xrpltest.OverLimit, xrpltest.Garbled, xrpltest.LoadWarning,
}

func TestRandomFaultsLoseRepeatAndInventNothing(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			oneIn := func(n int) bool { return random.IntN(n) == 0 }
			// Three transactions at least, so that a missing one leaves a gap.
			ledgers := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Seed: seed, Transactions: 3 + random.IntN(3)}).Take(30)

			var pool []*xrpltest.Server
			var urls []string
			for range 1 + random.IntN(3) {
				s := setup{xrpltest.ServerConfig{Clio: oneIn(2), OnlyV1: oneIn(3), Terse: oneIn(4)}, oneIn(3)}
				pool = append(pool, serve(t, s.ServerConfig, ledgers[0]))
				urls = append(urls, s.url(pool[len(pool)-1]))
			}

			var stored []pipeline.Batch
			checkpoint := checkpointAt(ledgers[0])
			r := read(t, brisk(urls...), checkpoint)
			for i, l := range ledgers[1:] {
				keeper := pool[random.IntN(len(pool))]
				for _, server := range pool {
					for oneIn(3) {
						server.Fail(l.Index(), passingFaults[random.IntN(len(passingFaults))])
					}
					switch {
					case server != keeper && oneIn(3): // a hole, or a server that falls behind
					case oneIn(4):
						server.AddSilently(l)
					default:
						server.Add(l)
					}
					if oneIn(15) {
						server.SetDown(false) // cuts its connections
					}
				}
				if oneIn(5) {
					pipelinetest.Eventually(t, "the source to catch up", func() bool { return len(stored)+len(r.batches()) > i })
				}
				if oneIn(10) {
					r.stop()
					if stored = append(stored, r.batches()...); len(stored) > 0 {
						checkpoint = stored[len(stored)-1].Checkpoint
					}
					r = read(t, brisk(urls...), checkpoint)
				}
			}
			requireLedgers(t, stored, ledgers[1:1+len(stored)])
			r.expect(ledgers[1+len(stored):])
		})
	}
}
