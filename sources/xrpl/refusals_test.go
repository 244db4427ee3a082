package xrpl_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

func TestStopsLoudlyAtALedgerThatNoServerHas(t *testing.T) {
	t.Parallel()
	onBothTransports(t, func(t *testing.T, s setup) {
		server, missing := serve(t, s.ServerConfig, chain...), chain[5]
		server.Forget(missing.Index())
		r := read(t, brisk(s.url(server)), checkpointAt(chain[0]))
		r.awaitStatus(pipeline.SourceStuck, "no server has ledger 90000005", "lgrNotFound", "`xrnotifyd cursor set 90000005`")

		awaitRequests(t, server, missing, server.Requests(missing.Index())+3)
		r.expect(chain[1:5])
		if log := r.logged(); strings.Count(log, "level=ERROR") != 1 || strings.Count(log, "\n") > 12 {
			t.Errorf("want one error and no flood")
		}

		server.AddSilently(missing)
		r.expect(chain[1:])
		r.awaitStatus(pipeline.SourceFollowing)
	})
}

func TestAMovedCheckpointSkipsTheParentCheckOnce(t *testing.T) {
	t.Parallel()
	server := serve(t, xrpltest.ServerConfig{}, chain...)
	server.Forget(chain[5].Index())
	server.Fail(chain[7].Index(), xrpltest.WrongParent)
	read(t, brisk(server.URL()), pipeline.Checkpoint{LedgerIndex: chain[5].Index()}).expect(chain[6:])
}

func TestOverloadIsNotReportedAsAMissingLedger(t *testing.T) {
	server := serve(t, xrpltest.ServerConfig{}, chain[:3]...)
	server.Fail(chain[1].Index(), slices.Repeat([]xrpltest.Fault{xrpltest.SlowDown, xrpltest.NoNetwork}, 5)...)
	r := read(t, brisk(server.URL()), checkpointAt(chain[0]))
	r.expect(chain[1:3])
	r.requireNeverStuck()
}

func (r *reader) requireNeverStuck() {
	r.t.Helper()
	for _, status := range r.reported() {
		if status.State == pipeline.SourceStuck {
			r.t.Errorf("reported %+v", status)
		}
	}
}

func TestRefusesAServerOfAnotherNetwork(t *testing.T) {
	t.Parallel()
	onBothTransports(t, func(t *testing.T, s setup) {
		testnet := serve(t, xrpltest.ServerConfig{NetworkID: 1}, chain...)
		r := read(t, brisk(s.url(testnet)), pipeline.Checkpoint{})
		r.awaitStatus(pipeline.SourceStuck, "on testnet (network_id 1), not mainnet", "use a mainnet server")
		r.expect(nil)

		mainnet := serve(t, xrpltest.ServerConfig{}, chain[:5]...)
		read(t, brisk(s.url(testnet), s.url(mainnet)), checkpointAt(chain[0])).expect(chain[1:5])
		if n := testnet.Requests(chain[1].Index()); n != 0 {
			t.Errorf("the refused server was asked %d times", n)
		}
	})
}

func TestRecordsNameTheConfiguredNetwork(t *testing.T) {
	t.Parallel()
	config := brisk(serve(t, xrpltest.ServerConfig{NetworkID: 2}, chain[0]).URL())
	config.Network = "devnet"
	r := read(t, config, pipeline.Checkpoint{})
	r.expect(chain[:1])
	if got := r.batches()[0].Records[0].Network; got != "devnet" {
		t.Errorf("got %q", got)
	}
}

func testnetConfig(url string) xrpl.Config {
	config := brisk(url)
	config.Network = "testnet"
	return config
}

// newChain is a network that started again, and whose ledgers are fresh.
func newChain(first uint64, n int) []xrpltest.Ledger {
	return xrpltest.NewGenerator(xrpltest.GeneratorConfig{Seed: 99, FirstIndex: first, Start: time.Now(), Transactions: 1}).Take(n)
}

