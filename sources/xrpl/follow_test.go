package xrpl_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

var (
	wallet, other, payer, gateway = xrpltest.Address("wallet"), xrpltest.Address("other"), xrpltest.Address("payer"), xrpltest.Address("gateway")

	justWallet = []string{wallet}
)

// story is a chain with a ledger for each letter of a script: w pays the wallet,
// W pays it three times, t pays it a token, o pays the other, and . nobody.
type story struct {
	ledgers []xrpltest.Ledger
	// payments has the hashes of each ledger's scripted payments.
	payments [][]string
}

func tell(t testing.TB, script string) story {
	xrp := xrpltest.Payment{From: payer, To: wallet, Amount: "5"}
	payments := map[rune][]xrpltest.Payment{
		'w': {xrp}, 'W': {xrp, xrp, xrp},
		't': {{From: payer, To: wallet, Amount: "5", Currency: "USD", Issuer: gateway}},
		'o': {{From: payer, To: other, Amount: "5"}},
	}
	// The accounts have a past, which no server has.
	g := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: 3, FirstIndex: 89_999_999})
	for _, letter := range "wto" {
		pay(t, g, payments[letter][0])
	}
	g.Next()
	var s story
	for _, letter := range script {
		var hashes []string
		for _, p := range payments[letter] {
			hashes = append(hashes, pay(t, g, p))
		}
		s.ledgers, s.payments = append(s.ledgers, g.Next()), append(s.payments, hashes)
	}
	return s
}

func pay(t testing.TB, g *xrpltest.Generator, p xrpltest.Payment) string {
	hash, err := g.Pay(p)
	if err != nil {
		t.Fatal(err)
	}
	return hash
}

func (s story) start() state { return state{checkpoint: checkpointAt(s.ledgers[0])} }

func (s story) last() xrpltest.Ledger { return s.ledgers[len(s.ledgers)-1] }

// positions returns where in the story the batches with records are, negated for
// those that came late, and requires each to be its whole ledger.
func (s story) positions(t testing.TB, batches []pipeline.Batch) []int {
	t.Helper()
	var positions []int
	for _, b := range batches {
		if len(b.Records) == 0 {
			continue
		}
		at := int(b.Records[0].LedgerIndex - s.ledgers[0].Index())
		if !slices.Equal(idsOf(b), s.ledgers[at].TransactionHashes()) || !b.Whole {
			t.Errorf("ledger %d is not whole", at)
		}
		if b.Checkpoint == (pipeline.Checkpoint{}) {
			at = -at
		}
		positions = append(positions, at)
	}
	return positions
}

// expect waits for that many ledgers to be read, and requires them to be these.
func (s story) expect(r *reader, want ...int) {
	r.t.Helper()
	r.await(fmt.Sprint("the ledgers ", want), func() bool { return len(s.positions(r.t, r.batches())) >= len(want) })
	if got := s.positions(r.t, r.batches()); !slices.Equal(got, want) {
		r.t.Errorf("read the ledgers %v, want %v", got, want)
	}
}

func TestFollowingAccountsReadsOnlyTheirLedgers(t *testing.T) {
	t.Parallel()
	s := tell(t, "..w..oWt....w...")
	onEverySetup(t, func(t *testing.T, on setup) {
		server := serve(t, on.ServerConfig, s.ledgers[:10]...)
		r := follow(t, brisk(on.url(server)), s.start(), []string{xrpltest.Address("not yet funded"), wallet, "no address"}).reach(s.ledgers[9])
		server.Add(s.ledgers[10:]...)
		s.expect(r.reach(s.last()), 2, 6, 7, 12)
		r.awaitStatus(pipeline.SourceFollowing)

		batches := r.batches()
		for _, b := range batches {
			if want := checkpointAt(s.ledgers[b.Checkpoint.LedgerIndex-s.ledgers[0].Index()]); b.Checkpoint != want {
				t.Errorf("a checkpoint is %+v, want %+v", b.Checkpoint, want)
			}
		}
		if got := batches[len(batches)-1].Time; !got.Equal(s.last().CloseTime()) {
			t.Errorf("the quiet ledger has the time %s", got)
		}
	})
}

