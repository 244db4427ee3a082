package xrpl_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// survives spoils the answers for one ledger in the middle of a catch-up, and
// requires the whole chain all the same, after the given number of requests.
func survives(t *testing.T, requests int, faults ...xrpltest.Fault) {
	t.Parallel()
	onEverySetup(t, func(t *testing.T, s setup) {
		server := serve(t, s.ServerConfig, chain[:12]...)
		server.Fail(chain[5].Index(), faults...)
		read(t, brisk(s.url(server)), checkpointAt(chain[0])).expect(chain[1:12])
		if got := server.Requests(chain[5].Index()); got < requests {
			t.Errorf("the ledger was asked for %d times, want at least %d", got, requests)
		}
	})
}

func TestSurvivesNotFoundThenUnvalidated(t *testing.T) {
	survives(t, 3, xrpltest.NotFound, xrpltest.Unvalidated)
}

func TestRefusesALedgerOtherThanTheOneAskedFor(t *testing.T) { survives(t, 2, xrpltest.WrongLedger) }

func TestRefusesALedgerWithAnotherParent(t *testing.T) { survives(t, 2, xrpltest.WrongParent) }

func TestRefusesAGapInTransactionIndexes(t *testing.T) { survives(t, 2, xrpltest.MissingOne) }

func TestRefusesAnEmptyListWithATransactionHash(t *testing.T) { survives(t, 2, xrpltest.MissingAll) }

func TestSurvivesSlowDown(t *testing.T) { survives(t, 3, xrpltest.SlowDown, xrpltest.SlowDown) }

func TestSurvivesTooBusyWithoutAnID(t *testing.T) { survives(t, 2, xrpltest.TooBusy) }

func TestSurvivesNoNetwork(t *testing.T) { survives(t, 2, xrpltest.NoNetwork) }

func TestSurvivesClose1008AndPlainText503(t *testing.T) {
	survives(t, 3, xrpltest.OverLimit, xrpltest.OverLimit)
}

func TestSurvivesAGarbledReply(t *testing.T) { survives(t, 2, xrpltest.Garbled) }

func TestUsesAReplyThatWarnsOfLoad(t *testing.T) { survives(t, 1, xrpltest.LoadWarning) }

func TestReadsAReplyOf20MB(t *testing.T) {
	t.Parallel()
	onBothTransports(t, func(t *testing.T, s setup) {
		server := serve(t, s.ServerConfig, chain[:4]...)
		server.Fail(chain[2].Index(), xrpltest.HugeReply)
		read(t, brisk(s.url(server)), checkpointAt(chain[0])).expect(chain[1:4])
		if n := server.Requests(chain[2].Index()); n != 1 {
			t.Errorf("the huge ledger was asked for %d times", n)
		}
	})
}

func TestSurvivesARequestThatIsNeverAnswered(t *testing.T) {
	t.Parallel()
	onBothTransports(t, func(t *testing.T, s setup) {
		server := serve(t, s.ServerConfig, chain[:4]...)
		server.Fail(chain[2].Index(), xrpltest.NoReply)
		config := brisk(s.url(server))
		config.RequestTimeout = 300 * time.Millisecond
		read(t, config, checkpointAt(chain[0])).expect(chain[1:4])
	})
}

func TestAsksWhenTheStreamGoesQuiet(t *testing.T) {
	t.Parallel()
	server := serve(t, xrpltest.ServerConfig{}, chain[0])
	r := read(t, brisk(server.URL()), checkpointAt(chain[0]))
	r.awaitStatus(pipeline.SourceFollowing)
	server.Add(chain[1])
	r.expect(chain[1:2])
	for i := 2; i < 5; i++ {
		server.AddSilently(chain[i])
		r.expect(chain[1 : i+1])
	}
	server.Add(chain[5:]...)
	r.expect(chain[1:])
	if !strings.Contains(r.logged(), "stopped announcing") {
		t.Error("the quiet stream was not logged")
	}
}

func TestFillsInWhatAnnouncementsSkip(t *testing.T) {
	t.Parallel()
	server := serve(t, xrpltest.ServerConfig{}, chain[0])
	config := brisk(server.URL())
	config.QuietAfter = never
	r := read(t, config, checkpointAt(chain[0]))
	r.awaitStatus(pipeline.SourceFollowing)
	server.AddSilently(chain[1:9]...)
	server.Add(chain[9])
	r.expect(chain[1:10])

	// Nor does it matter when they repeat or run backwards.
	server.Announce(chain[9])
	server.Announce(chain[4])
	server.Add(chain[10])
	r.expect(chain[1:11])
}

