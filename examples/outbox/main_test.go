package main

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/examples/internal/exampletest"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

func TestOnlyCommittedOrdersAreSent(t *testing.T) {
	receiver, bodies := exampletest.Receive(t)
	example := exampletest.Start(t, exampletest.Program(t), "-listen", "127.0.0.1:0", "-webhook", receiver)
	shop := example.Await(t, `http://[\d.:]+`)
	for _, c := range []struct {
		id, cents string
		status    int
	}{{"too-dear", "999999", 422}, {"free", "0", 422}, {"A1", "1250", 200}} {
		answer, err := http.PostForm(shop+"/orders", url.Values{"id": {c.id}, "cents": {c.cents}})
		exampletest.Check(t, err)
		if answer.Body.Close(); answer.StatusCode != c.status {
			t.Errorf("the order %s got %d, want %d", c.id, answer.StatusCode, c.status)
		}
	}
	bodies.Await(t, `"placed:A1".*"payload":{"id":"A1","cents":1250}`)
	example.Stop(t)
	if strings.Count(bodies.String(), "event_id") != 1 {
		t.Errorf("the receiver got %s", bodies)
	}
}
