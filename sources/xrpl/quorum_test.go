package xrpl_test

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xpop"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// network is five validators, of which four are a quorum, and the site of their list.
type network struct {
	*xrpltest.Validators
	t    testing.TB
	site *xrpltest.Server
}

func newNetwork(t testing.TB) *network {
	n := &network{Validators: xrpltest.NewValidators("network", 5), t: t}
	n.site = n.serve()
	return n
}

func (n *network) serve(ledgers ...xrpltest.Ledger) *xrpltest.Server {
	return serve(n.t, xrpltest.ServerConfig{Validators: n.Validators}, ledgers...)
}

func (n *network) config(urls ...string) xrpl.Config {
	config := brisk(urls...)
	config.Verify, config.ValidatorLists, config.ValidatorListKeys = xrpl.VerifyQuorum, []string{n.site.ListURL()}, []string{n.PublisherKey()}
	return config
}

// hear announces a ledger until it has been read: a reader that has not
// subscribed yet misses the validations.
func (r *reader) hear(l xrpltest.Ledger, server *xrpltest.Server) *reader {
	r.t.Helper()
	defer announcing(l, server)()
	return r.reach(l)
}

func announcing(l xrpltest.Ledger, servers ...*xrpltest.Server) (stop func()) {
	done, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for tick := time.Tick(25 * time.Millisecond); ; {
			for _, server := range servers {
				server.Announce(l)
			}
			select {
			case <-done:
				return
			case <-tick:
			}
		}
	}()
	return func() {
		close(done)
		<-stopped
	}
}

// forgery returns a chain that parts from chain after its first ledger, with
// real hashes and a deposit that never was.
func forgery(t testing.TB, length int) []xrpltest.Ledger {
	g := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: 4})
	first := g.Next()
	if _, err := g.Pay(xrpltest.Payment{From: xrpltest.Address("forger"), To: wallet, Amount: "1000000"}); err != nil || first.Hash() != chain[0].Hash() {
		t.Fatalf("the forgery starts elsewhere, or %v", err)
	}
	return append([]xrpltest.Ledger{first}, g.Take(length-1)...)
}

func TestNothingComesOfSignaturesThatMakeNoQuorum(t *testing.T) {
	t.Parallel()
	for _, fault := range []xrpltest.Fault{xrpltest.TooFewSignatures, xrpltest.RepeatedSignatures, xrpltest.StrangersSignatures, xrpltest.PartialSignatures} {
		t.Run(string(fault), func(t *testing.T) {
			t.Parallel()
			n := newNetwork(t)
			liar, honest := n.serve(chain[:4]...), n.serve(chain[:4]...)
			liar.Lie(fault)
			r := read(t, n.config(liar.URL(), honest.URL()), checkpointAt(chain[0]))
			defer announcing(chain[3], liar)()
			r.awaitStatus(pipeline.SourceStuck, "waiting for signatures", "3 of 5 validators signed, and 4 are needed")
			r.requireNothing()
			r.hear(chain[3], honest).expect(chain[1:4])
			requireVerified(t, r.batches(), pipeline.VerifiedQuorum)
		})
	}
}

func TestNothingComesFromAWholeForgedChain(t *testing.T) {
	t.Parallel()
	for name, from := range map[string]pipeline.Checkpoint{"resuming": checkpointAt(chain[0]), "starting": {}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n, forged := newNetwork(t), forgery(t, 12) // it is ahead, too
			liar := serve(t, xrpltest.ServerConfig{Validators: xrpltest.NewValidators("forgers", 5)}, forged...)
			honest := n.serve(chain[:6]...)
			r := read(t, n.config(liar.URL(), honest.URL()), from)
			defer announcing(forged[11], liar)()
			r.awaitStatus(pipeline.SourceStuck, "0 of 5 validators signed, and 4 are needed")
			r.requireNothing()

			r.hear(chain[5], honest)
			honest.Add(chain[6:9]...)
			if r.hear(chain[8], honest); from.LedgerIndex == 0 {
				r.expect(chain[5:9])
			} else {
				r.expect(chain[1:9])
			}
			// Past the fork, a forged ledger may be refused for its parent before any signature is in.
			log := r.logged()
			refused := strings.Contains(log, "the validators did not sign") || from.LedgerIndex == 0 && strings.Contains(log, "has the parent hash")
			if !refused || !strings.Contains(log, "server="+liar.URL()) {
				t.Error("the log does not name the forger")
			}
		})
	}
}