func TestRefusesALedgerShorterThanItsTxnCount(t *testing.T) {
	t.Parallel()
	server := serve(t, xrpltest.ServerConfig{JSONOnly: true}, chain[0])
	server.Fail(chain[1].Index(), xrpltest.MissingLast)
	config := brisk(server.URL())
	config.QuietAfter = never
	r := read(t, config, checkpointAt(chain[0]))
	r.awaitStatus(pipeline.SourceFollowing)
	server.Add(chain[1:3]...)
	r.expect(chain[1:3])
	if !strings.Contains(r.logged(), "3 transactions where txn_count announced 4") {
		t.Error("the short ledger was not logged")
	}
}

func TestEmitsTheRestOfALedgerWhenTxnCountComesLate(t *testing.T) {
	t.Parallel()
	server := serve(t, xrpltest.ServerConfig{JSONOnly: true}, chain[:3]...)
	server.Fail(chain[1].Index(), xrpltest.MissingLast, xrpltest.MissingLast)
	r := read(t, brisk(server.URL()), checkpointAt(chain[0]))
	pipelinetest.Eventually(t, "the short ledger and the next", func() bool { return len(r.batches()) == 2 })

	server.Announce(chain[1])
	server.Announce(chain[1])
	server.Add(chain[3])
	pipelinetest.Eventually(t, "the ledger after the announcement", func() bool {
		return slices.ContainsFunc(r.batches(), func(b pipeline.Batch) bool { return b.Checkpoint == checkpointAt(chain[3]) }) && len(r.batches()) >= 4
	})

	got := r.batches()
	at := slices.IndexFunc(got, func(b pipeline.Batch) bool { return b.Checkpoint == pipeline.Checkpoint{} })
	if at < 0 {
		t.Fatal("the rest of the ledger moved the checkpoint")
	}
	got[0].Records = slices.Concat(got[0].Records, got[at].Records)
	requireLedgers(t, slices.Delete(got, at, at+1), chain[1:4])
}

func TestReconnectsAfterAnOutageAndCatchesUp(t *testing.T) {
	t.Parallel()
	onBothTransports(t, func(t *testing.T, s setup) {
		server := serve(t, s.ServerConfig, chain[:3]...)
		r := read(t, brisk(s.url(server)), checkpointAt(chain[0]))
		r.expect(chain[1:3])
		server.SetDown(true)
		r.awaitStatus(pipeline.SourceConnecting, "HTTP 503", "Server is overloaded")
		server.Add(chain[3:]...)
		server.SetDown(false)
		r.expect(chain[1:])
	})
}

func TestFailsOverAndBack(t *testing.T) {
	t.Parallel()
	first, second := serve(t, xrpltest.ServerConfig{}, chain[:5]...), serve(t, xrpltest.ServerConfig{Clio: true}, chain[:5]...)
	r := read(t, brisk(first.URL(), second.HTTPURL()), checkpointAt(chain[0]))
	r.expect(chain[1:5])

	first.SetDown(true)
	second.Add(chain[5:10]...)
	r.expect(chain[1:10])

	second.Close()
	first.Add(chain[5:]...)
	first.SetDown(false)
	r.expect(chain[1:])
	if got := r.status().Server; got != first.URL() {
		t.Errorf("the status names %s", got)
	}
}

func TestPassesOverAServerThatIsBehind(t *testing.T) {
	t.Parallel()
	onBothTransports(t, func(t *testing.T, s setup) {
		behind, current := serve(t, s.ServerConfig, chain[:2]...), serve(t, s.ServerConfig, chain[:10]...)
		r := read(t, brisk(s.url(behind), s.url(current)), checkpointAt(chain[5]))
		r.expect(chain[6:10])
		behind.Add(chain[2])
		current.Add(chain[10:]...)
		r.expect(chain[6:])
		if n := behind.Requests(chain[6].Index()); n != 0 {
			t.Errorf("the server that is behind was asked %d times", n)
		}
	})
}

func TestFillsAHoleInCompleteLedgersFromAnotherServer(t *testing.T) {
	t.Parallel()
	onBothTransports(t, func(t *testing.T, s setup) {
		first, second := serve(t, s.ServerConfig, chain...), serve(t, s.ServerConfig, chain...)
		first.Forget(chain[4].Index())
		second.Forget(chain[9].Index())
		read(t, brisk(s.url(first), s.url(second)), checkpointAt(chain[0])).expect(chain[1:])
	})
}
