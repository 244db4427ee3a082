package xrpl

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/rpc"
)

// server is what all readers share about one URL. Rate limits are per client
// address, so a range and the live reader must respect the same one.
type server struct {
	*rpc.Endpoint
	throttle *throttle
	onlyV1   atomic.Bool
	// ledgers and headers are how it takes a request for each in binary.
	ledgers, headers habit
	// caught is set for good once it has sent a false ledger in binary.
	caught atomic.Bool
	// unchecked logs that its JSON is being read.
	unchecked sync.Once
}

type habit struct {
	// takesBinary is set once such a request has been answered, if only in JSON.
	takesBinary  atomic.Bool
	refusesUntil atomic.Pointer[time.Time]
}

// flaw is why a ledger that a server did send is not accepted.
type flaw struct{ error }

func (f flaw) Unwrap() error { return f.error }

func flawf(format string, args ...any) error { return flaw{fmt.Errorf(format, args...)} }

// declines tells a server that will not supply a ledger from one that cannot
// answer at the moment.
func declines(err error) bool {
	kind, _ := rpc.Inspect(err)
	_, flawed := errors.AsType[flaw](err)
	return flawed || kind == rpc.Lacking || kind == rpc.Refused || kind == rpc.Unsupported
}

// call makes a request within the server's rate limit, and heeds what the
// answer says about it. No request goes any other way.
func (s *server) call(ctx context.Context, conn rpc.Conn, request rpc.Request) (*rpc.Reply, error) {
	if err := s.throttle.wait(ctx); err != nil {
		return nil, err
	}
	sent := time.Now()
	reply, err := conn.Call(ctx, request)
	if kind, hint := rpc.Inspect(err); kind == rpc.OverLimit || err == nil && reply.NearLimit {
		s.throttle.slowDown(sent, hint)
	} else if err == nil {
		s.throttle.speedUp()
	}
	return reply, err
}

func (s *server) resting() bool {
	_, resting := s.throttle.resting()
	return resting
}
