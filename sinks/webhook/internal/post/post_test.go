package post

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// serve runs a server that calls answer once it has the headers of a request. It
// returns a function that posts to it, and the count of its connections.
func serve(t *testing.T, answer func(net.Conn, *http.Request)) (p *Pool, post func(path string, body []byte) (Answer, error), conns *atomic.Int32) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var wg sync.WaitGroup
	p, conns = NewPool(new(net.Dialer).DialContext, nil), new(atomic.Int32)
	t.Cleanup(func() {
		p.CloseIdle()
		listener.Close()
		wg.Wait()
	})
	wg.Go(func() {
		for c, err := listener.Accept(); err == nil; c, err = listener.Accept() {
			conns.Add(1)
			wg.Go(func() {
				defer c.Close()
				for r := bufio.NewReader(c); ; {
					request, err := http.ReadRequest(r)
					if err != nil {
						return
					}
					answer(c, request)
				}
			})
		}
	})
	return p, func(path string, body []byte) (Answer, error) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		return p.Post(ctx, &url.URL{Scheme: "http", Host: listener.Addr().String(), Path: path}, nil, body, 16)
	}, conns
}

const ok, refused = "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n", "HTTP/1.1 500 Oops\r\nContent-Length: 0\r\n\r\n"

func TestASecondAnswerIsNeverTakenForTheNextRequests(t *testing.T) {
	for _, late := range []bool{false, true} {
		idle := make(chan struct{})
		p, post, conns := serve(t, func(c net.Conn, r *http.Request) {
			switch {
			case r.URL.Path == "/next":
				_, _ = io.WriteString(c, refused)
			case late:
				_, _ = io.WriteString(c, ok)
				<-idle
				_, _ = io.WriteString(c, ok)
			default:
				_, _ = io.WriteString(c, ok+ok)
			}
		})
		_, _ = post("/first", nil)
		close(idle)
		for kept := 1; kept > 0; time.Sleep(time.Millisecond) {
			p.mu.Lock()
			kept = p.count
			p.mu.Unlock()
		}
		if a, err := post("/next", nil); a.Status != 500 || err != nil || conns.Load() != 2 {
			t.Errorf("late %t: got %d and %v, on connection %d", late, a.Status, err, conns.Load())
		}
	}
}

func TestEachAnswerReachesItsOwnRequest(t *testing.T) {
	const workers = 8
	_, post, conns := serve(t, func(c net.Conn, r *http.Request) {
		size, _ := io.Copy(io.Discard, r.Body)
		text := fmt.Sprintf("%-16s%s", r.URL.Path, strings.Repeat("x", int(size)))
		if size%2 == 0 {
			fmt.Fprintf(c, "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s", len(text), text)
		} else {
			fmt.Fprintf(c, "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n", len(text), text)
		}
	})
	var wg sync.WaitGroup
	for worker := range workers {
		wg.Go(func() {
			for i := range 60 {
				path := fmt.Sprint("/", worker, "/", i)
				if a, err := post(path, make([]byte, i*333)); err != nil || strings.TrimSpace(string(a.Body)) != path {
					t.Errorf("%s: got %q and %v", path, a.Body, err)
				}
				time.Sleep(time.Duration(i%5) * watchAfter / 2) // meets the watcher at every stage
			}
		})
	}
	if wg.Wait(); conns.Load() > 2*workers {
		t.Errorf("%d connections for %d requests in flight", conns.Load(), workers)
	}
}

func TestAnAnswerCountsThoughTheRequestWasNotTaken(t *testing.T) {
	_, post, _ := serve(t, func(c net.Conn, _ *http.Request) {
		_, _ = io.WriteString(c, "HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n")
		<-t.Context().Done()
	})
	for range 2 {
		if a, err := post("/", make([]byte, 16<<20)); a.Status != 413 || err != nil {
			t.Errorf("got %d and %v", a.Status, err)
		}
	}
}

// Whatever is written is one request, which net/http reads as it was meant.
func FuzzARequestSaysOnlyWhatItWasGiven(f *testing.F) {
	f.Add("https://bücher.example:8443/a b?c=d", "X-Token", " t ", []byte("{}"))
	f.Add("http://[fe80::1%25eth0]:/", "content-length", "1\r\n\r\nGET /", []byte{})
	f.Add("http://h/?a b", "A", "b\r\nC: d", []byte("x"))
	f.Fuzz(func(t *testing.T, address, name, value string, body []byte) {
		target, err := url.Parse(address)
		if err != nil || target.Hostname() == "" {
			return
		}
		_, host, err := originOf(target)
		if err != nil {
			return
		}
		written, release, err := writeRequest(target, host, http.Header{name: {value}}, body)
		if err != nil {
			return
		}
		defer release()
		stream := bufio.NewReader(bytes.NewReader(written))
		r, err := http.ReadRequest(stream)
		if err != nil {
			t.Fatalf("%q: %v", written, err)
		}
		got, _ := io.ReadAll(r.Body)
		rest, _ := io.ReadAll(stream)
		if !bytes.Equal(got, body) || len(rest) > 0 || r.Host != host || (!isFraming(name) && r.Header.Get(name) != strings.Trim(value, " \t")) {
			t.Errorf("%q was read as %+v", written, r)
		}
	})
}