func TestRefusesAResetTestNetwork(t *testing.T) {
	t.Parallel()
	onBothTransports(t, func(t *testing.T, s setup) {
		old := xrpltest.NewGenerator(xrpltest.GeneratorConfig{FirstIndex: 2, Transactions: 1}).Take(3)
		for name, ledgers := range map[string][]xrpltest.Ledger{
			"far below":           old,
			"too fresh to be old": newChain(chain[0].Index()-10_000, 3),
		} {
			t.Run(name, func(t *testing.T) {
				server := serve(t, xrpltest.ServerConfig{NetworkID: 1}, ledgers...)
				r := read(t, testnetConfig(s.url(server)), checkpointAt(chain[0]))
				r.awaitStatus(pipeline.SourceStuck, "testnet appears to have been reset", "new database", "xrnotifyd cursor set")
				r.expect(nil)
			})
		}
	})
}

func TestNoticesAResetWhileFollowing(t *testing.T) {
	t.Parallel()
	onBothTransports(t, func(t *testing.T, s setup) {
		server := serve(t, xrpltest.ServerConfig{NetworkID: 1}, chain[:10]...)
		r := read(t, testnetConfig(s.url(server)), checkpointAt(chain[0]))
		r.expect(chain[1:10])

		wiped := newChain(chain[0].Index(), 20)
		server.Reset(wiped[:3]...)
		r.awaitStatus(pipeline.SourceStuck, "appears to have been reset")
		server.Add(wiped[3:]...)
		r.awaitStatus(pipeline.SourceStuck, "hash chain is broken", "reset", "`xrnotifyd cursor set 90000009`")
		r.expect(chain[1:10])

		server.Reset(chain...)
		r.expect(chain[1:])
	})
}

func TestAServerThatIsMerelyBehindIsNoReset(t *testing.T) {
	onBothTransports(t, func(t *testing.T, s setup) {
		server := serve(t, xrpltest.ServerConfig{NetworkID: 1}, chain[:2]...)
		r := read(t, testnetConfig(s.url(server)), checkpointAt(chain[15]))
		r.awaitStatus(pipeline.SourceConnecting, "every server is behind ledger 90000015")
		server.Add(chain[2:]...)
		r.expect(chain[16:])
		r.requireNeverStuck()
	})
}

func TestFollowsPastAServerOnAnotherChain(t *testing.T) {
	t.Parallel()
	stranger := serve(t, xrpltest.ServerConfig{Terse: true}, newChain(chain[0].Index(), 40)...)
	server := serve(t, xrpltest.ServerConfig{}, chain[:10]...)
	r := read(t, brisk(stranger.URL(), server.URL()), checkpointAt(chain[0]))
	r.expect(chain[1:10])
	r.awaitStatus(pipeline.SourceFollowing)
	server.Add(chain[10:]...)
	r.expect(chain[1:])
}

func TestCredentialsReachTheServerAndNothingElse(t *testing.T) {
	t.Parallel()
	echo := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if user, password, _ := r.BasicAuth(); user == "operator" && password == "s3cret-password" {
			http.Error(w, "known caller, no route\n\x1b[31m"+r.URL.String()+password, http.StatusNotFound)
		}
	}))
	t.Cleanup(echo.Close)
	hangUp := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	t.Cleanup(hangUp.Close)

	for _, scheme := range []string{"ws", "http"} {
		withSecrets := func(server *httptest.Server) string {
			return fmt.Sprintf("%s://operator:s3cret-password@%s/s3cret-path?key=s3cret%%2Fquery", scheme, server.Listener.Addr())
		}
		r := read(t, brisk(withSecrets(echo), withSecrets(hangUp)), pipeline.Checkpoint{})
		r.awaitStatus(pipeline.SourceConnecting, "known caller", "EOF")
		shown := r.logged() + fmt.Sprint(r.reported())
		if strings.Contains(shown, "s3cret") || strings.Contains(shown, "operator") || strings.Contains(shown, "\x1b") {
			t.Errorf("shown: %s", shown)
		}
	}
}
