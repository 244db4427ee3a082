package xrpl_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

func readHistory(t testing.TB, config xrpl.Config, first, last uint64, accounts ...string) (got []pipeline.Batch, err error) {
	err = newSource(t, config).ReadHistory(t.Context(), pipeline.History{First: first, Last: last, Accounts: accounts}, func(b pipeline.Batch) error {
		got = append(got, b)
		return nil
	})
	return got, err
}

// longLife has that many deposits, spread over that many ledgers.
func longLife(t testing.TB, deposits int, length uint64) (ledgers []xrpltest.Ledger, hashes []string) {
	g := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: xrpltest.ScriptedOnly})
	for range deposits {
		hashes = append(hashes, pay(t, g, xrpltest.Payment{From: payer, To: wallet, Amount: "5"}))
		ledgers = append(ledgers, g.Next(), g.Skip(length/uint64(deposits)-1))
	}
	return ledgers, hashes
}

func TestAWalletsHistoryCostsWhatItsActivityDoes(t *testing.T) {
	ledgers, deposits := longLife(t, 250, 10_000_000)
	server := serve(t, xrpltest.ServerConfig{}, ledgers...)
	first, last := ledgers[0].Index(), ledgers[len(ledgers)-1].Index()
	got, err := readHistory(t, brisk(server.URL()), first, last, wallet)
	if err != nil {
		t.Fatal(err)
	}
	var ids []string
	for _, b := range got {
		ids = append(ids, idsOf(b)...)
	}
	if !slices.Equal(ids, deposits) || got[len(got)-1].Checkpoint.LedgerIndex != last || last-first+1 != 10_000_000 {
		t.Errorf("got %d of %d deposits, up to %+v", len(ids), len(deposits), got[len(got)-1].Checkpoint)
	}
	if fetches, searches := server.Calls("ledger"), server.Calls("account_tx"); fetches > 250+16 || searches != 2 || len(got) != 500 {
		t.Errorf("it took %d fetches, %d searches and %d batches", fetches, searches, len(got))
	}
}

func TestHistoryMergesAccountsAndRidesOutFaults(t *testing.T) {
	s := tell(t, "w.W.o..wo...w.w")
	onEverySetup(t, func(t *testing.T, on setup) {
		server := serve(t, on.ServerConfig, s.ledgers...)
		server.FailCommand("account_tx", searchFaults...)
		server.FailCommand("account_tx", xrpltest.SlowDown.RetryIn(20*time.Millisecond))
		config := brisk(on.url(server))
		config.StuckAfter = never
		got, err := readHistory(t, config, s.ledgers[1].Index(), s.ledgers[13].Index(), wallet, other, wallet)
		if read := s.positions(t, got); err != nil || !slices.Equal(read, []int{2, 4, 7, 8, 12}) || got[len(got)-1].Checkpoint.LedgerIndex != s.ledgers[13].Index() {
			t.Errorf("read %v: %v", read, err)
		}
	})
}

func TestHistoryThatAServerLacksIsAnErrorThatNamesWhatItHas(t *testing.T) {
	s := tell(t, ".w....w...")
	for name, config := range map[string]xrpltest.ServerConfig{"v1": {Terse: true}, "v2": {DefaultV2: true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			pruned, full := serve(t, config, s.ledgers[4:]...), serve(t, config, s.ledgers...)
			for _, last := range []xrpltest.Ledger{s.ledgers[2], s.last()} {
				got, err := readHistory(t, brisk(pruned.URL()), s.ledgers[0].Index(), last.Index(), wallet)
				if err == nil || !strings.Contains(err.Error(), "covers only ledgers 90000004 to 90000009") || len(got) != 0 {
					t.Errorf("got %d batches and %v", len(got), err)
				}
			}
			if _, err := readHistory(t, brisk(full.URL()), s.ledgers[0].Index(), s.last().Index()+5, wallet); err == nil || !strings.Contains(err.Error(), "the newest is 90000009") {
				t.Errorf("got %v", err)
			}
			patient := brisk(pruned.URL(), full.URL())
			patient.StuckAfter = never
			got, err := readHistory(t, patient, s.ledgers[0].Index(), s.last().Index(), wallet)
			if read := s.positions(t, got); err != nil || !slices.Equal(read, []int{1, 6}) {
				t.Errorf("read %v: %v", read, err)
			}
		})
	}
	if _, err := readHistory(t, brisk("ws://127.0.0.1:9"), 1, 2, "rNot"); err == nil || !strings.Contains(err.Error(), "rNot") {
		t.Errorf("a bad address gave %v", err)
	}
}

func TestHistoryYieldsToTheLiveReader(t *testing.T) {
	s := tell(t, ".w..w")
	server := serve(t, xrpltest.ServerConfig{}, s.ledgers...)
	server.FailCommand("account_tx", xrpltest.NoReply)
	config := brisk(server.URL())
	config.StuckAfter = never
	r := follow(t, config, state{checkpoint: checkpointAt(s.ledgers[2])}, justWallet)
	r.await("the live search", func() bool { return server.Calls("account_tx") == 1 })

	h, done := pipeline.History{First: s.ledgers[0].Index(), Last: s.ledgers[2].Index(), Accounts: justWallet}, make(chan error)
	go func() { done <- r.source.ReadHistory(t.Context(), h, func(pipeline.Batch) error { return nil }) }()
	// Another source, started later, gets through in the meantime.
	if _, err := readHistory(t, config, h.First, h.Last, wallet); err != nil || server.Calls("account_tx") != 2 {
		t.Errorf("there were %d searches: %v", server.Calls("account_tx"), err)
	}
	server.SetDown(false) // cuts the connection that hangs
	if err := <-done; err != nil {
		t.Error(err)
	}
}

func TestHistoryReadsWhatTheServerLeftOutBeforeTheLedgerThatShowsIt(t *testing.T) {
	t.Parallel()
	n, s := newNetwork(t), tell(t, ".w.t.w.w..w.t.w.")
	server := n.serve(s.ledgers...)
	server.Hide(slices.Concat(s.payments[1], s.payments[3], s.payments[5], s.payments[7], s.payments[14])...)
	defer announcing(s.last(), server)()
	for _, config := range []xrpl.Config{brisk(server.URL()), n.config(server.URL())} {
		config.StuckAfter = never
		if config.Verify == xrpl.VerifyQuorum {
			server.Fail(s.ledgers[7].Index(), "", xrpltest.WrongParent) // its header is sound
		}
		got, err := readHistory(t, config, s.ledgers[2].Index(), s.last().Index(), wallet)
		// 1 is outside the range, and nothing shows 14.
		if read := s.positions(t, got); err != nil || !slices.Equal(read, []int{-5, -7, 10, -3, 12}) {
			t.Errorf("read %v: %v", read, err)
		}
	}

	server.Fail(s.ledgers[7].Index(), slices.Repeat([]xrpltest.Fault{xrpltest.NotFound}, 1000)...)
	if _, err := readHistory(t, brisk(server.URL()), s.ledgers[2].Index(), s.last().Index(), wallet); err == nil || !strings.Contains(err.Error(), "ledger 90000007 was left out") {
		t.Errorf("without the ledger it gave %v", err)
	}
}
