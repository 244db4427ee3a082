package xrpl_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// hiding serves a story's first ledgers, and hides the payments at some positions.
func (s story) hiding(t *testing.T, served int, hidden ...int) *xrpltest.Server {
	server := serve(t, xrpltest.ServerConfig{}, s.ledgers[:served]...)
	for _, at := range hidden {
		server.Hide(s.payments[at]...)
	}
	return server
}

// finish serves the rest of a story, and requires these ledgers, with no more owed.
func (s story) finish(t *testing.T, server *xrpltest.Server, from state, accounts []string, want ...int) {
	t.Helper()
	server.AddSilently(s.ledgers...)
	r := follow(t, brisk(server.URL()), from, accounts).reach(s.last())
	s.expect(r, want...)
	if owed := r.end().notes["xrpl/owed"]; len(owed) != 0 {
		t.Errorf("ledgers are still owed: %v", owed)
	}
	if late := slices.ContainsFunc(want, func(at int) bool { return at < 0 }); strings.Contains(r.logged(), "out of account_tx") && !late {
		t.Error("the log blames the server")
	}
}

func TestAHiddenLedgerIsReadLate(t *testing.T) {
	for name, script := range map[string]string{"XRP": "..w.w..w.", "token": "..t.t..t."} {
		t.Run(name, func(t *testing.T) {
			s := tell(t, script)
			r := follow(t, brisk(s.hiding(t, 9, 2, 4).URL()), s.start(), justWallet)
			if s.expect(r, 7, -4, -2); !strings.Contains(r.logged(), `reading its ledger late" ledger=90000004 account=`+wallet) {
				t.Error("the log does not say so")
			}
		})
	}
}

func TestAHiddenLedgerIsOwedOnlyIfItsAccountWasWatched(t *testing.T) {
	both, justOther := []string{other, wallet}, []string{other}
	// Three runs, of three ledgers each. The first two have a hidden payment.
	s := tell(t, "..w..w..w.")
	for name, c := range map[string]struct {
		runs [3][]string
		want []int
	}{
		"restarts":              {[3][]string{justWallet, justWallet, justWallet}, []int{8, -5, -2}},
		"others come and go":    {[3][]string{justWallet, both, justWallet}, []int{8, -5, -2}},
		"watched from the 2nd":  {[3][]string{justOther, both, both}, []int{8, -5}},
		"watched from the 3rd":  {[3][]string{justOther, {}, both}, []int{8}},
		"unwatched in between":  {[3][]string{both, justOther, both}, []int{8}},
		"then every ledger":     {[3][]string{justWallet, justWallet, nil}, []int{7, 8, 9, -5, -2}},
		"every ledger at first": {[3][]string{nil, justWallet, justWallet}, []int{8, -5}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := s.hiding(t, 4, 2, 5)
			stored := follow(t, brisk(server.URL()), s.start(), c.runs[0]).reach(s.ledgers[3]).end()
			server.AddSilently(s.ledgers[:7]...)
			stored = follow(t, brisk(server.URL()), stored, c.runs[1]).reach(s.ledgers[6]).end()
			server.AddSilently(s.ledgers...)

			r := follow(t, brisk(server.URL()), stored, c.runs[2]).reach(s.last())
			r.await("the late ledgers", func() bool { return len(s.positions(t, r.batches())) >= len(c.want) })
			owed, got := r.end().notes["xrpl/owed"], s.positions(t, r.batches())
			if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(c.want))) || len(owed) != 0 {
				t.Errorf("read %v with %v owed, want %v", got, owed, c.want)
			}
		})
	}
}

func TestAMovedCheckpointOwesNothingThatItSkipped(t *testing.T) {
	s := tell(t, "...w....w.")
	moved := func(stored state, to int) state {
		return state{pipeline.Checkpoint{LedgerIndex: s.ledgers[to].Index()}, stored.notes}
	}
	t.Run("forward", func(t *testing.T) {
		server := s.hiding(t, 2, 3)
		stored := follow(t, brisk(server.URL()), s.start(), justWallet).reach(s.ledgers[1]).end()
		s.finish(t, server, moved(stored, 5), justWallet, 8)
	})
	t.Run("back, for a new account", func(t *testing.T) {
		server := s.hiding(t, 6, 3)
		stored := follow(t, brisk(server.URL()), state{}, justWallet).reach(s.ledgers[5]).end()
		s.finish(t, server, moved(stored, 1), justWallet, 8, -3)
	})
	t.Run("back, to read every ledger", func(t *testing.T) {
		server := s.hiding(t, 6, 3)
		stored := follow(t, brisk(server.URL()), s.start(), justWallet).reach(s.ledgers[5]).end()
		s.finish(t, server, moved(stored, 2), nil, 3, 4, 5, 6, 7, 8, 9)
	})
}

func TestAnOwedLedgerHoldsNothingUpAndOutlastsARestart(t *testing.T) {
	s := tell(t, "..w..w..w.")
	server := s.hiding(t, 4, 2)
	r := follow(t, brisk(server.URL()), s.start(), justWallet).reach(s.ledgers[3])
	server.Forget(s.ledgers[2].Index())
	server.Add(s.ledgers[4:]...)
	s.expect(r.reach(s.last()), 5, 8)
	r.awaitStatus(pipeline.SourceFollowing, "ledger 90000002 was left out of account_tx", "lgrNotFound")
	stored := r.end()

	server.AddSilently(s.ledgers[2])
	r = follow(t, brisk(server.URL()), stored, justWallet)
	if s.expect(r, -2); len(r.end().notes["xrpl/owed"]) != 0 {
		t.Error("the ledger is still owed")
	}
}

func TestAnotherServersStreamShowsAHiddenLedger(t *testing.T) {
	s := tell(t, "..w..")
	liar, honest := s.hiding(t, 1, 2), s.hiding(t, 1)
	r := follow(t, brisk(liar.URL(), honest.URL()), s.start(), justWallet)
	r.await("both subscriptions", func() bool { return liar.Calls("server_info") > 0 && honest.Calls("server_info") > 0 })
	liar.Add(s.ledgers[1:4]...)
	r.reach(s.ledgers[3])
	honest.Add(s.ledgers[1:]...)
	s.expect(r, -2)
}