func TestAForgedChainHidesNoDepositFromAReaderOfAccounts(t *testing.T) {
	t.Parallel()
	n, s, barren := newNetwork(t), tell(t, "...w..w.."), tell(t, ".........")
	liar, honest := serve(t, xrpltest.ServerConfig{}, barren.ledgers...), n.serve(s.ledgers...)
	r := follow(t, n.config(liar.URL(), honest.URL()), s.start(), []string{wallet})
	r.awaitStatus(pipeline.SourceStuck, "waiting for signatures")
	r.hear(s.last(), honest)
	if got := s.positions(t, r.batches()); !slices.Equal(got, []int{3, 6}) {
		t.Errorf("read %v", got)
	}
	requireVerified(t, r.batches(), pipeline.VerifiedQuorum)

	defer announcing(s.last(), honest)()
	config := n.config(liar.URL(), honest.URL())
	config.StuckAfter = never
	history, err := readHistory(t, config, s.ledgers[1].Index(), s.last().Index(), wallet)
	if got := s.positions(t, history); err != nil || !slices.Equal(got, []int{3, 6}) {
		t.Errorf("its history is %v: %v", got, err)
	}
}

func TestALedgerThatIsReadLateIsProvedToo(t *testing.T) {
	t.Parallel()
	n, s := newNetwork(t), tell(t, "..w...w.")
	server := n.serve(s.ledgers...)
	server.Hide(s.payments[2]...)
	server.Fail(s.ledgers[2].Index(), xrpltest.WrongParent) // sound in itself, and no parent is there to show it
	r := follow(t, n.config(server.URL()), s.start(), []string{wallet}).hear(s.last(), server)
	r.await("the late ledger", func() bool { return slices.Equal(s.positions(t, r.batches()), []int{6, -2}) })
	requireVerified(t, r.batches(), pipeline.VerifiedQuorum)
	if !strings.Contains(r.logged(), "the validators did not sign") {
		t.Error("the forged one was not refused")
	}
}

func TestARevokedKeyCountsNoMoreEvenAfterARestart(t *testing.T) {
	t.Parallel()
	for _, told := range []string{"by the stream", "when asked"} {
		t.Run(told, func(t *testing.T) {
			t.Parallel()
			n := newNetwork(t)
			server, from := n.serve(chain[:2]...), checkpointAt(chain[0])
			config := n.config(server.URL())
			config.MaxBackoff, config.StuckAfter = time.Second, 100*time.Millisecond
			var r *reader
			if told == "by the stream" {
				r = read(t, config, from).hear(chain[1], server)
			}
			n.Revoke(0)
			n.Revoke(1)
			if r == nil {
				server.Announce(chain[1]) // nobody hears the revocations
				r = read(t, config, checkpointAt(chain[1]))
			}
			server.Add(chain[2])
			defer announcing(chain[2], server)()
			r.awaitStatus(pipeline.SourceStuck, "3 of 5 validators signed")
			r.await("the revocations to be stored", func() bool {
				note, _ := r.Note(t.Context(), "xrpl/validators")
				return bytes.Count(note, []byte(`"JP////9`)) == 2 // how a manifest with the last sequence starts
			})
			stored := r.end()
			if stored.checkpoint != checkpointAt(chain[1]) {
				t.Fatalf("the checkpoint is %d", stored.checkpoint.LedgerIndex)
			}

			// The thief's server has the same keys, and says nothing of revocations.
			unaware := newNetwork(t)
			thief := unaware.serve(chain[:3]...)
			r = follow(t, unaware.config(thief.URL()), stored, nil)
			defer announcing(chain[2], thief)()
			r.awaitStatus(pipeline.SourceStuck, "3 of 5 validators signed")
			r.requireNothing()

			// Nor does it count in a replay that alone asks for a quorum.
			config = unaware.config(thief.URL())
			config.Verify, config.StuckAfter = xrpl.VerifyHashes, 200*time.Millisecond
			h := pipeline.History{First: chain[2].Index(), Last: chain[2].Index(), Verify: pipeline.VerifiedQuorum}
			err := follow(t, config, stored, nil).reach(chain[2]).source.ReadHistory(t.Context(), h, func(pipeline.Batch) error { return nil })
			if err == nil || !strings.Contains(err.Error(), "of 5 validators signed") {
				t.Errorf("the replay gave %v", err)
			}
		})
	}
}

