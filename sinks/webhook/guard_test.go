package webhook_test

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sinks/webhook"
)

const publicIP = "93.184.216.34"

// network stands in for DNS and the internet. The only sockets it opens are to
// the test's own servers.
type network struct {
	mu sync.Mutex
	// addrs is what every name resolves to.
	addrs   []string
	servers map[string]*receiver
	dialled []string
}

func (n *network) config() webhook.Config {
	c := webhook.Config{Resolve: n.resolve, Dial: n.dial, RootCAs: x509.NewCertPool()}
	for _, r := range n.servers {
		if r.Certificate() != nil {
			c.RootCAs.AddCert(r.Certificate())
		}
	}
	return c
}

func (n *network) resolve(context.Context, string, string) (addrs []netip.Addr, _ error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(n.addrs) == 0 {
		return nil, errors.New("no such host")
	}
	for _, addr := range n.addrs {
		addrs = append(addrs, netip.MustParseAddr(addr))
	}
	return addrs, nil
}

func (n *network) dial(_ context.Context, _, address string) (net.Conn, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.dialled = append(n.dialled, address)
	if r := n.servers[address]; r != nil {
		return net.Dial("tcp", r.Listener.Addr().String())
	}
	return nil, errors.New("unreachable")
}

func (n *network) log() string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return strings.Join(n.dialled, " ")
}

func TestTheGuardOnSaveAndOnDial(t *testing.T) {
	for _, class := range []struct {
		byDefault, withPrivate bool
		addrs                  string
	}{
		{true, true, publicIP + " 172.32.0.1 100.128.0.1 2606:4700::1111 ::ffff:93.184.216.34 64:ff9b::5db8:d822"},
		{false, true, "127.0.0.1 127.9.9.9 ::1 10.0.0.1 172.16.0.1 172.31.255.255 192.168.1.1 100.64.0.1 fd12::1 " +
			"::ffff:127.0.0.1 ::ffff:10.0.0.1 64:ff9b::a00:1 2002:7f00:1::"},
		{false, false, "169.254.169.254 fe80::1 fe80::1%eth0 ::ffff:169.254.169.254 64:ff9b::a9fe:a9fe 2002:a9fe:a9fe:: " +
			"fd00:ec2::254 100.100.100.200 0.0.0.0 :: 224.0.0.1 ff02::1 240.0.0.1 255.255.255.255 192.0.2.1 198.18.0.1 " +
			"::127.0.0.1 ::ffff:0:7f00:1 64:ff9b:1::1 2001::1 2001:db8::1 fec0::1"},
	} {
		for addr := range strings.FieldsSeq(class.addrs) {
			literal := "https://" + net.JoinHostPort(strings.ReplaceAll(addr, "%", "%25"), "443")
			for _, url := range []string{literal, "https://name.example"} {
				for private, allowed := range map[bool]bool{false: class.byDefault, true: class.withPrivate} {
					n := &network{addrs: []string{addr}}
					c := n.config()
					c.AllowPrivateTargets = private
					sink := newSink(t, c)
					_, err := sink.Prepare(t.Context(), pipeline.Endpoint{URL: url})
					if got := refusedAs(t, err); (got == "") != allowed || !allowed && got != "ssrf_blocked url" {
						t.Errorf("saving %s (%s), private %t: %q", url, addr, private, got)
					}
					if _, err := sink.Deliver(t.Context(), delivery(url, "")); err == nil || (n.log() != "") != allowed {
						t.Errorf("delivering to %s (%s), private %t: dialled %q, %v", url, addr, private, n.log(), err)
					}
				}
			}
		}
	}
}

func TestNamesOnSave(t *testing.T) {
	for _, c := range []struct{ url, addrs, want string }{
		{"https://not-yet.example/", "", ""},
		{"https://mixed.example/", publicIP + " 10.0.0.1", "ssrf_blocked url"},
		{"https://LOCALHOST./", "", "ssrf_blocked url"},
		{"https://app.localhost/", "", "ssrf_blocked url"},
		{"https://2130706433/", "", "ssrf_blocked url"},
		{"https://0x7f000001/", "", "ssrf_blocked url"},
		{"https://0177.1/", "", "ssrf_blocked url"},
		{"http://public.example/", publicIP, "invalid_url url"},
	} {
		n := &network{addrs: strings.Fields(c.addrs)}
		if _, err := newSink(t, n.config()).Prepare(t.Context(), pipeline.Endpoint{URL: c.url}); refusedAs(t, err) != c.want {
			t.Errorf("%s: got %v, want %q", c.url, err, c.want)
		}
	}
}

