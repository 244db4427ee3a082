package nats_test

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"go.opentelemetry.io/otel/trace"
	"go.uber.org/goleak"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/sinks/broker/internal/brokertest"
	"github.com/xrnotifyd/xrnotify/sinks/broker/nats"
)

const stream = "EVENTS"

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// startServer runs a server of the test's own with those settings, and returns its address.
func startServer(t *testing.T, settings string) string {
	program, _ := exec.LookPath("nats-server")
	program, err := exec.LookPath(cmp.Or(program, "/usr/sbin/nats-server"))
	if err != nil {
		pipelinetest.Unavailable(t, "nats-server is not on the PATH")
	}
	folder := t.TempDir()
	config := filepath.Join(folder, "nats.conf")
	must(t, os.WriteFile(config, []byte("max_payload: 2MB\n"+settings), 0o600))
	server := exec.Command(program, "-c", config, "-a", "127.0.0.1", "-p", "-1", "-js", "-sd", folder, "--ports_file_dir", folder)
	must(t, server.Start())
	t.Cleanup(func() { _, _ = server.Process.Kill(), server.Wait() })
	var ports struct{ Nats []string }
	pipelinetest.Eventually(t, "nats-server to listen", func() bool {
		text, _ := os.ReadFile(filepath.Join(folder, fmt.Sprintf("nats-server_%d.ports", server.Process.Pid)))
		return json.Unmarshal(text, &ports) == nil
	})
	_, address, _ := strings.Cut(ports.Nats[0], "://")
	return address
}

func connect(t *testing.T, address string) jetstream.JetStream {
	conn, err := natsgo.Connect(address)
	must(t, err)
	t.Cleanup(conn.Close)
	js, err := jetstream.New(conn)
	must(t, err)
	return js
}

func stored(t *testing.T, js jetstream.JetStream) (messages []*jetstream.RawStreamMsg) {
	s, err := js.Stream(t.Context(), stream)
	must(t, err)
	for sequence := range s.CachedInfo().State.LastSeq {
		msg, err := s.GetMsg(t.Context(), sequence+1)
		must(t, err)
		messages = append(messages, msg)
	}
	return messages
}

func newSink(t *testing.T, c nats.Config) *nats.Sink {
	c.Logger = slog.New(slog.DiscardHandler)
	sink, err := nats.New(c)
	must(t, err)
	t.Cleanup(func() { sink.Close() })
	return sink
}

func deliver(t *testing.T, sink *nats.Sink, n int) error {
	_, err := sink.Deliver(t.Context(), pipelinetest.Delivery(n))
	return err
}

func TestConformance(t *testing.T) {
	t.Parallel()
	pipelinetest.TestSink(t, func(t *testing.T) pipelinetest.SinkFixture {
		address := startServer(t, "")
		js, proxy := connect(t, address), brokertest.StartProxy(t, address, nil)
		return pipelinetest.SinkFixture{
			Sink: newSink(t, nats.Config{URL: "nats://" + proxy.Address, Stream: stream}),
			Received: func() (events []pipeline.Event) {
				for _, msg := range stored(t, js) {
					var e pipeline.Event
					must(t, json.Unmarshal(msg.Data, &e))
					events = append(events, e)
				}
				return events
			},
			Refuse: proxy.Refuse,
			Stall:  proxy.Deafen,
		}
	})
}

func TestTheStreamDropsARetryButNotAReplay(t *testing.T) {
	t.Parallel()
	address := startServer(t, "")
	sink, d := newSink(t, nats.Config{URL: "nats://" + address, Stream: stream}), pipelinetest.Delivery(1)
	d.Event.ID = "odd\r\nNats-Msg-Id: forged"
	span := trace.NewSpanContext(trace.SpanContextConfig{TraceID: trace.TraceID{1}, SpanID: trace.SpanID{2}})
	for _, d.ID = range []string{"dlv_1", "dlv_1", "dlv_2"} {
		_, err := sink.Deliver(trace.ContextWithSpanContext(t.Context(), span), d)
		must(t, err)
	}
	got := stored(t, connect(t, address))
	if len(got) != 2 {
		t.Fatalf("%d messages are stored", len(got))
	}
	h := got[0].Header
	if got[0].Subject != "xrnotify.payment.xrp" || fmt.Sprint(h["Nats-Msg-Id"]) != "[dlv_1]" || h.Get("traceparent") != "00-01000000000000000000000000000000-0200000000000000-00" {
		t.Errorf("got %+v", got[0])
	}
}