func TestWithNoAccountsTheCheckpointStillMoves(t *testing.T) {
	t.Parallel()
	s := tell(t, "..w..")
	server := serve(t, xrpltest.ServerConfig{}, s.ledgers[:2]...)
	r := follow(t, brisk(server.URL()), state{}, []string{}).reach(s.ledgers[1])
	server.Add(s.ledgers[2:]...)
	s.expect(r.reach(s.last()))
}

func TestTheAccountsStreamAloneWakesTheSource(t *testing.T) {
	t.Parallel()
	many := slices.Clone(justWallet)
	for i := range pipeline.MaxFollowedAccounts - 1 {
		many = append(many, xrpltest.Address(fmt.Sprint(i)))
	}
	s := tell(t, "...w")
	for name, c := range map[string]struct {
		config   xrpltest.ServerConfig
		accounts []string
		searches int
		read     []int
	}{
		"v1":   {xrpltest.ServerConfig{}, justWallet, 1, []int{3}},
		"v2":   {xrpltest.ServerConfig{DefaultV2: true}, justWallet, 1, []int{3}},
		"many": {xrpltest.ServerConfig{}, many, 0, []int{1, 2, 3}},
	} {
		t.Run(name, func(t *testing.T) {
			server := serve(t, c.config, s.ledgers[0])
			config := brisk(server.URL())
			config.PollInterval, config.QuietAfter = never, never
			r := follow(t, config, s.start(), c.accounts)
			r.awaitStatus(pipeline.SourceFollowing)
			server.Add(s.ledgers[1:]...)
			if s.expect(r, c.read...); server.Calls("account_tx") != c.searches {
				t.Errorf("it searched %d times, want %d", server.Calls("account_tx"), c.searches)
			}
		})
	}
}

var searchFaults = []xrpltest.Fault{
	xrpltest.EmptyPage, xrpltest.ShortPage, xrpltest.ShortRange, xrpltest.LateRange, xrpltest.SlowDown, xrpltest.TooBusy,
	xrpltest.NoNetwork, xrpltest.Internal, xrpltest.OverLimit, xrpltest.Garbled,
}

func TestAFaultOfAccountTxLosesNothing(t *testing.T) {
	t.Parallel()
	s := tell(t, ".W.w..W..w.W..")
	for _, fault := range searchFaults {
		t.Run(string(fault), func(t *testing.T) {
			t.Parallel()
			server := serve(t, xrpltest.ServerConfig{Clio: true}, s.ledgers...)
			server.FailCommand("account_tx", fault, fault, xrpltest.ShortPage, fault)
			s.expect(follow(t, brisk(server.URL()), s.start(), justWallet).reach(s.last()), 1, 3, 6, 9, 11)
		})
	}
}

func TestTheCheckpointGoesOnlyAsFarAsTheServerSearched(t *testing.T) {
	t.Parallel()
	s := tell(t, "..........")
	server := serve(t, xrpltest.ServerConfig{}, s.ledgers...)
	server.FailCommand("account_tx", xrpltest.ShortRange)
	server.FailCommand("account_tx", always(xrpltest.Internal)...)
	r := follow(t, brisk(server.URL()), s.start(), justWallet)
	r.awaitStatus(pipeline.SourceStuck, "no server supplies ledger 90000006", "internal")
	r.reach(s.ledgers[5])
}

func TestFollowingStopsAtHistoryThatTheServerLacks(t *testing.T) {
	t.Parallel()
	s := tell(t, "..w...w...")
	for _, config := range []xrpltest.ServerConfig{{}, {DefaultV2: true}} {
		server := serve(t, config, s.ledgers[4:]...)
		r := follow(t, brisk(server.URL()), state{checkpoint: pipeline.Checkpoint{LedgerIndex: s.ledgers[0].Index()}}, justWallet)
		r.awaitStatus(pipeline.SourceStuck, "no server has ledger 90000001", "covers only ledgers 90000004 to 90000009")
		r.expect(nil)
		server.AddSilently(s.ledgers[:4]...)
		s.expect(r.reach(s.last()), 2, 6)
	}
}

