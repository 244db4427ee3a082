package main

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/examples/internal/exampletest"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

func TestAWebhookMadeThroughTheMountedAPIGetsNoDust(t *testing.T) {
	t.Setenv("PASSWORD", "sesame")
	network := exampletest.NewNetwork(t)
	receiver, bodies := exampletest.Receive(t)
	example := exampletest.Start(t, exampletest.Program(t), "-listen", "127.0.0.1:0", "-xrpl-url", network.URL(), "-allow-private-targets")
	host := example.Await(t, `listening on http://[\d.:]+`)[len("listening on "):]

	body := fmt.Sprintf(`{"url": %q, "secret": %q, "event_types": ["payment.xrp"], "ordered": true}`, receiver, os.Getenv("WEBHOOK_SECRET"))
	for password, want := range map[string]int{"wrong": 401, "sesame": 201} {
		request, err := http.NewRequest(http.MethodPost, host+"/notify/v1/webhooks", strings.NewReader(body))
		exampletest.Check(t, err)
		request.SetBasicAuth("ann", password)
		answer, err := http.DefaultClient.Do(request)
		exampletest.Check(t, err)
		if answer.Body.Close(); answer.StatusCode != want {
			t.Fatalf("the password %s got %d, want %d", password, answer.StatusCode, want)
		}
	}
	a, b := xrpltest.Address("a"), xrpltest.Address("b")
	hashes := network.Pay(t, xrpltest.Payment{From: a, To: b, Amount: "999"}, xrpltest.Payment{From: a, To: b, Amount: "1000"})
	bodies.Await(t, hashes[1])
	example.Stop(t)
	if strings.Contains(bodies.String(), hashes[0]) {
		t.Error("dust was delivered")
	}
}
