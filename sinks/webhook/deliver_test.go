package webhook_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

var quiet = log.New(io.Discard, "", 0)

func TestConformance(t *testing.T) {
	pipelinetest.TestSink(t, func(t *testing.T) pipelinetest.SinkFixture {
		var refusing, stalling atomic.Bool
		r := startReceiver(t, func(w http.ResponseWriter, r *http.Request) {
			if stalling.Load() {
				<-r.Context().Done()
			}
			if refusing.Load() {
				w.WriteHeader(http.StatusForbidden)
			}
		})
		fault := func(flag *atomic.Bool) func() func() {
			return func() func() {
				flag.Store(true)
				return func() { flag.Store(false) }
			}
		}
		return pipelinetest.SinkFixture{
			Sink: newSink(t, local), Endpoint: pipeline.Endpoint{URL: r.URL}, Refuse: fault(&refusing), Stall: fault(&stalling),
			Received: func() (events []pipeline.Event) {
				for _, got := range r.all() {
					if e := (pipeline.Event{}); json.Unmarshal(got.body, &e) == nil {
						events = append(events, e)
					}
				}
				return events
			},
		}
	})
}

func TestRefusalsAreRetriedAndRedirectsNotFollowed(t *testing.T) {
	const day = 24 * time.Hour
	date := func(d time.Duration) string { return time.Now().Add(d).UTC().Format(http.TimeFormat) }
	sink := newSink(t, local)
	for _, c := range []struct {
		status     int
		retryAfter string
		want       time.Duration
	}{
		{302, "", 0}, {307, "", 0}, {400, "", 0}, {410, "", 0}, {500, "120", 0},
		{429, "120", 2 * time.Minute}, {503, "99999999999999999999", day}, {503, date(2 * day), day},
		{429, date(-day), 0}, {429, "-5", 0}, {429, "soon", 0}, {429, "NaN", 0},
		{429, "2.5", 2500 * time.Millisecond}, {429, "30, 30", 30 * time.Second}, {503, "2999-01-01T00:00:00Z", day},
	} {
		r := startReceiver(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Location", "/elsewhere")
			w.Header().Set("Retry-After", c.retryAfter)
			http.Error(w, "no", c.status)
		})
		receipt, err := sink.Deliver(t.Context(), delivery(r.URL, ""))
		if err == nil || retry.IsPermanent(err) || retry.Delay(err) != c.want || !strings.Contains(err.Error(), fmt.Sprint(c.status)) {
			t.Errorf("%+v: got %v, with a delay of %s", c, err, retry.Delay(err))
		}
		if receipt.Status != c.status || string(receipt.Body) != "no\n" || len(r.all()) != 1 {
			t.Errorf("%+v: got %+v after %d requests", c, receipt, len(r.all()))
		}
	}
}

func TestTheStatusLineDecidesWhateverTheBodyDoes(t *testing.T) {
	stall := func(conn net.Conn) { _, _ = io.Copy(io.Discard, conn) }
	endless := func(conn net.Conn) {
		for zeros, err := make([]byte, 8192), error(nil); err == nil; {
			_, err = conn.Write(zeros)
		}
	}
	zeros := strings.Repeat("\x00", pipeline.MaxReceiptBody)
	for name, c := range map[string]struct {
		status int
		start  string
		then   func(net.Conn)
		want   string
	}{
		"endless":    {200, "\r\n", endless, zeros},
		"huge":       {500, "Content-Length: 8000000\r\n\r\n", endless, zeros},
		"stalled":    {200, "Content-Length: 10\r\n\r\nok", stall, "ok"},
		"cut short":  {200, "Content-Length: 10\r\n\r\nok", func(net.Conn) {}, "ok"},
		"bad chunks": {200, "Transfer-Encoding: chunked\r\n\r\nzz\r\n", stall, ""},
		"compressed": {200, "Content-Encoding: gzip\r\nContent-Length: 3\r\n\r\n\x1f\x8b\xff", stall, "\x1f\x8b\xff"},
		"upgraded":   {101, "Connection: Upgrade\r\nUpgrade: websocket\r\n\r\n", stall, ""},
	} {
		t.Run(name, func(t *testing.T) {
			r := startReceiver(t, raw(func(conn net.Conn) {
				fmt.Fprintf(conn, "HTTP/1.1 %d Whatever\r\n%s", c.status, c.start)
				c.then(conn)
			}))
			receipt, err := newSink(t, local).Deliver(t.Context(), delivery(r.URL, ""))
			if (err == nil) != (c.status == http.StatusOK) || receipt.Status != c.status || string(receipt.Body) != c.want {
				t.Errorf("got %d, %.20q (%d bytes), %v", receipt.Status, receipt.Body, len(receipt.Body), err)
			}
		})
	}
}

