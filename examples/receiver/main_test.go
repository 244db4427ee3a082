package main

import (
	"bufio"
	"bytes"
	"os"
	"os/exec"
	"strings"
	"testing"

	classifier "github.com/xrnotifyd/xrnotify/classifiers/deposits"
	"github.com/xrnotifyd/xrnotify/examples/internal/exampletest"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/signing"
	"github.com/xrnotifyd/xrnotify/sinks/webhook"
	"github.com/xrnotifyd/xrnotify/sources/xrpl"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

var us, them, issuer = xrpltest.Address("exchange"), xrpltest.Address("customer"), xrpltest.Address("gateway")

// startReceiver returns the program's URL, and a function that ends it
// and returns the credits it printed.
func startReceiver(t *testing.T, secret string) (url string, stop func() string) {
	program := exampletest.Program(t)
	var credits bytes.Buffer
	cmd := exec.Command(program, "-listen", "127.0.0.1:0", "-account", us, "-currency", "USD", "-issuer", issuer)
	cmd.Env, cmd.Stdout = append(os.Environ(), "WEBHOOK_SECRET="+secret), &credits
	log, _ := cmd.StderrPipe()
	exampletest.Check(t, cmd.Start())
	stop = func() string {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
		return credits.String()
	}
	t.Cleanup(func() { stop() })
	line, err := bufio.NewReader(log).ReadString('\n')
	exampletest.Check(t, err)
	_, url, _ = strings.Cut(strings.TrimSpace(line), "listening on ")
	return url, stop
}

// eventsOf has the simulated server make the payments, a ledger for each.
func eventsOf(t *testing.T, payments ...xrpltest.Payment) (events []pipeline.Event) {
	g := xrpltest.NewGenerator(xrpltest.GeneratorConfig{FirstIndex: 90_000_001, Transactions: xrpltest.ScriptedOnly})
	var ledgers []xrpltest.Ledger
	for _, p := range payments {
		_, err := g.Pay(p)
		exampletest.Check(t, err)
		ledgers = append(ledgers, g.Next())
	}
	server, err := xrpltest.NewServer(xrpltest.ServerConfig{}, ledgers...)
	exampletest.Check(t, err)
	defer server.Close()
	source, err := xrpl.New(xrpl.Config{URLs: []string{server.URL()}})
	exampletest.Check(t, err)
	exampletest.Check(t, source.ReadRange(t.Context(), 90_000_001, 90_000_000+uint64(len(ledgers)), func(b pipeline.Batch) error {
		for _, record := range b.Records {
			found, err := classifier.New().Classify(t.Context(), record)
			exampletest.Check(t, err)
			events = append(events, found...)
		}
		return nil
	}))
	return events
}

func TestOnlyRealDepositsAreCreditedAndOnce(t *testing.T) {
	secret := signing.NewSecret()
	url, stop := startReceiver(t, secret)
	sink, err := webhook.New(webhook.Config{AllowPrivateTargets: true})
	exampletest.Check(t, err)
	defer sink.Close()
	send := func(e pipeline.Event, secret string) error {
		d := pipelinetest.Delivery(1)
		d.Event, d.Endpoint = e, pipeline.Endpoint{URL: url, Secret: secret}
		_, err := sink.Deliver(t.Context(), d)
		return err
	}

	events := eventsOf(t,
		xrpltest.Payment{From: them, To: us, Amount: "1000000", Delivered: "1", DestinationTag: new(uint32(0))},
		xrpltest.Payment{From: them, To: us, Amount: "2.5", Currency: "USD", Issuer: issuer},
		xrpltest.Payment{From: them, To: us, Amount: "3", Currency: "USD", Issuer: xrpltest.Address("forger")},
		xrpltest.Payment{From: them, To: us, Amount: "4", Currency: "EUR", Issuer: issuer},
		xrpltest.Payment{From: us, To: them, Amount: "5"},
	)
	for _, e := range append(events, events...) {
		exampletest.Check(t, send(e, secret))
	}
	deposit := events[0]
	deposit.ID, deposit.Network = "another", "testnet"
	exampletest.Check(t, send(deposit, secret))
	deposit.Network = "mainnet"
	for _, amount := range []string{"-1", "0"} {
		worthless := deposit
		worthless.Payload = bytes.Replace(deposit.Payload, []byte(`"amount":"1"`), []byte(`"amount":"`+amount+`"`), 1)
		if send(worthless, secret) == nil {
			t.Errorf("an amount of %s was taken", amount)
		}
	}
	if send(deposit, signing.NewSecret()) == nil {
		t.Error("a forged request was taken")
	}
	if got := stop(); got != "credit 1 XRP to tag 0\ncredit 2.5 USD."+issuer+" to no tag\n" {
		t.Errorf("got:\n%s", got)
	}
}