func TestAnotherInstallationsDeliveryOfTheSameIdIsNoRetry(t *testing.T) {
	t.Parallel()
	address := startServer(t, "")
	sink := newSink(t, nats.Config{URL: "nats://" + address, Stream: stream})
	for _, n := range []int{1, 2, 2, 1} {
		d := pipelinetest.Delivery(n)
		d.ID = "dlv_1"
		_, err := sink.Deliver(t.Context(), d)
		must(t, err)
	}
	if got := stored(t, connect(t, address)); len(got) != 2 || got[1].Header.Get("event_id") != pipelinetest.Delivery(2).Event.ID {
		t.Errorf("%d messages are stored for two events", len(got))
	}
}

func TestAMessageThatNoStreamStoresIsNoSuccess(t *testing.T) {
	t.Parallel()
	address := startServer(t, "")
	js, url := connect(t, address), "nats://"+address
	sink := newSink(t, nats.Config{URL: url, Subject: "ledger", Stream: stream})
	must(t, sink.Start(t.Context()))
	if err := deliver(t, newSink(t, nats.Config{URL: url}), 1); !strings.Contains(fmt.Sprint(err), "no stream stores the subject xrnotify.payment.xrp") {
		t.Errorf("on another subject: got %v", err)
	}
	must(t, js.DeleteStream(t.Context(), stream))
	if deliver(t, sink, 1) == nil {
		t.Error("a delivery succeeded without its stream")
	}
	must(t, deliver(t, sink, 1))

	_, err := js.UpdateStream(t.Context(), jetstream.StreamConfig{Name: stream, Subjects: []string{"ledger"}, MaxMsgs: 1, Discard: jetstream.DiscardNew})
	must(t, err)
	if err := deliver(t, sink, 2); !strings.Contains(fmt.Sprint(err), "maximum messages") {
		t.Errorf("with the stream full: got %v", err)
	}
}

func TestOneAttemptsTimeoutLeavesTheOthers(t *testing.T) {
	t.Parallel()
	proxy := brokertest.StartProxy(t, startServer(t, ""), nil)
	sink := newSink(t, nats.Config{URL: "nats://" + proxy.Address, Stream: stream})
	must(t, sink.Start(t.Context()))
	release, patient := proxy.Delay(), make(chan error)
	go func() { patient <- deliver(t, sink, 1) }()
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if _, err := sink.Deliver(ctx, pipelinetest.Delivery(2)); err == nil {
		t.Error("an attempt succeeded without an acknowledgement")
	}
	release()
	must(t, <-patient)
}

func TestCredentialsAndTLS(t *testing.T) {
	t.Parallel()
	pki := brokertest.NewPKI(t)
	secure := startServer(t, fmt.Sprintf("authorization {user: app, password: SECRET}\ntls {cert_file: %[1]q, key_file: %[1]q, ca_file: %[1]q, verify: true}", pki.File))
	plain := "nats://" + startServer(t, "authorization {token: SECRET}")
	for i, c := range []struct {
		config nats.Config
		want   string
	}{
		{nats.Config{URL: "tls://" + secure, Username: "app", Password: "SECRET", TLS: pki.Client}, "<nil>"},
		{nats.Config{URL: "nats://app:SECRET@" + secure, TLS: pki.Client}, "<nil>"},
		{nats.Config{URL: plain, Token: "SECRET"}, "<nil>"},
		{nats.Config{URL: "tls://app:SECRET2@" + secure, TLS: pki.Client}, "Authorization Violation"},
		{nats.Config{URL: "tls://app:SECRET@" + secure}, "certificate"},
		{nats.Config{URL: plain, Token: "SECRET", TLS: pki.Client}, "secure connection not available"},
		{nats.Config{URL: plain, CredentialsFile: pki.File + ".none"}, "no such file"},
	} {
		c.config.Stream = stream
		if got := fmt.Sprint(deliver(t, newSink(t, c.config), i)); !strings.Contains(got, c.want) || strings.Contains(got, "SECRET") {
			t.Errorf("case %d: got %s, want %s", i, got, c.want)
		}
	}
}

func ExampleNew() {
	// New does not connect. Pass the sink to pipeline.WithSink, which starts it.
	_, err := nats.New(nats.Config{URL: "nats://nats.example:4222", Stream: "LEDGER"})
	fmt.Println(err)
	_, err = nats.New(nats.Config{URL: "nats://nats.example:4222", Subject: "ledger.*"})
	fmt.Println(err)
	// Output:
	// <nil>
	// nats sink: a subject is words with dots between them, and has no space, * or >
}
