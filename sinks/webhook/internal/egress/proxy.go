package egress

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
)

const maxProxyAnswer = 64 << 10

// Proxy is an HTTP proxy that is asked to CONNECT. net/http's own proxy support
// would hand it the host's name, to resolve again where no guard is looking.
type Proxy struct {
	address string
	// authorization is a whole header line, or empty.
	authorization string
	tls           *tls.Config
}

// ParseProxy reads an http or https URL, which may hold credentials. Its error
// does not repeat the URL.
func ParseProxy(rawURL string, roots *x509.CertPool) (*Proxy, error) {
	u, err := url.Parse(rawURL)
	if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, errors.New("the egress proxy must be a URL of the form http(s)://[user:password@]host[:port]")
	}
	p, port := &Proxy{}, "80"
	if u.Scheme == "https" {
		p.tls, port = &tls.Config{ServerName: u.Hostname(), RootCAs: roots}, "443"
	}
	p.address = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), port))
	if u.User != nil {
		password, _ := u.User.Password()
		credentials := base64.StdEncoding.EncodeToString([]byte(u.User.Username() + ":" + password))
		p.authorization = "Proxy-Authorization: Basic " + credentials + "\r\n"
	}
	return p, nil
}

// tunnel turns a connection to the proxy into one to the target, or closes it.
func (p *Proxy) tunnel(ctx context.Context, raw net.Conn, target string) (net.Conn, error) {
	conn := raw
	if p.tls != nil {
		conn = tls.Client(raw, p.tls)
	}
	stop := context.AfterFunc(ctx, func() { raw.Close() })
	err := p.ask(conn, target)
	if !stop() {
		err = fmt.Errorf("no answer to CONNECT: %w", ctx.Err())
	}
	if err != nil {
		raw.Close()
		return nil, err
	}
	return conn, nil
}

func (p *Proxy) ask(conn net.Conn, target string) error {
	if _, err := fmt.Fprintf(conn, "CONNECT %[1]s HTTP/1.1\r\nHost: %[1]s\r\n%[2]s\r\n", target, p.authorization); err != nil {
		return err
	}
	// The buffer swallows nothing of the target's, which never speaks first.
	reader := bufio.NewReader(io.LimitReader(conn, maxProxyAnswer))
	answer, err := http.ReadResponse(reader, &http.Request{Method: http.MethodConnect}) //nolint:bodyclose // the body is the tunnel
	if err != nil {
		return fmt.Errorf("read the answer to CONNECT: %w", err)
	}
	if answer.StatusCode/100 != 2 {
		return fmt.Errorf("CONNECT was answered with HTTP %d", answer.StatusCode)
	}
	return nil
}
