package xrpl_test

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

var alterations = []xrpltest.Fault{xrpltest.AlteredOne, xrpltest.AddedOne, xrpltest.MissingOne, xrpltest.MissingLast, xrpltest.MissingAll}

func requireVerified(t testing.TB, batches []pipeline.Batch, want pipeline.Verification) {
	t.Helper()
	for _, b := range batches {
		if b.Verified != want {
			t.Fatalf("ledger %d is verified by %q, want %q", b.Checkpoint.LedgerIndex, b.Verified, want)
		}
	}
}

func (r *reader) requireNothing() {
	r.t.Helper()
	if got := r.batches(); len(got) > 0 {
		r.t.Fatalf("ledger %d was emitted", got[0].Checkpoint.LedgerIndex)
	}
}

func TestNothingComesFromAServerThatAltersDropsOrAddsATransaction(t *testing.T) {
	t.Parallel()
	for _, verify := range []xrpl.Verify{xrpl.VerifyAuto, xrpl.VerifyHashes, xrpl.VerifyQuorum} {
		for _, fault := range alterations {
			t.Run(string(verify)+"/"+string(fault), func(t *testing.T) {
				t.Parallel()
				n := newNetwork(t)
				liar, honest := n.serve(chain[:6]...), n.serve(chain[:6]...)
				liar.Lie(fault)
				honest.SetDown(true)
				config := n.config(liar.URL(), honest.URL())
				config.Verify = verify
				r := read(t, config, checkpointAt(chain[0]))
				r.awaitStatus(pipeline.SourceStuck, liar.URL(), "fails the check of its hashes")
				r.requireNothing()

				honest.SetDown(false)
				r.hear(chain[5], honest).expect(chain[1:6])
				requireVerified(t, r.batches(), pipeline.Verification(strings.Replace(string(verify), "auto", "hashes", 1)))
			})
		}
	}
}

func TestTheStatusNamesALiarThatAnotherServerStoodInFor(t *testing.T) {
	t.Parallel()
	liar, honest := serve(t, xrpltest.ServerConfig{}, chain[:2]...), serve(t, xrpltest.ServerConfig{}, chain[0])
	liar.Lie(xrpltest.AlteredOne)
	config := brisk(liar.URL(), honest.URL())
	config.MaxBackoff, config.QuietAfter = 100*config.MaxBackoff, never
	r := read(t, config, checkpointAt(chain[0]))
	r.await("the lie", func() bool { return strings.Contains(r.logged(), "sent a false ledger") })
	honest.Add(chain[1])
	r.expect(chain[1:2])
	r.awaitStatus(pipeline.SourceFollowing, "was refused ("+liar.URL(), "missing, added or altered")
}

func TestAServerThatWasCaughtGetsNoFallbackToJSON(t *testing.T) {
	t.Parallel()
	for _, first := range []xrpltest.Fault{xrpltest.AlteredOne, xrpltest.WrongParent} {
		server := serve(t, xrpltest.ServerConfig{}, chain[:2]...)
		server.Fail(chain[1].Index(), first)
		server.Lie(xrpltest.NotBinary)
		r := read(t, brisk(server.URL()), checkpointAt(chain[0]))
		r.awaitStatus(pipeline.SourceStuck, server.URL(), "it answers in JSON, which is not taken")
		r.requireNothing()
		server.Lie("")
		r.expect(chain[1:2])
	}
}

// refusingBinary stands before a server, and has an answer of its own for a request for binary.
func refusingBinary(t *testing.T, server *xrpltest.Server, status int, answer string) string {
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if bytes.Contains(body, []byte(`"binary":true`)) {
			http.Error(w, answer, status)
			return
		}
		client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
		if response, err := client.Post(server.HTTPURL(), "application/json", bytes.NewReader(body)); err == nil {
			defer response.Body.Close()
			_, _ = io.Copy(w, response.Body)
		}
	}))
	t.Cleanup(proxy.Close)
	return proxy.URL
}

