package main

import (
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

var (
	wallet = xrpltest.Address("wallet")
	silent = slog.New(slog.DiscardHandler)
)

// deposit closes a generated ledger with a payment to the wallet.
func (c *chain) deposit() xrpltest.Ledger {
	must(c.generator.Pay(xrpltest.Payment{From: xrpltest.Address("payer"), To: wallet, Amount: "1000000"}))
	return c.generator.Next()
}

func (b *bench) follow() *table {
	t := newTable("`--follow`", "Bytes for each ledger", "A day", "Share", "A deposit's POST: p50", "Slowest")
	var all float64
	for _, mode := range []xrpl.Follow{xrpl.FollowLedgers, xrpl.FollowAccounts} {
		bytes, times := b.followingBytes(mode), b.depositTimes(mode)
		all = max(all, bytes)
		t.row("`"+string(mode)+"`", whole(bytes), megabytes(int64(bytes*ledgersADay)), fmt.Sprintf("%.2f%%", 100*bytes/all), millis(median(times)), millis(percentile(times, 99)))
	}
	return t
}

// checkpoints is a feed that keeps nothing but how far it is.
type checkpoints struct{ reached atomic.Uint64 }

func (c *checkpoints) Report(pipeline.SourceStatus) {}

func (c *checkpoints) Emit(_ context.Context, batches ...pipeline.Batch) error {
	for _, batch := range batches {
		c.reached.Store(max(c.reached.Load(), batch.Checkpoint.LedgerIndex))
	}
	return nil
}

// followingBytes counts the bytes on the server's sockets, both ways, for a wallet
// that is in the last of a thousand ledgers. It runs the source alone, with a fast
// clock: two ledgers close between its searches, as on the network.
func (b *bench) followingBytes(mode xrpl.Follow) (perLedger float64) {
	c := b.ledgers.chain(b.ours().server)
	defer c.Close()
	config, feed := xrpl.Config{URLs: []string{c.URL()}, FromLedger: firstLedger, Follow: mode, Logger: silent}, &checkpoints{}
	if mode == xrpl.FollowAccounts {
		config.QuietAfter = 10 * time.Millisecond
	}
	source := must(xrpl.New(config))
	defer b.inBackground(func(ctx context.Context) error {
		if mode == xrpl.FollowAccounts {
			return source.ReadAccounts(ctx, []string{wallet}, pipeline.Checkpoint{}, feed)
		}
		return source.Read(ctx, pipeline.Checkpoint{}, feed)
	})()
	b.await(func() bool { return feed.reached.Load() == firstLedger })
	before, pairs := c.Bytes(), b.count(500)
	for pair := range pairs {
		first, second := c.repeat(), c.repeat
		if pair == pairs-1 {
			second = c.deposit
		}
		c.Add(first, second())
		for feed.reached.Load() <= first.Index() {
			b.sleep(100 * time.Microsecond)
		}
	}
	return float64(c.Bytes()-before) / float64(2*pairs)
}

// depositTimes is latency for a wallet, after two ledgers that do not concern it.
func (b *bench) depositTimes(mode xrpl.Follow) (times []time.Duration) {
	w := newStopwatch()
	defer w.Close()
	d := b.startDaemon(b.stores()[0], b.ours(), "--follow", string(mode))
	defer d.close()
	d.subscribeTo("deposit.received", w.URL, fmt.Sprintf(`"account_filters": [%q]`, wallet))
	for range 1 + b.count(20) {
		d.chain.Add(d.chain.repeat(), d.chain.repeat())
		b.sleep(30 * time.Millisecond)
		times = append(times, w.firstPost(d, d.chain.deposit()))
	}
	return times[1:] // the first includes connecting
}

// inBackground runs work that should go on until it is stopped.
func (b *bench) inBackground(work func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(b.ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := work(ctx); ctx.Err() == nil {
			b.abort(fmt.Errorf("a part of the benchmark stopped early: %w", err))
		}
	}()
	return func() {
		cancel()
		<-done
	}
}
