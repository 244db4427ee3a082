package main

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
)

func TestCheckWarnsAsAStartDoesAndTouchesNothing(t *testing.T) {
	t.Parallel()
	listener := must(net.Listen("tcp", "127.0.0.1:0"))(t)
	defer listener.Close()
	var dialled atomic.Bool
	go func() {
		_, err := listener.Accept()
		dialled.Store(err == nil)
	}()
	text := strings.ReplaceAll(`allow_private_targets: true
retention: 1h
sinks:
  archive: {type: jsonl, path: events.jsonl}
webhooks:
  - name: shop
    url: http://ADDRESS/
    secret: a-secret-without-the-prefix
    event_types: [payment.xrp]
    account_role: receiver
    filter: payload.destinationTag == 1
`, "ADDRESS", listener.Addr().String())
	config := writeFile(t, "c.yaml", []byte(text))
	checked := launch(t, nil, "check", "--config", config, "--db", "postgres://"+listener.Addr().String()+"/db", "--xrpl-url", "ws://"+listener.Addr().String()).
		expect(0, "line 8: webhooks[0].secret", "line 10: webhooks[0].account_role", "line 11: webhooks[0].filter")
	if got := checked.stdout.String(); !strings.Contains(got, "Webhooks: 1. Warnings: 3.") {
		t.Errorf("it printed %s", got)
	}
	onSQLite := launch(t, nil, "check", "--config", config, "--no-source").expect(0)
	if files := must(os.ReadDir(onSQLite.cmd.Dir))(t); len(files) > 0 || dialled.Load() {
		t.Errorf("it made %v; dialled: %v", files, dialled.Load())
	}
	started := serve(t, sqliteFile(t), "--no-source", "--config", config)
	for _, field := range []string{"secret", "account_role", "filter"} {
		started.await(&started.stderr, `WARN.*webhooks\[0\]\.`+field)
	}
}

func TestAnEmptyConfigFileIsWarnedOf(t *testing.T) {
	t.Parallel()
	launch(t, nil, "check", "--no-source", "--config", writeFile(t, "c.yaml", nil)).expect(0, "c.yaml: has no settings")
}

func TestCheckExits2OnWhatWouldStopAStart(t *testing.T) {
	t.Parallel()
	absent := filepath.Join(t.TempDir(), "absent", "file")
	for text, cause := range map[string]string{
		"retension: 1d": "line 1",
		"webhooks: [{url: 'http://127.0.0.1:9', secret: " + secret + ", event_types: ['*']}]":      "webhooks[0].url",
		"webhooks: [{sink: absent, event_types: ['*']}]":                                           "webhooks[0].sink",
		"event_types: [{name: order.paid, schema: {type: 7}}]":                                     "event_types[0]",
		"sinks: {a: {type: jsonl, path: '" + absent + "'}}":                                        "sinks[0]",
		"sinks: {a: {type: nats, url: 'nats://127.0.0.1:9', credentials_file: '" + absent + "'}}":  "credentials_file",
		"sinks: {a: {type: amqp, url: 'amqps://127.0.0.1:9', queue: q, tls_ca: '" + absent + "'}}": "tls_ca",
		"plugins: {a: {path: '" + absent + "'}}":                                                   "no such file",
		"plugins: {a: {path: '" + writeFile(t, "plugin.js", nil) + "'}}":                           "is it an executable program",
		"db: '" + absent + "'":                            "line 1: db",
		"db: 'postgres://user:hunter2@127.0.0.1:port/db'": "line 1: db",
		"ledger_file: ['" + absent + "']":                 "ledger file",
		"tls_cert: '" + absent + "'":                      "--tls-key",
		"metrics_listen: 127.0.0.1:8080":                  "same address",
	} {
		p := launch(t, nil, "check", "--config", writeFile(t, "c.yaml", []byte(text+"\nxrpl_url: ['ws://127.0.0.1:9']\n"))).expect(2, cause)
		if p.stdout.String() != "" || strings.Contains(p.stderr.String(), "hunter2") {
			t.Errorf("%s: it printed %s%s", text, &p.stdout, &p.stderr)
		}
	}
}