func TestOnlyAutoReadsAServerWithoutBinaryAndSaysSoOnce(t *testing.T) {
	t.Parallel()
	server := serve(t, xrpltest.ServerConfig{}, chain...)
	for name, url := range map[string]string{
		"ignores":    serve(t, xrpltest.ServerConfig{JSONOnly: true}, chain...).URL(),
		"error":      refusingBinary(t, server, 200, `{"result":{"error":"invalidParams","status":"error"}}`),
		"HTTP 400":   refusingBinary(t, server, 400, "no binary here"),
		"unreadable": refusingBinary(t, server, 200, `{"result":{"ledger":{"closed":true},"validated":true}}`),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			config := brisk(url)
			r := read(t, config, checkpointAt(chain[0]))
			r.expect(chain[1:])
			requireVerified(t, r.batches(), pipeline.VerifiedNone)
			if n := strings.Count(r.logged(), "does not answer in binary"); n != 1 {
				t.Errorf("the log says so %d times", n)
			}

			config.Verify = xrpl.VerifyHashes
			r = read(t, config, checkpointAt(chain[0]))
			r.await("the reason", func() bool { return strings.Contains(r.status().Error, "binary") })
			r.requireNothing()
		})
	}
}

func TestAPassingFaultDoesNotCostTheCheckOfHashes(t *testing.T) {
	t.Parallel()
	server := serve(t, xrpltest.ServerConfig{}, chain[:2]...)
	server.Fail(chain[1].Index(), xrpltest.Internal)
	server.Fail(chain[2].Index(), xrpltest.Internal, xrpltest.LoadWarning, xrpltest.Internal)
	r := read(t, brisk(server.URL()), checkpointAt(chain[0]))
	r.expect(chain[1:2])
	server.Add(chain[2:4]...)
	r.expect(chain[1:4])
	requireVerified(t, r.batches(), pipeline.VerifiedHashes)
}

func TestAFalseTxnCountDoesNotHoldUpALedgerWhoseHashesFit(t *testing.T) {
	t.Parallel()
	short, err := xrpltest.ParseLedger(bytes.Replace(xrpltest.NewGenerator(xrpltest.GeneratorConfig{FirstIndex: chain[1].Index(), Transactions: 1}).Next().JSON(2),
		[]byte(`"ledger_hash":"`), []byte(`"ledger_hash":"`+chain[1].Hash()+`","was":"`), 1))
	if err != nil || short.Hash() != chain[1].Hash() {
		t.Fatalf("the hash is %s, and the error %v", short.Hash(), err)
	}
	server := serve(t, xrpltest.ServerConfig{}, chain[0])
	config := brisk(server.URL())
	config.QuietAfter = never
	r := read(t, config, checkpointAt(chain[0]))
	r.awaitStatus(pipeline.SourceFollowing)
	server.AddSilently(chain[1])
	server.Announce(short)
	r.expect(chain[1:2])
}

func TestVerifySettingsThatCannotWorkAreRefused(t *testing.T) {
	t.Parallel()
	key, file := xrpltest.NewValidators("own", 1).PublisherKey(), filepath.Join(t.TempDir(), "list.json")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for want, config := range map[string]xrpl.Config{
		`Verify is "all"`:                  {Verify: "all"},
		"needs a ws:// or wss:// server":   {Verify: xrpl.VerifyQuorum, URLs: []string{"http://127.0.0.1:1"}},
		"validator list key 2 of 2":        {ValidatorLists: []string{file}, ValidatorListKeys: []string{key, "ED12"}},
		"must be given too":                {ValidatorListKeys: []string{key}},
		"neither a URL nor a file":         {ValidatorLists: []string{file + ".missing"}},
		"not a regular file":               {ValidatorLists: []string{t.TempDir()}},
		"list 1 of 1: want a file, or a U": {ValidatorLists: []string{"wss://user:hunter2@127.0.0.1"}},
	} {
		if _, err := xrpl.New(config); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