func TestRevocationsAreAskedForWhenTheListComesAfterTheConnection(t *testing.T) {
	t.Parallel()
	n := newNetwork(t)
	n.Revoke(0)
	n.Revoke(1)
	server := n.serve(chain[:2]...)
	server.Announce(chain[1]) // nobody hears the revocations
	connected := make(chan struct{})
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		select {
		case <-connected:
			_, _ = w.Write(n.List())
		case <-request.Context().Done():
		}
	}))
	t.Cleanup(site.Close)
	config := n.config(server.URL())
	config.ValidatorLists, config.MaxBackoff = []string{site.URL}, never
	r := read(t, config, checkpointAt(chain[0]))
	defer announcing(chain[1], server)()
	awaitRequests(t, server, chain[1], 1)
	server.Announce(chain[1])
	close(connected)
	r.await("a verdict", func() bool {
		return len(r.batches()) > 0 || strings.Contains(r.status().Error, "3 of 5 validators signed")
	})
	r.requireNothing()
}

func TestKeysThatChangeBeforeTheListDoesGoOnCounting(t *testing.T) {
	t.Parallel()
	n := newNetwork(t)
	n.Rotate(0)
	n.Rotate(1)
	server := n.serve(chain[:2]...)
	server.Announce(chain[1])
	r := read(t, n.config(server.URL()), checkpointAt(chain[0])).hear(chain[1], server)
	n.Rotate(2)
	n.Rotate(3)
	server.Add(chain[2])
	r.expect(chain[1:3])
	if _, err := r.batches()[1].Prove(0); err == nil || !strings.Contains(err.Error(), "its own manifests") {
		t.Errorf("a proof under the list's old keys gave %v", err)
	}
}

func TestNothingComesUnderAnExpiredListOrAnOlderOne(t *testing.T) {
	t.Parallel()
	n, later := newNetwork(t), time.Now().Add(time.Hour)
	n.Publish(5, time.Now().Add(-time.Minute))
	server := n.serve(chain[:3]...)
	defer announcing(chain[2], server)()
	r := read(t, n.config(server.URL()), checkpointAt(chain[0]))
	r.awaitStatus(pipeline.SourceStuck, "no validator list applies", "list 5 of", "expired")
	r.await("the list to be stored", func() bool { note, _ := r.Note(t.Context(), "xrpl/validators"); return note != nil })
	r.await("an error in the log", func() bool { return strings.Contains(r.logged(), "level=ERROR") })
	stored := r.end()
	r.requireNothing()

	n.Publish(4, later)
	r = follow(t, n.config(server.URL()), stored, nil)
	r.awaitStatus(pipeline.SourceStuck, "list 4 of", "a newer one is known")
	r.requireNothing()
	n.Publish(6, later)
	r.expect(chain[1:3])
}