func TestAServerOnAnotherChainCannotCallTheAccountsQuiet(t *testing.T) {
	t.Parallel()
	s := tell(t, "..w...w...")
	stranger := serve(t, xrpltest.ServerConfig{Terse: true}, newChain(s.ledgers[0].Index(), 40)...)
	r := follow(t, brisk(stranger.URL()), s.start(), justWallet)
	r.awaitStatus(pipeline.SourceStuck, "hash chain is broken")
	r.expect(nil)

	server := serve(t, xrpltest.ServerConfig{}, s.ledgers...)
	s.expect(follow(t, brisk(stranger.URL(), server.URL()), s.start(), justWallet).reach(s.last()), 2, 6)
}

func TestALedgerMustHoldTheTransactionThatWasListed(t *testing.T) {
	t.Parallel()
	g := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: xrpltest.ScriptedOnly})
	s := story{ledgers: g.Take(3)}
	for range 2 {
		pay(t, g, xrpltest.Payment{From: payer, To: wallet, Amount: "5"})
	}
	s.ledgers = append(s.ledgers, g.Next())
	server := serve(t, xrpltest.ServerConfig{}, s.ledgers...)
	server.Fail(s.last().Index(), xrpltest.MissingLast)
	s.expect(follow(t, brisk(server.URL()), s.start(), justWallet), 3)
}

func TestEveryLedgerIsReadWhileNearlyAllAreNeeded(t *testing.T) {
	t.Parallel()
	s := tell(t, "."+strings.Repeat("w", 70)+strings.Repeat(".", 140))
	server := serve(t, xrpltest.ServerConfig{}, s.ledgers[:71]...)
	r := follow(t, brisk(server.URL()), s.start(), justWallet).reach(s.ledgers[70])
	r.await("the change", func() bool { return strings.Contains(r.logged(), "reading every ledger, because the watched accounts") })
	server.Add(s.ledgers[71:75]...)
	if read := s.positions(t, r.reach(s.ledgers[74]).batches()); len(read) != 74 {
		t.Errorf("read %v", read)
	}

	server.Add(s.ledgers[75:200]...)
	r.reach(s.ledgers[199])
	r.await("the change back", func() bool { return strings.Contains(r.logged(), "only the watched accounts' ledgers again") })
	server.Add(s.ledgers[200:]...)
	if read := s.positions(t, r.reach(s.last()).batches()); read[len(read)-1] >= 200 {
		t.Errorf("read %v", read)
	}
}

func TestEveryLedgerIsReadFromAServerWithoutAccountTx(t *testing.T) {
	t.Parallel()
	s := tell(t, "..w.")
	server := serve(t, xrpltest.ServerConfig{}, s.ledgers...)
	server.FailCommand("account_tx", always(xrpltest.Unknown)...)
	r := follow(t, brisk(server.URL()), s.start(), justWallet)
	if s.expect(r, 1, 2, 3); !strings.Contains(r.logged(), "no XRPL server in use offers account_tx") {
		t.Error("the log does not say so")
	}
}

func TestMayMissNamesWhatAccountTxDoesNotList(t *testing.T) {
	t.Parallel()
	// The failed payment touches nothing of the wallet's, and is indeed not seen.
	g := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: 1})
	s := story{ledgers: g.Take(1)}
	pay(t, g, xrpltest.Payment{From: payer, To: wallet, Amount: "5", Fail: true})
	s.ledgers = append(s.ledgers, g.Next())
	config := brisk(serve(t, xrpltest.ServerConfig{}, s.ledgers...).URL())
	s.expect(follow(t, config, s.start(), justWallet).reach(s.last()))
	s.expect(follow(t, config, s.start(), []string{payer}), 1)

	for _, c := range []struct {
		eventType string
		role      pipeline.Role
		misses    bool
	}{
		{"transaction.failed", pipeline.Receiver, true},
		{"transaction.failed", pipeline.Sender, false},
		{"nft.offer_created", "", true},
		{"nft.offer_created", pipeline.Receiver, false},
		{"deposit.received", pipeline.AnyRole, false},
		{"statement.entry", pipeline.AnyRole, false},
		{"house.rule", pipeline.AnyRole, true},
	} {
		if got := xrpl.Mainnet().MayMiss(c.eventType, c.role); (got != "") != c.misses {
			t.Errorf("%s as %q: got %q", c.eventType, c.role, got)
		}
	}
}
