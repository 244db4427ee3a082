package xrpl

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/rpc"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// server is what all readers share about one URL. Rate limits are per client
// address, so a range and the live reader must respect the same one.
type server struct {
	*rpc.Endpoint
	throttle *throttle
	onlyV1   atomic.Bool
}

// fetched is a ledger that is sound in itself. Whether it belongs to the chain
// is decided when its turn comes.
type fetched struct {
	pipeline.Batch
	parentHash string
	size       int
}

// flaw is why a ledger that a server did send is not accepted.
type flaw struct{ error }

func flawf(format string, args ...any) error { return flaw{fmt.Errorf(format, args...)} }

// lacks tells a server that cannot supply a ledger from one that cannot answer
// at the moment.
func lacks(err error) bool {
	kind, _ := rpc.Inspect(err)
	_, flawed := errors.AsType[flaw](err)
	return flawed || kind == rpc.Refused || kind == rpc.Unsupported
}

// call makes a request, and heeds what the answer says about the rate limit.
func (s *server) call(ctx context.Context, conn rpc.Conn, request rpc.Request) (*rpc.Reply, error) {
	sent := time.Now()
	reply, err := conn.Call(ctx, request)
	if kind, hint := rpc.Inspect(err); kind == rpc.OverLimit || err == nil && reply.NearLimit {
		s.throttle.slowDown(sent, hint)
	} else if err == nil {
		s.throttle.speedUp()
	}
	return reply, err
}

func (s *server) fetch(ctx context.Context, conn rpc.Conn, index uint64, network string) (*fetched, error) {
	if err := s.throttle.wait(ctx); err != nil {
		return nil, err
	}
	version := 2
	if s.onlyV1.Load() {
		version = 0
	}
	reply, err := s.call(ctx, conn, rpc.WholeLedger(index, version))
	if kind, _ := rpc.Inspect(err); kind == rpc.OldAPI && version != 0 {
		s.onlyV1.Store(true)
		return s.fetch(ctx, conn, index, network)
	}
	if err != nil {
		return nil, err
	}
	return s.verify(reply, index, network)
}

func (s *server) verify(reply *rpc.Reply, index uint64, network string) (*fetched, error) {
	l, err := ledger.Decode(reply.Body)
	switch {
	case errors.Is(err, ledger.ErrUnvalidated), err == nil && !l.Validated:
		return nil, flawf("it sent a ledger that is not validated")
	case err != nil:
		return nil, flawf("it sent a ledger that cannot be read: %s", s.Quote(err.Error()))
	case l.Index != index:
		return nil, flawf("it sent ledger %d instead", l.Index)
	case l.Hash == "" || l.ParentHash == "":
		return nil, flawf("it sent a ledger without its own or its parent's hash")
	}
	if err := l.Check(); err != nil {
		return nil, flawf("it sent an incomplete ledger: %w", err)
	}
	if len(l.Transactions) == 0 && strings.Trim(reply.Ledger.TransactionHash, "0") != "" {
		return nil, flawf("it sent no transactions for a ledger whose transaction_hash is not zero")
	}
	return &fetched{
		Batch: pipeline.Batch{
			Records:    l.Records(network),
			Checkpoint: pipeline.Checkpoint{LedgerIndex: index, Hash: l.Hash},
			Time:       l.CloseTime,
		},
		parentHash: l.ParentHash,
		size:       len(reply.Body),
	}, nil
}
