package xrpl_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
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
	t.Parallel()
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			oneIn := func(n int) bool { return random.IntN(n) == 0 }
			// Three transactions at least, so that a missing one leaves a gap.
			ledgers := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Seed: seed, Transactions: 3 + random.IntN(3)}).Take(30)

			var pool []*xrpltest.Server
			var urls []string
			for range 1 + random.IntN(3) {
				s := setup{xrpltest.ServerConfig{Clio: oneIn(2), OnlyV1: oneIn(3), Terse: oneIn(4), JSONOnly: oneIn(3)}, oneIn(3)}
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

func TestBothModesFindTheSameLedgersForTheWatchedAccounts(t *testing.T) {
	t.Parallel()
	// A ledger after a gap has no parent to be compared with.
	faults := slices.DeleteFunc(slices.Clone(passingFaults), func(f xrpltest.Fault) bool { return f == xrpltest.WrongParent })
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			t.Parallel()
			random := rand.New(rand.NewPCG(seed, 1))
			oneIn := func(n int) bool { return random.IntN(n) == 0 }
			script := "."
			for range 40 {
				script += string(".......wWto"[random.IntN(11)])
			}
			s := tell(t, script+"wto.") // the last payments show whatever was hidden
			paidIn := func(batches []pipeline.Batch) (ledgers []int) {
				for _, at := range s.positions(t, batches) {
					if at = max(at, -at); len(s.payments[at]) > 0 {
						ledgers = append(ledgers, at)
					}
				}
				return slices.Sorted(slices.Values(ledgers))
			}
			plain := read(t, brisk(serve(t, xrpltest.ServerConfig{}, s.ledgers...).URL()), checkpointAt(s.ledgers[0]))
			want := paidIn(plain.reach(s.last()).batches())
			plain.stop()

			var pool []*xrpltest.Server
			var urls []string
			for range 1 + random.IntN(3) {
				on := setup{xrpltest.ServerConfig{Clio: oneIn(2), OnlyV1: oneIn(3), DefaultV2: oneIn(2), Terse: oneIn(4), JSONOnly: oneIn(3)}, oneIn(3)}
				pool = append(pool, serve(t, on.ServerConfig, s.ledgers[0]))
				urls = append(urls, on.url(pool[len(pool)-1]))
			}
			sets := [][]string{{other, wallet}, {other, wallet}, {other, wallet, xrpltest.Address("idle")}, nil}

			var stored []pipeline.Batch
			r := follow(t, brisk(urls...), s.start(), sets[0])
			for at := 1; at < len(s.ledgers); at++ {
				l := s.ledgers[at]
				for _, server := range pool {
					for oneIn(4) {
						server.Fail(l.Index(), faults[random.IntN(len(faults))])
					}
					if oneIn(4) {
						server.FailCommand("account_tx", searchFaults[random.IntN(len(searchFaults))])
					}
					if at < len(script) && oneIn(4) {
						server.Hide(s.payments[at]...)
					}
					if oneIn(3) {
						server.AddSilently(l)
					} else {
						server.Add(l)
					}
					if oneIn(20) {
						server.SetDown(false) // cuts its connections
					}
				}
				if oneIn(6) {
					r.reach(l)
				}
				if oneIn(8) {
					from := r.end()
					stored = append(stored, r.batches()...)
					r = follow(t, brisk(urls...), from, sets[random.IntN(len(sets))])
				}
			}
			found := func() []int { return paidIn(slices.Concat(stored, r.batches())) }
			r.reach(s.last()).await("the late ledgers", func() bool { return len(found()) >= len(want) })
			if r.stop(); !slices.Equal(found(), want) {
				t.Errorf("found %v, want %v", found(), want)
			}
		})
	}
}
