//go:build unix

package pgrig

import (
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
)

// Address is a loopback port that leads to one server at a time, as a virtual IP
// or a DNS name does.
type Address struct {
	// URL is a plain one, for the database postgres.
	URL string

	mu     sync.Mutex
	server *Server
	conns  []net.Conn
	// silences counts the calls of Silence.
	silences atomic.Int64
}

// NewAddress returns an address that leads to a server until the test ends.
func NewAddress(t testing.TB, s *Server) *Address {
	listener := rig.Must(net.Listen("tcp", "127.0.0.1:0"))(t)
	a := &Address{URL: "postgres://postgres@" + listener.Addr().String() + "/postgres", server: s}
	var wg sync.WaitGroup
	t.Cleanup(func() {
		listener.Close()
		a.Switch(nil)
		wg.Wait()
	})
	relay := func(to, from net.Conn, silences int64) {
		for data := make([]byte, 32<<10); ; {
			n, err := from.Read(data)
			if a.silences.Load() != silences {
				return
			}
			if _, failed := to.Write(data[:n]); err != nil || failed != nil {
				to.Close()
				return
			}
		}
	}
	wg.Go(func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			if silences, server := a.silences.Load(), a.dial(client); server != nil {
				wg.Go(func() { relay(client, server, silences) })
				wg.Go(func() { relay(server, client, silences) })
			} else {
				client.Close()
			}
		}
	})
	return a
}

func (a *Address) dial(client net.Conn) net.Conn {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.server == nil {
		return nil
	}
	server, err := net.Dial("unix", string(a.server.folder)+"/.s.PGSQL.5432")
	if err != nil {
		return nil
	}
	a.conns = append(a.conns, client, server)
	return server
}

// Lead sends new connections to another server, and leaves those that are open.
func (a *Address) Lead(s *Server) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.server = s
}

// Silence has the open connections carry nothing more, not even their end, as when
// a server's machine loses power.
func (a *Address) Silence() { a.silences.Add(1) }

// Switch is Lead, but cuts the open connections. With nil, it leads nowhere.
func (a *Address) Switch(s *Server) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, conn := range a.conns {
		conn.Close()
	}
	a.server, a.conns = s, nil
}
