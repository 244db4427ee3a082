// Package brokertest is what the tests of the brokers' sinks share: a faulty
// network, and certificates.
package brokertest

import (
	"crypto/tls"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
)

// Proxy stands between a sink and its broker.
type Proxy struct {
	Address    string
	down, deaf atomic.Bool
	delay      sync.RWMutex
	open       sync.Map
}

// StartProxy relays to target. It ends TLS if it is given settings for that.
func StartProxy(t *testing.T, target string, secure *tls.Config) *Proxy {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	if secure != nil {
		listener = tls.NewListener(listener, secure)
	}
	p := &Proxy{Address: listener.Addr().String()}
	t.Cleanup(func() {
		listener.Close()
		p.Cut()
	})
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go p.relay(client, target)
		}
	}()
	return p
}

func (p *Proxy) relay(client net.Conn, target string) {
	defer client.Close()
	p.open.Store(client, nil)
	defer p.open.Delete(client)
	if p.down.Load() {
		return
	}
	server, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	go func() {
		_, _ = io.Copy(server, client)
		server.Close()
	}()
	buffer := make([]byte, 32<<10)
	for n, err := server.Read(buffer); err == nil; n, err = server.Read(buffer) {
		p.delay.RLock()
		if !p.deaf.Load() {
			_, _ = client.Write(buffer[:n])
		}
		p.delay.RUnlock()
	}
}

// Open counts the connections.
func (p *Proxy) Open() (n int) {
	for range p.open.Range {
		n++
	}
	return n
}

// Cut closes every connection.
func (p *Proxy) Cut() {
	for conn := range p.open.Range {
		conn.(net.Conn).Close()
	}
}

// Refuse cuts the connections, and turns new ones away.
func (p *Proxy) Refuse() (mend func()) {
	p.down.Store(true)
	p.Cut()
	return func() { p.down.Store(false) }
}

// Deafen loses what the broker says.
func (p *Proxy) Deafen() (mend func()) {
	p.deaf.Store(true)
	return func() { p.deaf.Store(false) }
}

// Delay holds back what the broker says.
func (p *Proxy) Delay() (release func()) {
	p.delay.Lock()
	return p.delay.Unlock
}
