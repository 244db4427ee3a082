package main

import (
	"encoding/pem"
	"fmt"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kfake"

	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
)

// It runs alone: beside the others, its first attempt can time out after the record is stored.
func TestASinkInTheFileReachesKafkaWithTLSAndSASL(t *testing.T) {
	lender := httptest.NewTLSServer(nil) // of a certificate for 127.0.0.1
	lender.Close()
	authority := append([]byte("\ufeff"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: lender.Certificate().Raw})...)
	cluster := must(kfake.NewCluster(kfake.NumBrokers(2), kfake.SeedTopics(1, "ledger"), kfake.TLS(lender.TLS),
		kfake.EnableSASL(), kfake.Superuser("SCRAM-SHA-512", "app", "hunter2")))(t)
	defer cluster.Close()
	config := writeFile(t, "config.yaml", fmt.Appendf(nil, `
sinks:
  log: {type: kafka, brokers: %q, topic: ledger, tls_ca: %q, mechanism: SCRAM-SHA-512, username: app, password: hunter2}
event_types: [{name: order.paid}]
webhooks: [{sink: log, event_types: order.paid}]
`, strings.Join(cluster.ListenAddrs(), ", "), writeFile(t, "ca.pem", authority)))
	p := serve(t, sqliteFile(t), "--no-source", "--config", config)
	p.create("/v1/events", `{"event_type": "order.paid", "payload": {}}`)
	p.awaitDelivered(1)
	p.stop()
	if stored := cluster.PartitionInfo("ledger", 0).HighWatermark; stored != 1 || strings.Contains(p.stderr.String(), "hunter2") {
		t.Errorf("%d records are stored, and the log is:\n%s", stored, &p.stderr)
	}
}

func TestASinksMistakenKeysAreRefused(t *testing.T) {
	t.Parallel()
	for sink, want := range map[string]string{
		"type: redis": "must be jsonl, amqp, nats or kafka",
		"type: nats, url: 'nats://127.0.0.1:1', topic: a":               "type nats takes no topic; its keys are url, subject, stream",
		"type: nats, url: 'nats://hunter2@127.0.0.1:1', token: hunter2": "one way to sign in",
		"type: kafka, brokers: 'kafka://me:hunter2@127.0.0.1:1'":        "broker 1 is not of the form host:port",
		"type: kafka, brokers: '127.0.0.1:1', tls: false, tls_ca: a":    "tls is false",
		"type: kafka, brokers: '127.0.0.1:1', tls_cert: a":              "go together",
		"type: amqp, url: 'amqp://127.0.0.1:1', queue: q, tls_ca: a":    "begins with amqps",
	} {
		config := writeFile(t, "c.yaml", []byte("sinks:\n  a: {"+sink+"}"))
		p := launch(t, nil, serveArgs(t, sqliteFile(t), "--no-source", "--config", config)...).expect(2, "line 2: sinks[0]", want)
		if strings.Contains(p.stderr.String(), "hunter2") {
			t.Errorf("%s: %s", sink, &p.stderr)
		}
	}
}

func TestTheSystemdUnitIsValid(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("systemd-analyze"); err != nil {
		pipelinetest.Unavailable(t, "systemd-analyze is not on the PATH")
	}
	// The program must exist. Most faults are only printed, with an exit code of 0.
	unit := strings.ReplaceAll(string(must(os.ReadFile("../../docs/deploy/xrnotifyd.service"))(t)), "/usr/local/bin/xrnotifyd", must(binary())(t))
	complaints := func(unit string) string {
		output, err := exec.Command("systemd-analyze", "verify", "--man=no", writeFile(t, "xrnotifyd.service", []byte(unit))).CombinedOutput()
		if err != nil || strings.Contains(string(output), "xrnotifyd.service") {
			return fmt.Sprintf("%v: %s", err, output)
		}
		return ""
	}
	if got := complaints(unit); got != "" {
		t.Error(got)
	}
	if complaints(strings.Replace(unit, "KillMode=", "KilMode=", 1)) == "" {
		t.Error("a misspelt key passes")
	}
}