func TestAListInAFileIsReadAgainAndAStoredOneOutlastsIt(t *testing.T) {
	t.Parallel()
	n, file := newNetwork(t), filepath.Join(t.TempDir(), "list.json")
	write := func(list []byte) {
		if err := os.WriteFile(file, list, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	write(xrpltest.NewValidators("strangers", 5).List())
	server := n.serve(chain[:2]...)
	config := n.config(server.URL())
	config.ValidatorLists = []string{file}
	r := read(t, config, checkpointAt(chain[0]))
	r.awaitStatus(pipeline.SourceStuck, file, "its publisher is not trusted")
	saved := []byte{0xff, 0xfe} // in UTF-16, by a tool that quotes numbers
	for _, b := range bytes.Replace(n.List(), []byte(`"version":1`), []byte(`"version":"1"`), 1) {
		saved = append(saved, b, 0)
	}
	write(saved)
	stored := r.hear(chain[1], server).end()

	write([]byte("<html>"))
	server.Add(chain[2])
	r = follow(t, config, stored, nil).hear(chain[2], server)
	r.await("a warning", func() bool { return strings.Contains(r.logged(), "could not be refreshed") })
}

func TestALongStopIsCaughtUpByParentHashes(t *testing.T) {
	t.Parallel()
	n, g := newNetwork(t), xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: 1})
	ledgers := []xrpltest.Ledger{g.Next()}
	for range 6 {
		ledgers = append(ledgers, g.Skip(99), g.Next())
	}
	first, newest := ledgers[0].Index(), ledgers[len(ledgers)-1]
	server := n.serve(ledgers...)
	server.Forget(ledgers[6].Index())
	server.Fail(first+400, xrpltest.Internal, xrpltest.NotFound)
	r := read(t, n.config(server.URL()), checkpointAt(ledgers[0]))
	defer announcing(newest, server)()
	r.awaitStatus(pipeline.SourceStuck, fmt.Sprintf("ledger %d cannot be proved, because no server supplies the header of ledger %d", first+1, first+300))
	r.requireNothing()

	server.AddSilently(ledgers[6])
	got := r.reach(newest).batches()
	if requireVerified(t, got, pipeline.VerifiedQuorum); len(got) != 600 {
		t.Fatalf("%d ledgers were read", len(got))
	}
	if n := server.Requests(first + 150); n != 2 {
		t.Errorf("a ledger and its header took %d requests", n)
	}
	if _, err := got[99].Prove(0); err == nil || !strings.Contains(err.Error(), "proved through a later ledger") {
		t.Errorf("a proof without signatures gave %v", err)
	}
	pieces, err := got[599].Prove(0)
	if err != nil {
		t.Fatal(err)
	}
	result, err := xpop.Verify(bytes.Join(pieces, nil), xpop.Config{PublisherKeys: []string{n.PublisherKey()}})
	if err != nil || result.TransactionHash != newest.TransactionHashes()[0] {
		t.Errorf("the newest ledger's proof gave %+v and %v", result, err)
	}
}

func TestARangeIsProvedByWalkingBackUnlessItAsksForLess(t *testing.T) {
	t.Parallel()
	n, forged := newNetwork(t), forgery(t, len(chain))
	liar, honest := serve(t, xrpltest.ServerConfig{}, forged...), n.serve(chain...)
	defer announcing(chain[len(chain)-1], honest)()
	history := func(config xrpl.Config, h pipeline.History) (got []pipeline.Batch, err error) {
		h.First, h.Last = chain[1].Index(), chain[4].Index()
		err = newSource(t, config).ReadHistory(t.Context(), h, func(b pipeline.Batch) error {
			got = append(got, b)
			return nil
		})
		return got, err
	}
	both := n.config(liar.URL(), honest.URL())
	both.StuckAfter = never
	trusting := both
	trusting.Verify = xrpl.VerifyAuto
	for _, c := range []struct {
		config xrpl.Config
		verify pipeline.Verification
	}{{both, ""}, {trusting, pipeline.VerifiedQuorum}} {
		got, err := history(c.config, pipeline.History{Verify: c.verify})
		if err != nil {
			t.Fatal(err)
		}
		requireLedgers(t, got, chain[1:5])
		requireVerified(t, got, pipeline.VerifiedQuorum)
	}

	alone := n.config(liar.URL())
	for _, accounts := range [][]string{nil, {wallet}, {other}} {
		if got, err := history(alone, pipeline.History{Accounts: accounts}); len(got) > 0 || err == nil || !strings.Contains(err.Error(), "0 of 5 validators signed") {
			t.Errorf("a forged chain gave %d ledgers, and %v", len(got), err)
		}
	}
	alone.StuckAfter = never
	got, err := history(alone, pipeline.History{Verify: pipeline.VerifiedHashes})
	if err != nil {
		t.Fatal(err)
	}
	requireLedgers(t, got, forged[1:5]) // which is what hashes alone cannot show
	requireVerified(t, got, pipeline.VerifiedHashes)
}
