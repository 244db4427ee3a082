package main

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

func TestRefusalsAndHugeAnswersCountAsAttempts(t *testing.T) {
	t.Parallel()
	n, huge := newNetwork(t, 1), bytes.Repeat([]byte{0, 0xff}, 4<<20)
	r := newReceiver(t, func(_ request, w http.ResponseWriter) int {
		w.Header().Set("Written", "yes")
		w.WriteHeader(http.StatusForbidden)
		_, _ = w.Write(huge) // the daemon hangs up early
		return 403
	})
	file := writeFile(t, "ledger.json", n.next(t).JSON(1))
	p := serve(t, sqliteFile(t), "--ledger-file", file, "--config", r.config(t, "/"), "--retry-schedule", "1ms,1ms")
	var list struct{ Data []struct{ ID string } }
	pipelinetest.Eventually(t, "every delivery to fail", func() bool {
		p.call(adminKey, http.MethodGet, "/v1/deliveries?status=failed&limit=100", "", &list)
		return len(list.Data) == len(n.events) && len(r.all()) >= 3*len(n.events)
	})
	var detail struct {
		Body    string `json:"response_body"`
		History []struct {
			Status int `json:"response_status"`
		} `json:"attempt_history"`
	}
	p.call(adminKey, http.MethodGet, "/v1/deliveries/"+list.Data[0].ID, "", &detail)
	p.stop()
	if size := len([]rune(detail.Body)); fmt.Sprint(detail.History) != "[{403} {403} {403}]" || size == 0 || size > 4096 || len(r.all()) != 3*len(n.events) {
		t.Errorf("the history is %v, the answer %d characters, and there were %d requests for %d events", detail.History, size, len(r.all()), len(n.events))
	}
}

func TestReadingFilesTwiceSendsNothingTwice(t *testing.T) {
	t.Parallel()
	n, r, db := newNetwork(t, 1), newReceiver(t, nil), sqliteFile(t)
	config, first := r.config(t, "/"), writeFile(t, "first.json", n.next(t).JSON(1))
	for _, files := range [][]string{{first, first}, {first, ""}} {
		if files[1] == "" {
			n.generator.Next() // a gap
			files[1] = writeFile(t, "later.json", n.next(t).JSON(2))
		}
		p := serve(t, db, "--config", config, "--ledger-file", files[0], "--ledger-file", files[1])
		p.await(&p.stderr, "read to its end")
		p.awaitDelivered(len(n.events))
		p.stop()
	}
	if got := len(r.all()); got != len(n.events) {
		t.Errorf("%d requests for %d events", got, len(n.events))
	}
	if shown := launch(t, nil, "cursor", "--db", db).expect(0).stdout.String(); !strings.Contains(shown, "no checkpoint") {
		t.Errorf("files moved the checkpoint: %s", shown)
	}
	launch(t, nil, serveArgs(t, db, "--ledger-file", first, "--network", "testnet")...).expect(1, "holds events of mainnet", "a database of its own")
	launch(t, nil, serveArgs(t, db, "--ledger-file", writeFile(t, "cut.json", n.next(t).JSON(1)[:900]))...).expect(1, "cut.json", "line 1")
}

func TestOnlyTheCursorCommandSkipsAMissingLedger(t *testing.T) {
	t.Parallel()
	n, r, db := newNetwork(t, 1), newReceiver(t, nil), sqliteFile(t)
	n.close(t, 2)
	before, missing := len(n.events), n.generator.Next()
	n.close(t, 2)
	p := serve(t, db, n.args("--config", r.config(t, "/"))...)
	p.await(&p.stderr, fmt.Sprint("ERROR.*cursor set ", missing.Index()))
	p.awaitDelivered(before)
	pipelinetest.Eventually(t, "readiness to fail", func() bool { return p.call("", http.MethodGet, "/readyz", "", nil) == 503 })

	launch(t, nil, "cursor", "set", fmt.Sprint(missing.Index()), "--db", db).expect(0, "are skipped")
	p.awaitDelivered(len(n.events))
	pipelinetest.Eventually(t, "readiness", func() bool { return p.call("", http.MethodGet, "/readyz", "", nil) == 200 })
}