func TestOnlyCheckedAddressesAreDialledAndTLSChecksTheName(t *testing.T) {
	r := newReceiver(t, nil)
	r.Config.ErrorLog = quiet
	r.StartTLS() // for example.com
	n := &network{addrs: []string{"10.0.0.1", "2606:4700::1111", publicIP}, servers: map[string]*receiver{"[2606:4700::1111]:443": r}}
	t.Setenv("HTTPS_PROXY", "http://proxy.example:3128")
	sink := newSink(t, n.config())

	mustDeliver(t, sink, delivery("https://example.com/", ""))
	if got := n.log(); got != publicIP+":443 [2606:4700::1111]:443" || r.last().Host != "example.com" {
		t.Errorf("dialled %s for %s", got, r.last().Host)
	}
	if _, err := sink.Deliver(t.Context(), delivery("https://other.example/", "")); err == nil || !strings.Contains(err.Error(), "certificate") {
		t.Errorf("another name: %v", err)
	}
	if _, err := sink.Deliver(t.Context(), delivery("http://example.com:443/", "")); err == nil || len(r.all()) != 1 {
		t.Errorf("an http URL saved under other settings: %v", err)
	}
}

// tunnelTo is a proxy that takes every CONNECT to one receiver.
func tunnelTo(target *receiver) http.HandlerFunc {
	return raw(func(client net.Conn) {
		server, err := net.Dial("tcp", target.Listener.Addr().String())
		if err != nil {
			return
		}
		fmt.Fprint(client, "HTTP/1.1 200 OK\r\n\r\n")
		go func() {
			_, _ = io.Copy(server, client)
			server.Close()
		}()
		_, _ = io.Copy(client, server)
	})
}

func TestTheEgressProxyIsAskedForTheCheckedAddress(t *testing.T) {
	start := map[string]func(*receiver){"http": (*receiver).Start, "https": (*receiver).StartTLS}
	for proxyScheme, startProxy := range start {
		for scheme, startTarget := range start {
			target := newReceiver(t, nil)
			startTarget(target)
			proxy := newReceiver(t, tunnelTo(target))
			startProxy(proxy)
			n := &network{addrs: []string{publicIP}, servers: map[string]*receiver{"127.0.0.1:3128": proxy, "unused": target}}
			c := n.config()
			c.EgressProxy, c.AllowPrivateTargets = proxyScheme+"://user:pass@127.0.0.1:3128", scheme == "http"
			sink := newSink(t, c)

			mustDeliver(t, sink, delivery(scheme+"://example.com:8443/hook", ""))
			asked, got := proxy.last(), target.last()
			if asked.Method != http.MethodConnect || asked.RequestURI != publicIP+":8443" || asked.Header.Get("Proxy-Authorization") != "Basic dXNlcjpwYXNz" {
				t.Errorf("the proxy got %s %s %v", asked.Method, asked.RequestURI, asked.Header)
			}
			if got.Host != "example.com:8443" || got.Header.Get("Proxy-Authorization") != "" {
				t.Errorf("the target got %s %v", got.Host, got.Header)
			}
			if _, err := sink.Deliver(t.Context(), delivery("https://224.0.0.1/", "")); err == nil || n.log() != "127.0.0.1:3128" {
				t.Errorf("a blocked target: dialled %s, %v", n.log(), err)
			}
		}
	}
}

func TestProxyErrorsNameTheProxyAndNotItsPassword(t *testing.T) {
	proxy := startReceiver(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusProxyAuthRequired) })
	c := (&network{addrs: []string{publicIP}, servers: map[string]*receiver{"proxy.example:80": proxy}}).config()
	c.EgressProxy = "http://user:TOKEN@proxy.example"
	receipt, refused := newSink(t, c).Deliver(t.Context(), delivery("https://example.com/", ""))
	_, unusable := webhook.New(webhook.Config{EgressProxy: "socks5://user:TOKEN@proxy.example"})
	for _, err := range []error{refused, unusable} {
		if text := fmt.Sprint(err); !strings.Contains(text, "egress proxy") || strings.Contains(text, "TOKEN") || receipt.Status != 0 {
			t.Errorf("got %s", text)
		}
	}
}
