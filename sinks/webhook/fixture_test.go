package webhook_test

import (
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/sinks/webhook"
)

const secret = "whsec_c2VjcmV0LW9mLXRoZS10ZXN0cw=="

var (
	formats = []string{"xrnotify", "contract", "custody", "xumm"}
	local   = webhook.Config{AllowPrivateTargets: true}
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func newSink(t testing.TB, c webhook.Config) *webhook.Sink {
	t.Helper()
	sink, err := webhook.New(c)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { sink.Close() })
	return sink
}

func delivery(url, format string) pipeline.Delivery {
	d := pipelinetest.Delivery(1)
	d.Endpoint, d.FirstURL = pipeline.Endpoint{URL: url, Format: format, Secret: secret}, url
	return d
}

func mustDeliver(t *testing.T, sink *webhook.Sink, d pipeline.Delivery) pipeline.Receipt {
	t.Helper()
	receipt, err := sink.Deliver(t.Context(), d)
	if err != nil {
		t.Fatalf("%s: %v", d.Endpoint.Format, err)
	}
	return receipt
}

// refusedAs returns the code and field of an error from Prepare, or "".
func refusedAs(t *testing.T, err error) string {
	t.Helper()
	if err == nil {
		return ""
	}
	refusal, ok := errors.AsType[*pipeline.Error](err)
	if !ok || !errors.Is(err, pipeline.ErrInvalid) {
		t.Fatalf("%v is not a refusal", err)
	}
	return refusal.Code + " " + refusal.Field
}

type request struct {
	*http.Request
	body []byte
}

// receiver keeps the requests that it gets.
type receiver struct {
	*httptest.Server
	mu       sync.Mutex
	requests []request
}

// newReceiver answers 200 if answer is nil. It has yet to be started.
func newReceiver(t *testing.T, answer http.HandlerFunc) *receiver {
	r := new(receiver)
	r.Server = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, got *http.Request) {
		body, _ := io.ReadAll(got.Body)
		r.mu.Lock()
		r.requests = append(r.requests, request{got, body})
		r.mu.Unlock()
		if answer != nil {
			answer(w, got)
		}
	}))
	t.Cleanup(r.Close)
	return r
}

func startReceiver(t *testing.T, answer http.HandlerFunc) *receiver {
	r := newReceiver(t, answer)
	r.Start()
	return r
}

func (r *receiver) all() []request {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.requests)
}

func (r *receiver) last() request { return r.all()[len(r.all())-1] }

// raw answers with bytes that net/http would not write.
func raw(answer func(conn net.Conn)) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		conn, _, err := http.NewResponseController(w).Hijack()
		if err != nil {
			panic(err)
		}
		defer conn.Close()
		answer(conn)
	}
}