func TestAWebhookMadeTodayIsFilledWithOldDeposits(t *testing.T) {
	t.Parallel()
	n, r, wallet := newNetwork(t, 1), newReceiver(t, nil), xrpltest.Address("wallet")
	n.close(t, 2)
	hash := must(n.generator.Pay(xrpltest.Payment{From: xrpltest.Address("a"), To: wallet, Amount: "5"}))(t)
	n.close(t, 4)
	p := serve(t, sqliteFile(t), "--xrpl-url", n.URL())
	id := p.create("/v1/webhooks", `{"url": %q, "event_types": ["payment.*"], "account_filters": [%q], "account_role": "receiver"}`, r.url, wallet).ID
	p.create("/v1/replay", `{"webhook_id": %q, "filters": {"ledger_min": %d, "ledger_max": %d}}`, id, n.first, n.first+4)
	p.awaitDelivered(1)
	sameSet(t, "events", r.taken("/"), []string{fmt.Sprintf("xrpl:%d:%s:payment.xrp", n.first+2, hash)})
}

func TestKeysBackupAndASecondProcess(t *testing.T) {
	t.Parallel()
	db := sqliteFile(t)
	withoutKey := append([]string{"XRNOTIFY_ADMIN_KEY=", "XRNOTIFY_ENCRYPTION_KEY=open-sesame-open-sesame"}, serveArgs(t, db, "--no-source")...)
	p := launch(t, nil, withoutKey...).serving()
	printed := p.await(&p.stdout, `xrn_live_\w+`)
	launch(t, nil, withoutKey...).expect(1, "another process is already running")

	rescue := strings.TrimSpace(launch(t, nil, "keys", "create", "--db", db).expect(0).stdout.String())
	for _, key := range []string{printed, rescue} {
		if status := p.call(key, http.MethodGet, "/metrics", "", nil); status != 200 || strings.Contains(p.stderr.String(), key) {
			t.Errorf("an operator's key gave %d, or is in the log", status)
		}
	}
	copied := filepath.Join(t.TempDir(), "copy.db")
	launch(t, nil, "backup", "--db", db, copied).expect(0)
	if listed := launch(t, nil, "keys", "--json", "--db", copied).expect(0).stdout.String(); strings.Count(listed, `"key_`) != 2 {
		t.Errorf("the backup has the keys %s", listed)
	}
	p.stop()

	p = launch(t, nil, withoutKey...).serving()
	if p.stop(); p.stdout.String() != "" {
		t.Errorf("a second start printed %s", &p.stdout)
	}
	launch(t, nil, serveArgs(t, db, "--no-source")...).expect(1, "XRNOTIFY_ENCRYPTION_KEY")
	launch(t, nil, "cursor", "--db", db+".typo").expect(1, "there is no database here")
}

func TestDeclaredSinksPluginsAndTypes(t *testing.T) {
	t.Parallel()
	lines := filepath.Join(t.TempDir(), "events.jsonl")
	config := writeFile(t, "config.yaml", []byte(`
sinks:
  archive: {type: jsonl, path: "${LINES}"}
event_types:
  - name: order.paid
    schema: {required: [cents]}
webhooks:
  - {sink: archive, event_types: [order.paid, wallet.created]}
  - {sink: log, event_types: order.*}
`))
	args := serveArgs(t, sqliteFile(t), "--no-source", "--config", config, "--catalog", "custody", "--metrics-listen", "127.0.0.1:0",
		"--plugin", "log="+must(logPlugin())(t))
	p := launch(t, nil, append([]string{"LINES=" + lines}, args...)...).serving()
	p.create("/v1/events", `{"event_type": "order.paid", "event_id": "o-1", "payload": {"cents": 5}}`)
	p.create("/v1/events", `{"event_type": "wallet.created", "event_id": "w-1", "payload": {}}`)
	p.awaitDelivered(3)
	p.await(&p.stderr, "event_id=o-1")
	if written := string(must(os.ReadFile(lines))(t)); strings.Count(written, "\n") != 2 || !strings.Contains(written, `"payload":{"cents":5}`) {
		t.Errorf("the file has %s", written)
	}
	if status := p.call(adminKey, http.MethodGet, "/webhooks/events/catalog", "", nil); status != 200 {
		t.Errorf("the custody-style routes gave %d", status)
	}
	var metrics string
	p.url = p.await(&p.stderr, `serving metrics" url=(\S+)/metrics`)
	if p.call("", http.MethodGet, "/metrics", "", &metrics); !strings.Contains(metrics, `xrnotify_plugin_restarts_total{plugin="log"} 0`) {
		t.Errorf("the metrics are %.2000s", metrics)
	}
	p.stop()
}

