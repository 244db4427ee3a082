package xrpl_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

func always(f xrpltest.Fault) []xrpltest.Fault { return slices.Repeat([]xrpltest.Fault{f}, 10_000) }

func TestAWaitHintHoldsEveryRequestAndIsShown(t *testing.T) {
	t.Parallel()
	onBothTransports(t, func(t *testing.T, s setup) {
		for _, command := range []string{"ledger", "server_info"} {
			for _, fault := range []xrpltest.Fault{xrpltest.SlowDown, xrpltest.TooBusy, xrpltest.OverLimit} {
				t.Run(command+"/"+string(fault), func(t *testing.T) {
					t.Parallel()
					server := serve(t, s.ServerConfig, chain[:2]...)
					server.FailCommand(command, fault.RetryIn(3*time.Minute))
					r := read(t, brisk(s.url(server)), checkpointAt(chain[0]))
					r.await("the wait in the status", func() bool { return strings.Contains(r.status().Error, "asked us to wait 3m0s, until") })

					calls := func() int { return server.Calls("ledger") + server.Calls("server_info") + server.Calls("subscribe") }
					// A request that was under way may arrive at any time, but only a few can have been.
					if !slices.ContainsFunc(chain[2:6], func(next xrpltest.Ledger) (quiet bool) {
						before := calls()
						server.Add(next)
						time.Sleep(200 * time.Millisecond) // several times every interval
						return calls() == before
					}) {
						t.Error("requests go on during the wait")
					}
					r.requireNeverStuck()
				})
			}
		}
	})
}

func TestReadingGoesOnAfterAWait(t *testing.T) {
	onBothTransports(t, func(t *testing.T, s setup) {
		server := serve(t, s.ServerConfig, chain...)
		server.Fail(chain[3].Index(), xrpltest.OverLimit.RetryIn(100*time.Millisecond))
		read(t, brisk(s.url(server)), checkpointAt(chain[0])).expect(chain[1:])

		// A range outwaits a hint that is longer than its patience with an outage.
		server.Fail(chain[3].Index(), xrpltest.SlowDown.RetryIn(500*time.Millisecond))
		got, err := readRange(t, newSource(t, brisk(s.url(server))), chain[2].Index(), chain[4].Index())
		if err != nil {
			t.Fatal(err)
		}
		requireLedgers(t, got, chain[2:5])
	})
}

func TestOurOwnChecksNeverStopTheReading(t *testing.T) {
	t.Parallel()
	onBothTransports(t, func(t *testing.T, s setup) {
		for _, command := range []string{"server_info", "subscribe"} {
			for _, fault := range []xrpltest.Fault{
				xrpltest.Internal, xrpltest.TooBusy, xrpltest.NoNetwork, xrpltest.NoReply, xrpltest.OverLimit,
				xrpltest.Garbled, xrpltest.SlowDown.RetryIn(30 * time.Millisecond),
			} {
				t.Run(command+"/"+string(fault), func(t *testing.T) {
					t.Parallel()
					server := serve(t, s.ServerConfig, chain[:10]...)
					server.FailCommand(command, always(fault)...)
					config := brisk(s.url(server))
					config.FromLedger, config.RequestTimeout = chain[0].Index(), 500*time.Millisecond
					r := read(t, config, pipeline.Checkpoint{})
					r.expect(chain[:10])
					server.Add(chain[10:]...)
					r.expect(chain)
				})
			}
		}
	})
}

func TestOneFailedCheckDoesNotLetAnotherNetworkIn(t *testing.T) {
	t.Parallel()
	onBothTransports(t, func(t *testing.T, s setup) {
		testnet := serve(t, xrpltest.ServerConfig{NetworkID: 1}, chain...)
		testnet.FailCommand("server_info", xrpltest.TooBusy)
		r := read(t, brisk(s.url(testnet)), pipeline.Checkpoint{})
		r.awaitStatus(pipeline.SourceStuck, "on testnet")
		testnet.FailCommand("server_info", always(xrpltest.Internal)...)
		calls := testnet.Calls("server_info")
		r.await("more checks", func() bool { return testnet.Calls("server_info") > calls+4 })
		r.expect(nil)
	})
}

func TestSkippingIsAdvisedOnlyWhenEveryServerSaysItLacksTheLedger(t *testing.T) {
	t.Parallel()
	for _, fault := range []xrpltest.Fault{xrpltest.Internal, xrpltest.Unknown, xrpltest.MissingOne, "down"} {
		t.Run(string(fault), func(t *testing.T) {
			t.Parallel()
			lacking, failing := serve(t, xrpltest.ServerConfig{}, chain...), serve(t, xrpltest.ServerConfig{}, chain...)
			lacking.Forget(chain[2].Index())
			failing.Fail(chain[2].Index(), always(fault)...)
			failing.SetDown(fault == "down")
			r := read(t, brisk(lacking.URL(), failing.URL()), checkpointAt(chain[0]))
			r.awaitStatus(pipeline.SourceStuck, "no server supplies ledger 90000002")
			if strings.Contains(r.logged(), "cursor set") {
				t.Error("the log advises skipping the ledger")
			}
		})
	}
}
