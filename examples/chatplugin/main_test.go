package main

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/examples/internal/exampletest"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/plugins/host"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

func TestThePluginAsAProcess(t *testing.T) {
	program := exampletest.Program(t)
	start := func(settings string) (*host.Sink, error) {
		sink, err := host.New(host.Config{Name: "chat", Path: program, Settings: []byte(settings), Logger: slog.New(slog.DiscardHandler)})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { sink.Close() })
		return sink, sink.Start(t.Context())
	}
	for settings, want := range map[string]string{``: "url must be", `{"url":"chat/TOKEN"}`: "url must be", `{"uri":""}`: `unknown field "uri"`} {
		if _, err := start(settings); !strings.Contains(fmt.Sprint(err), want) || strings.Contains(err.Error(), "TOKEN") {
			t.Errorf("with the settings %s: got %v", settings, err)
		}
	}

	statuses := make(chan int, 1)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var m message
		_ = json.NewDecoder(r.Body).Decode(&m)
		w.Header().Set("Retry-After", "30")
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(<-statuses)
		fmt.Fprint(w, m.Text)
	}))
	defer server.Close()
	sink, err := start(fmt.Sprintf(`{"url":"%s/TOKEN"}`, server.URL))
	if err != nil {
		t.Fatal(err)
	}
	for status, want := range map[int]struct {
		permanent bool
		delay     time.Duration
	}{200: {}, 302: {}, 404: {permanent: true}, 408: {}, 429: {delay: 30 * time.Second}, 500: {}} {
		statuses <- status
		receipt, err := sink.Deliver(t.Context(), pipelinetest.Delivery(1))
		if (err == nil) != (status == http.StatusOK) || retry.IsPermanent(err) != want.permanent || retry.Delay(err) != want.delay {
			t.Errorf("%d: got %v", status, err)
		}
		if receipt.Status != status || !strings.Contains(string(receipt.Body), "from rSender to rReceiver") {
			t.Errorf("%d: got %d %s", status, receipt.Status, receipt.Body)
		}
	}
	server.Close()
	if _, err := sink.Deliver(t.Context(), pipelinetest.Delivery(1)); err == nil || strings.Contains(err.Error(), "TOKEN") {
		t.Errorf("with the chat down: got %v", err)
	}
}

func TestLines(t *testing.T) {
	for _, c := range []struct{ eventType, payload, want string }{
		{"payment.xrp", `{"sender":"rA","receiver":"rB","amount_xrp":"1.500000","destination_tag":0}`, "1.500000 XRP from rA to rB, tag 0"},
		{
			"payment.issued",
			`{"sender":"rA","receiver":"rB","amount_xrp":null,"value":"2","currency":"<&>","issuers":["rI"],"memos":[{"data_text":"<!channel>\n@all"}]}`,
			`2 &lt;&amp;&gt; issued by rI from rA to rB, memo "&lt;!channel&gt;\n@` + "\u200b" + `all"`,
		},
		{"nft.minted", `{}`, "nft.minted: r1, r2, r3, r4 and 1 more"},
	} {
		got, err := describe(pipeline.Event{
			Type: c.eventType, Payload: []byte(c.payload), Network: "mainnet", LedgerIndex: 7, RecordID: "AB", Accounts: strings.Fields("r1 r2 r3 r4 r5"),
		})
		if want := c.want + " (mainnet ledger 7, transaction AB)"; got != want {
			t.Errorf("got  %s, %v\nwant %s", got, err, want)
		}
	}
}
