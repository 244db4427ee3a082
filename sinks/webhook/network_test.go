package webhook_test

import (
	"bufio"
	"context"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/sinks/webhook"
)

type countedConn struct {
	net.Conn
	closed func()
}

func (c countedConn) Close() error {
	defer c.closed()
	return c.Conn.Close()
}

func TestAStalledConnectionEndsWithItsAttempt(t *testing.T) {
	// The system completes connections to it, and nothing is ever said on them.
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer silent.Close()
	for _, stall := range []string{"dial", "handshake", "CONNECT"} {
		var open atomic.Int64
		config := local
		config.Dial = func(ctx context.Context, network, _ string) (net.Conn, error) {
			open.Add(1)
			closed := sync.OnceFunc(func() { open.Add(-1) })
			if stall == "dial" {
				<-ctx.Done()
			}
			conn, err := new(net.Dialer).DialContext(ctx, network, silent.Addr().String())
			if err != nil {
				closed()
				return nil, err
			}
			return countedConn{conn, closed}, nil
		}
		if stall == "CONNECT" {
			config.EgressProxy = "http://" + silent.Addr().String()
		}
		sink := newSink(t, config)
		for range 5 {
			ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
			if _, err := sink.Deliver(ctx, delivery("https://"+silent.Addr().String(), "")); !strings.Contains(fmt.Sprint(err), "in time") {
				t.Errorf("%s: got %v", stall, err)
			}
			cancel()
		}
		pipelinetest.Eventually(t, "no socket to be left of a stalled "+stall, func() bool { return open.Load() == 0 })
	}
}

func TestASuccessWithBrokenHeadersIsNotSentAgain(t *testing.T) {
	const twice = "Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n"
	for answer, want := range map[string]string{
		"HTTP/1.1 200 OK\r\n" + twice:                                           "200 <nil>",
		"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 204\r\n" + twice:                 "204 <nil>",
		"HTTP/1.1 200 OK\r\nTransfer-Encoding: identity\r\n\r\n":                "200 <nil>",
		"HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nok":   "200 <nil>",
		"HTTP/1.1 200 OK\r\nContent-Length: two\r\n\r\nok":                      "200 <nil>",
		"HTTP/1.0 200 OK\r\nPHP Warning\r\n\r\n":                                "200 <nil>",
		"HTTP/1.1 200 OK\r\nA: " + strings.Repeat("a", 300<<10) + "\r\n\r\n":    "200 <nil>",
		"HTTP/1.1 500 Oops\r\nX: HTTP/1.1 200 OK\r\n" + twice:                   "500 HTTP 500 Internal Server Error; its headers are not valid",
		"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 500\r\nbad\r\n\r\nHTTP/1.1 200 ": "500 HTTP 500",
		"HTTP/1.1 200 OK\r\nDate: today\r\n":                                    "200 HTTP 200 could not be read",
		"HTTP/1.1 2000 OK\r\n\r\n":                                              "0 the answer is not valid HTTP",
	} {
		// The connection has had a 200 before, which must not be taken for this answer.
		sink := newSink(t, local)
		r := startReceiver(t, func(w http.ResponseWriter, got *http.Request) {
			if got.URL.Path == "/broken" {
				raw(func(conn net.Conn) { _, _ = io.WriteString(conn, answer) })(w, got)
			}
		})
		mustDeliver(t, sink, delivery(r.URL, ""))
		receipt, err := sink.Deliver(t.Context(), delivery(r.URL+"/broken", ""))
		if got := fmt.Sprint(receipt.Status, " ", err); !strings.HasPrefix(got, want) || len(r.all()) != 2 {
			t.Errorf("%.70q: got %s after %d requests", answer, got, len(r.all()))
		}
	}
}

func TestRawBytesInAURLGoOutEncoded(t *testing.T) {
	sink, r := newSink(t, local), startReceiver(t, nil)
	for typed, want := range map[string]string{
		"/?shop=Müller":             "/?shop=M%C3%BCller",
		"/a%2Fb/ü?a=%c3%bc&b[]=1+2": "/a%2Fb/%C3%BC?a=%c3%bc&b[]=1+2",
		`/{x}?q="<|>"&off=5%&z=%4`:  "/%7Bx%7D?q=%22%3C%7C%3E%22&off=5%25&z=%254",
		"/\xff?\xff#left":           "/%FF?%FF",
	} {
		if mustDeliver(t, sink, delivery(r.URL+typed, "")); r.last().RequestURI != want {
			t.Errorf("%s went out as %s", typed, r.last().RequestURI)
		}
	}
}

func TestARedirectsErrorSaysWhereItLedAndHoldsNoSecret(t *testing.T) {
	for location, want := range map[string]string{
		"https://user:TOKEN@www.example.com/login?next=TOKEN": " to https://www.example.com/login;",
		"https://www.example.com/in/TOKEN":                    " to https://www.example.com/in/… (the same path)",
		"/in/TOKEN/":                                          "/in/…/ (the same path, with a slash at its end)",
		"/v2/xTOKEN2/HEADER/QUERY/" + strings.Repeat("n", 21): "/v2/…/…/…/…;",
		"": "HTTP 301 Moved Permanently; redirects",
	} {
		r := startReceiver(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Location", location)
			w.WriteHeader(http.StatusMovedPermanently)
		})
		d := delivery(r.URL+"/in/TOKEN?key=QUERY", "")
		d.Endpoint.Headers = map[string]string{"Authorization": "Bearer HEADER"}
		if _, err := newSink(t, local).Deliver(t.Context(), d); !strings.Contains(fmt.Sprint(err), want) || strings.Contains(fmt.Sprint(err), "TOKEN") {
			t.Errorf("%s: got %v", location, err)
		}
	}
}

// Go's server cannot renegotiate, so this one is Node's.
const renegotiatingServer = `
const { PEM } = process.env;
const server = require('node:https').createServer({ key: PEM, cert: PEM, maxVersion: 'TLSv1.2' }, (request, response) => {
  request.resume().on('end', () => request.socket.renegotiate({ requestCert: true, rejectUnauthorized: false }, (err) => {
    response.writeHead(err ? 500 : 200).end(String(request.socket.remotePort));
  }));
}).listen(0, '127.0.0.1', () => console.log(server.address().port));`

func TestAServerMayRenegotiateTLS(t *testing.T) {
	if _, err := exec.LookPath("node"); err != nil {
		pipelinetest.Unavailable(t, "node is not on the PATH")
	}
	lender := newReceiver(t, nil)
	lender.StartTLS()
	key, err := x509.MarshalPKCS8PrivateKey(lender.TLS.Certificates[0].PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	node := exec.Command("node", "-e", renegotiatingServer)
	node.Env = append(os.Environ(), fmt.Sprintf("PEM=%s%s",
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: lender.Certificate().Raw})))
	output, _ := node.StdoutPipe()
	if err := node.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = node.Process.Kill(), node.Wait() })
	port, err := bufio.NewReader(output).ReadString('\n')
	if err != nil {
		t.Fatal(err)
	}
	roots := x509.NewCertPool()
	roots.AddCert(lender.Certificate())
	sink := newSink(t, webhook.Config{AllowPrivateTargets: true, RootCAs: roots})
	for range 3 {
		mustDeliver(t, sink, delivery("https://127.0.0.1:"+strings.TrimSpace(port), ""))
	}
}
