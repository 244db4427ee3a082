package main

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

func TestDemoDeliversAndLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	temp := t.TempDir()
	p := launch(t, nil, "TMPDIR="+temp, "XRNOTIFY_DB=must-not-be-used.db", "demo")
	brief := launch(t, nil, "TMPDIR="+temp, "demo", "--duration", "300ms")
	p.await(&p.stdout, "ledgers are simulated")
	p.await(&p.stdout, `delivered .* to healthy`)
	p.await(&p.stdout, `delivered .* to flaky +attempt 2`)
	p.url = p.await(&p.stdout, `(http://\S+)/v1/deliveries`)
	key, publisher := p.await(&p.stdout, `Key: (\w+)`), p.await(&p.stdout, `--validator-list-key (\w+)`)
	var proof string
	pipelinetest.Eventually(t, "an event with a proof", func() bool {
		var events string
		p.call(key, http.MethodGet, "/v1/events", "", &events)
		return p.call(key, http.MethodGet, "/v1/events/"+regexp.MustCompile(`xrpl:[^"]+`).FindString(events)+"/proof", "", &proof) == http.StatusOK
	})
	launch(t, strings.NewReader(proof), "verify", "-", "--network", "devnet", "--validator-list-key", publisher).shows("the quorum is 4")
	browser := http.Client{Jar: must(cookiejar.New(nil))(t)}
	answer, err := browser.Get(p.await(&p.stdout, `Dashboard +(\S+)`))
	check(t, err)
	if answer.Body.Close(); answer.StatusCode != http.StatusOK || answer.Request.URL.Path != "/" {
		t.Errorf("the link led to %s with %d", answer.Request.URL, answer.StatusCode)
	}
	p.stop()
	brief.expect(0)
	if left := append(must(os.ReadDir(temp))(t), must(os.ReadDir(p.cmd.Dir))(t)...); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}

func TestClassifyNamesFaultsAndGoesOn(t *testing.T) {
	t.Parallel()
	g := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: xrpltest.ScriptedOnly})
	a, b := xrpltest.Address("a"), xrpltest.Address("b")
	bad := must(g.Pay(xrpltest.Payment{From: a, To: b, Amount: "123456"}))(t)
	good := must(g.Pay(xrpltest.Payment{From: a, To: b, Amount: "7", Memo: "\u009b31m"}))(t)
	whole := g.Next().JSON(2)

	broken := writeFile(t, "broken.json", bytes.ReplaceAll(whole, []byte(`"123456"`), []byte(`"lots"`)))
	printed := launch(t, nil, "classify", writeFile(t, "cut.json", whole[:500]), "missing.json", broken).
		expect(1, "cut.json", "line 1", "missing.json", "broken.json: cannot classify transaction "+bad).stdout.String()
	if strings.Count(printed, "\n") != 1 || !strings.Contains(printed, good) || strings.Contains(printed, "\u009b") {
		t.Errorf("printed %q", printed)
	}

	// An event is printed as soon as its ledger is whole, with the input still open.
	in, feed := io.Pipe()
	p := launch(t, in, "classify", "--types", " Balance.Changed", "--network", "TestNet")
	must(feed.Write(whole))(t)
	p.await(&p.stdout, good+`:balance.changed:1.*"network":"testnet"`)
	check(t, feed.Close())
	p.expect(0)
	launch(t, nil, "classify", "--types", "payment.xpr").expect(2, `did you mean "payment.xrp"`)
}

func TestWatchPrintsTheSelectedEvents(t *testing.T) {
	t.Parallel()
	n, wallet := newNetwork(t, 1), xrpltest.Address("wallet")
	p := launch(t, nil, append([]string{"watch"}, n.args("--account", wallet, "--types", "payment.*")...)...)
	n.close(t, 2)
	hash := must(n.generator.Pay(xrpltest.Payment{From: xrpltest.Address("a"), To: wallet, Amount: "5"}))(t)
	n.close(t, 1)
	p.await(&p.stdout, hash)
	if p.stop(); strings.Count(p.stdout.String(), "\n") != 1 || len(must(os.ReadDir(p.cmd.Dir))(t)) > 0 {
		t.Errorf("it made a file, or printed %s", &p.stdout)
	}
}

func TestListenTakesTheOldSecretDuringAnOverlap(t *testing.T) {
	t.Parallel()
	listener := launch(t, nil, "listen", "--listen", "127.0.0.1:0", "--secret", secret)
	p := serve(t, sqliteFile(t), "--no-source")
	hook := "/v1/webhooks/" + p.create("/v1/webhooks", `{"url": %q, "event_types": ["*"], "secret": %q}`, listener.await(&listener.stderr, `http://\S+`), secret).ID
	for _, c := range []struct{ rotation, want string }{{`{"overlap": "1h"}`, "delivered"}, {`{}`, "failed"}} {
		p.call(adminKey, http.MethodPost, hook+"/rotate-secret", c.rotation, nil)
		var result struct{ Status string }
		if p.call(adminKey, http.MethodPost, hook+"/test", "", &result); result.Status != c.want {
			t.Fatalf("after a rotation with %s the test was %s, want %s", c.rotation, result.Status, c.want)
		}
	}
	listener.await(&listener.stdout, "only webhook-signature verified")
}

func TestListenVerifiesEveryFormat(t *testing.T) {
	t.Parallel()
	listener := launch(t, nil, "listen", "--listen", "127.0.0.1:0", "--secret", secret)
	url := listener.await(&listener.stderr, `http://\S+`)
	p := serve(t, sqliteFile(t), "--no-source")
	for _, c := range []struct{ format, secret, want string }{
		{"xrnotify", secret, "delivered"}, {"contract", secret, "delivered"}, {"custody", secret, "delivered"}, {"xumm", secret, "delivered"},
		{"xrnotify", "another-secret-altogether", "failed"},
	} {
		id := p.create("/v1/webhooks", `{"url": %q, "event_types": ["*"], "format": %q, "secret": %q}`, url, c.format, c.secret).ID
		var result struct{ Status string }
		if p.call(adminKey, http.MethodPost, fmt.Sprintf("/v1/webhooks/%s/test", id), "", &result); result.Status != c.want {
			t.Errorf("%s: the test was %s, want %s", c.format, result.Status, c.want)
		}
	}
	listener.stop()
	if printed := listener.stdout.String(); strings.Count(printed, "signature verified") != 4 || strings.Count(printed, `"test": true`) != 4 || !strings.Contains(printed, "refused") {
		t.Errorf("it printed %s", printed)
	}
}
