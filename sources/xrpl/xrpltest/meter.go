package xrpltest

import (
	"net"
	"sync/atomic"
)

// Bytes returns how much the server has sent and received on its sockets.
func (s *Server) Bytes() int64 { return s.bytes.Load() }

// meter is a listener that counts the bytes of its connections.
type meter struct {
	net.Listener
	bytes *atomic.Int64
}

func (m meter) Accept() (net.Conn, error) {
	conn, err := m.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return metered{conn, m.bytes}, nil
}

type metered struct {
	net.Conn
	bytes *atomic.Int64
}

func (m metered) Read(p []byte) (int, error) {
	n, err := m.Conn.Read(p)
	m.bytes.Add(int64(n))
	return n, err
}

func (m metered) Write(p []byte) (int, error) {
	n, err := m.Conn.Write(p)
	m.bytes.Add(int64(n))
	return n, err
}