func TestErrorsSayWhatHappenedAndHoldNoToken(t *testing.T) {
	for want, answer := range map[string]func(net.Conn){
		"not valid HTTP":    func(conn net.Conn) { fmt.Fprint(conn, "POST /TOKEN HTTP/1.1\r\n\r\n") },
		"without an answer": func(net.Conn) {},
	} {
		_, err := newSink(t, local).Deliver(t.Context(), delivery(startReceiver(t, raw(answer)).URL+"/TOKEN", ""))
		if text := fmt.Sprint(err); !strings.Contains(text, want) || strings.Contains(text, "TOKEN") {
			t.Errorf("got %s, want %s", text, want)
		}
	}
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	silent := startReceiver(t, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	if _, err := newSink(t, local).Deliver(ctx, delivery(silent.URL, "")); !errors.Is(err, context.DeadlineExceeded) || !strings.Contains(err.Error(), "no answer in time") {
		t.Errorf("got %v", err)
	}
}

// pool is a receiver to which the sink holds several idle connections.
type pool struct {
	*receiver
	opened atomic.Int64
	// drops says whether to close a connection on a request, given its age.
	drops atomic.Pointer[func(old bool) bool]
}

const poolSize = 64

func warmPool(t *testing.T, sink pipeline.Sink) *pool {
	var (
		p       = new(pool)
		old     sync.Map
		arrived sync.WaitGroup
	)
	arrived.Add(poolSize)
	p.receiver = newReceiver(t, func(w http.ResponseWriter, r *http.Request) {
		_, isOld := old.Load(r.RemoteAddr)
		if r.URL.Path == "/warm" {
			old.Store(r.RemoteAddr, true)
			arrived.Done()
			arrived.Wait()
		} else if drops := p.drops.Load(); drops != nil && (*drops)(isOld) {
			panic(http.ErrAbortHandler)
		}
		fmt.Fprint(w, strings.Repeat("long answer ", 1000))
	})
	p.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			p.opened.Add(1)
		}
	}
	p.Start()
	deliverAtOnce(t, sink, p.URL+"/warm")
	return p
}

func deliverAtOnce(t *testing.T, sink pipeline.Sink, url string) {
	var calls sync.WaitGroup
	for range poolSize {
		calls.Go(func() {
			if _, err := sink.Deliver(t.Context(), delivery(url, "")); err != nil {
				t.Error(err)
			}
		})
	}
	calls.Wait()
}

func TestConnectionsAreKeptAlive(t *testing.T) {
	sink := newSink(t, local)
	p := warmPool(t, sink)
	for range 4 {
		deliverAtOnce(t, sink, p.URL)
	}
	// net/http may give up on the odd connection when the machine is busy.
	if opened := p.opened.Load(); opened >= 2*poolSize {
		t.Errorf("%d connections were opened for %d callers", opened, poolSize)
	}
}

func TestAnIdleConnectionThatTheReceiverClosedCostsNoAttempt(t *testing.T) {
	sink := newSink(t, local)
	p := warmPool(t, sink)
	// The worst case: the close crosses our request on the wire.
	p.drops.Store(new(func(old bool) bool { return old }))
	mustDeliver(t, sink, delivery(p.URL, ""))
	p.CloseClientConnections()
	deliverAtOnce(t, sink, p.URL)
}

func TestARequestThatCrashesItsReceiverIsResentOnceAtMost(t *testing.T) {
	sink := newSink(t, local)
	p := warmPool(t, sink)
	p.drops.Store(new(func(bool) bool { return true }))
	_, err := sink.Deliver(t.Context(), delivery(p.URL, ""))
	if sent := len(p.all()) - poolSize; err == nil || sent != 2 {
		t.Errorf("sent %d times, and got %v", sent, err)
	}
}
