package postgres

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// grace is how long a transaction has to finish on a connection that is given up.
const grace = 2 * time.Second

// sockets is those of our own pool. Resetting the pool leaves alone the ones in use,
// and a server that has lost power never closes them: they would fill the pool, and
// hold up their duties, long after another server had taken over.
type sockets struct {
	mu sync.Mutex
	// wanted ends when the sockets that were dialled under it are to close.
	wanted context.Context
	end    context.CancelFunc
}

func newSockets() *sockets {
	s := &sockets{}
	s.wanted, s.end = context.WithCancel(context.Background())
	return s
}

func (s *sockets) through(dial pgconn.DialFunc) pgconn.DialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		s.mu.Lock()
		wanted := s.wanted
		s.mu.Unlock()
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return socket{conn, context.AfterFunc(wanted, func() { conn.Close() })}, nil
	}
}

// hangUp closes those that are open now, after the grace.
func (s *sockets) hangUp() {
	s.mu.Lock()
	defer s.mu.Unlock()
	time.AfterFunc(grace, s.end)
	s.wanted, s.end = context.WithCancel(context.Background())
}

type socket struct {
	net.Conn
	forget func() bool
}

func (s socket) Close() error {
	s.forget()
	return s.Conn.Close()
}
