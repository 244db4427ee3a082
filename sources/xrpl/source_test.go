package xrpl_test

import (
	"bytes"
	"context"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/sources/xrpl"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

func TestKeepsThePromisesOfASource(t *testing.T) {
	t.Parallel()
	onBothTransports(t, func(t *testing.T, s setup) {
		pipelinetest.TestSource(t, pipelinetest.SourceSuite{New: func(t *testing.T) (pipeline.Source, []string) {
			config := brisk(s.url(serve(t, s.ServerConfig, chain...)))
			config.FromLedger, config.StuckAfter = chain[0].Index(), never
			var ids []string
			for _, l := range chain {
				ids = append(ids, l.TransactionHashes()...)
			}
			return newSource(t, config), ids
		}})
	})
}

func TestCatchesUpThenFollows(t *testing.T) {
	t.Parallel()
	onEverySetup(t, func(t *testing.T, s setup) {
		server := serve(t, s.ServerConfig, chain[:20]...)
		r := read(t, brisk(s.url(server)), checkpointAt(chain[0]))
		r.expect(chain[1:20])
		r.awaitStatus(pipeline.SourceFollowing)

		var states []pipeline.SourceState
		for _, status := range r.reported() {
			states = append(states, status.State)
		}
		want := []pipeline.SourceState{pipeline.SourceConnecting, pipeline.SourceCatchingUp, pipeline.SourceFollowing}
		if got := slices.Compact(states); !slices.Equal(got, want) || r.status().Server != s.url(server) {
			t.Errorf("went through %v, and ended with %+v", got, r.status())
		}

		for i := 20; i < len(chain); i++ {
			server.Add(chain[i])
			r.expect(chain[1 : i+1])
		}
		for _, l := range chain[1:] {
			if n := server.Requests(l.Index()); n != 1 {
				t.Errorf("ledger %d was asked for %d times", l.Index(), n)
			}
		}
	})
}

func TestAnAnnouncementAloneWakesTheSource(t *testing.T) {
	t.Parallel()
	server := serve(t, xrpltest.ServerConfig{}, chain[0])
	config := brisk(server.URL())
	config.PollInterval, config.QuietAfter, config.MaxBackoff = never, never, 1000*never
	r := read(t, config, checkpointAt(chain[0]))
	r.awaitStatus(pipeline.SourceFollowing)
	server.Add(chain[1:]...)
	r.expect(chain[1:])
}

func TestReadsRecordedMainnetLedgers(t *testing.T) {
	t.Parallel()
	data, err := os.ReadFile("../../../shared/xrpl/ledgers/mainnet-11119607-11119627.jsonl")
	if err != nil {
		pipelinetest.Unavailable(t, "the recorded ledgers are missing: %v", err)
	}
	var recorded []xrpltest.Ledger
	for line := range bytes.Lines(bytes.TrimSpace(data)) {
		l, err := xrpltest.ParseLedger(line)
		if err != nil {
			t.Fatal(err)
		}
		recorded = append(recorded, l)
	}
	if len(recorded) != 21 {
		t.Fatalf("found %d ledgers, want 21", len(recorded))
	}
	onEverySetup(t, func(t *testing.T, s setup) {
		server := serve(t, s.ServerConfig, recorded[:10]...)
		config := brisk(s.url(server))
		config.FromLedger = 11119607
		r := read(t, config, pipeline.Checkpoint{})
		r.expect(recorded[:10])
		server.Add(recorded[10:]...)
		r.expect(recorded)
	})
}

func TestStartsAtTheNewestLedgerOfAnyServer(t *testing.T) {
	t.Parallel()
	onBothTransports(t, func(t *testing.T, s setup) {
		behind, current := serve(t, s.ServerConfig, chain[:3]...), serve(t, s.ServerConfig, chain[:10]...)
		config := brisk(s.url(behind), s.url(current))
		config.QuietAfter = never
		read(t, config, pipeline.Checkpoint{}).expect(chain[9:10])
	})
}

func TestWaitsForAServerWithoutAValidatedLedger(t *testing.T) {
	t.Parallel()
	onBothTransports(t, func(t *testing.T, s setup) {
		server := serve(t, s.ServerConfig)
		r := read(t, brisk(s.url(server)), pipeline.Checkpoint{})
		r.awaitStatus(pipeline.SourceConnecting, "no validated ledger")
		server.Add(chain[0])
		r.expect(chain[:1])
	})
}

func TestWaitsForAFutureFromLedger(t *testing.T) {
	t.Parallel()
	onBothTransports(t, func(t *testing.T, s setup) {
		server := serve(t, s.ServerConfig, chain[:2]...)
		config := brisk(s.url(server))
		config.FromLedger = chain[10].Index()
		r := read(t, config, pipeline.Checkpoint{})
		r.awaitStatus(pipeline.SourceFollowing, "in the future")
		server.Add(chain[2:]...)
		r.expect(chain[10:])
	})
}

func TestACheckpointOverridesFromLedger(t *testing.T) {
	t.Parallel()
	config := brisk(serve(t, xrpltest.ServerConfig{}, chain...).URL())
	config.FromLedger = chain[15].Index()
	r := read(t, config, checkpointAt(chain[5]))
	r.expect(chain[6:])
	if !strings.Contains(r.logged(), `level=WARN msg="--from-ledger (FromLedger) is ignored`) {
		t.Error("there was no warning")
	}
}

func TestEmptyLedgersMoveTheCheckpoint(t *testing.T) {
	t.Parallel()
	empty := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: xrpltest.ScriptedOnly}).Take(4)
	read(t, brisk(serve(t, xrpltest.ServerConfig{}, empty...).URL()), checkpointAt(empty[0])).expect(empty[1:])
}

func TestLeavesNoGoroutineBehind(t *testing.T) {
	onBothTransports(t, func(t *testing.T, s setup) {
		server := serve(t, s.ServerConfig, chain...)
		server.Fail(chain[3].Index(), xrpltest.NoReply)
		defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
		r := read(t, brisk(s.url(server)), checkpointAt(chain[0]))
		awaitRequests(t, server, chain[10], 1)
		r.stop()
	})
}

func TestReadReturnsAtOnceWhenCancelled(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	r := &reader{}
	err := newSource(t, brisk(serve(t, xrpltest.ServerConfig{}, chain...).URL())).Read(ctx, pipeline.Checkpoint{}, r)
	if err == nil || len(r.batches()) != 0 {
		t.Errorf("got %v and %d batches", err, len(r.batches()))
	}
}

func TestNamesItsNetwork(t *testing.T) {
	t.Parallel()
	got := []string{xrpl.Mainnet().Network(), xrpl.Testnet().Network(), xrpl.Devnet().Network(), newSource(t, xrpl.Config{Network: " TestNet"}).Network()}
	if want := []string{"mainnet", "testnet", "devnet", "testnet"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestNewRefusesABadConfig(t *testing.T) {
	t.Parallel()
	for want, config := range map[string]xrpl.Config{
		`"xahau"`:             {Network: "xahau"},
		"server 2 of 2":       {URLs: []string{"ws://127.0.0.1", "ftp://user:hunter2@127.0.0.1"}},
		"server 1 of 1":       {URLs: []string{"ws://user:hunter2@127.0.0.1:port"}},
		`Follow is "wallets"`: {Follow: "wallets"},
		"PollInterval":        {PollInterval: -time.Second},
	} {
		if _, err := xrpl.New(config); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want an error naming %s", err, want)
		}
	}
}
