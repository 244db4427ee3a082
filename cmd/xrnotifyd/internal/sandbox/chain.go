package sandbox

import (
	"context"
	"errors"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

const (
	// keptFor is how long the server has a ledger, for replays of a range.
	keptFor = time.Hour
	// catchUp is the most ledgers that close at once, after the machine has slept.
	catchUp = 20
)

// chain closes ledgers as their times come. Only run uses the generator.
type chain struct {
	generator *xrpltest.Generator
	server    *xrpltest.Server
	interval  time.Duration
	last      xrpltest.Ledger
	orders    chan order
	stopped   chan struct{}
}

// order is a payment, and where to say what became of it.
type order struct {
	xrpltest.Payment
	done chan<- applied
}

type applied struct {
	hash   string
	ledger xrpltest.Ledger
	err    error
}

var errStopped = errors.New("the sandbox is stopping")

func newChain(config xrpltest.GeneratorConfig, server *xrpltest.Server) *chain {
	config.Start = time.Now()
	generator := xrpltest.NewGenerator(config)
	return &chain{generator: generator, server: server, interval: config.Interval, last: generator.Next(), orders: make(chan order), stopped: make(chan struct{})}
}

func (c *chain) run(ctx context.Context) {
	defer close(c.stopped)
	c.server.Add(c.last)
	ticker := time.NewTicker(c.interval)
	defer ticker.Stop()
	var open []func()
	for {
		select {
		case <-ctx.Done():
			return
		case o := <-c.orders:
			if hash, err := c.generator.Pay(o.Payment); err != nil {
				o.done <- applied{err: err}
			} else {
				open = append(open, func() { o.done <- applied{hash: hash, ledger: c.last} })
			}
		case <-ticker.C:
			for range min(max(time.Since(c.last.CloseTime())/c.interval, 1), catchUp) {
				c.last = c.generator.Next()
				c.server.Add(c.last)
				c.server.Forget(c.last.Index() - uint64(keptFor/c.interval))
				for _, tell := range open {
					tell()
				}
				open = nil
			}
		}
	}
}

// pay returns once the payment's ledger has closed.
func (c *chain) pay(p xrpltest.Payment) applied {
	done := make(chan applied, 1)
	for orders := c.orders; ; {
		select {
		case orders <- order{p, done}:
			orders = nil
		case a := <-done:
			return a
		case <-c.stopped:
			return applied{err: errStopped}
		}
	}
}