func TestServingTLS(t *testing.T) {
	t.Parallel()
	donor := httptest.NewTLSServer(nil) // it has a certificate for 127.0.0.1
	defer donor.Close()
	pair := donor.TLS.Certificates[0]
	p := serve(t, sqliteFile(t), "--no-source",
		"--tls-cert", writeFile(t, "cert.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: pair.Certificate[0]})),
		"--tls-key", writeFile(t, "key.pem", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(pair.PrivateKey))(t)})))
	answer, err := donor.Client().Get(p.url + "/healthz")
	check(t, err)
	if answer.Body.Close(); answer.StatusCode != http.StatusOK || answer.TLS == nil {
		t.Errorf("%s gave %d", p.url, answer.StatusCode)
	}
}

func TestABadSettingExits2BeforeAnythingStarts(t *testing.T) {
	t.Parallel()
	hook := "webhooks:\n  - url: http://127.0.0.1:9/\n    secret: hunter2\n"
	for text, want := range map[string]string{
		"\nlistn: x\n":                                                  `c.yaml: line 2: unknown key "listn"`,
		"retention: soon":                                               "line 1: retention",
		"log_level: loud":                                               "line 1: log_level",
		"\n\ncatalog: [custody, nope]":                                  "line 3: catalog",
		"xrpl_url: ftp://me:hunter2@127.0.0.1":                          "line 1: xrpl-url",
		"sinks:\n  a: {type: kafka}":                                    "line 2: sinks[0]",
		"event_types:\n  - name: payment.xrp":                           "line 2: event_types[0]",
		hook + "    event_types: [*]\n":                                 `put it in quotes: "*"`,
		hook + "    headers: {Token: ${TOKEN}}":                         "a variable needs quotes",
		hook + "    event_types: '*'\n    account_filters:\n":           "line 5: webhooks[0].account_filters: has no value",
		hook + "    event_types: [order.paid]":                          "no classifier or catalog here declares it",
		hook + "    event_types:\n    - nft.*\n    - nft.mint\n":        `line 6: webhooks[0].event_types[1]: "nft.mint" is not a known event type; did you mean "nft.minted"?`,
		hook + "    event_types: '*'\n    account_filters: [rBad]":      "line 5: webhooks[0].account_filters[0]",
		hook + "    headers: {Token: '${NOT_SET}'}":                     "line 4: webhooks[0].headers.Token: the environment variable NOT_SET is not set",
		"webhooks:\n  - {url: 'http://127.0.0.1:9/', event_types: '*'}": "line 2: webhooks[0].secret",
	} {
		db := sqliteFile(t)
		p := launch(t, nil, serveArgs(t, db, "--no-source", "--config", writeFile(t, "c.yaml", []byte(text)))...).expect(2, want)
		if _, err := os.Stat(db); err == nil || strings.Contains(p.stderr.String(), "hunter2") {
			t.Errorf("%q made the database, or showed a secret: %s", text, &p.stderr)
		}
	}
	launch(t, nil, serveArgs(t, sqliteFile(t), "--no-source", "--retry-schedule", "1m,often")...).expect(2, "--retry-schedule", "often")
	launch(t, nil, append([]string{"XRNOTIFY_ADMIN_KEY=short"}, serveArgs(t, sqliteFile(t), "--no-source")...)...).expect(2, "at least 24")
}
