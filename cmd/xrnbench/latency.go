package main

import (
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// stopwatch is a receiver that notes when the first request comes.
type stopwatch struct {
	*httptest.Server
	first atomic.Pointer[time.Time]
}

func newStopwatch() *stopwatch {
	w := &stopwatch{}
	w.Server = httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { w.first.CompareAndSwap(nil, new(time.Now())) }))
	return w
}

// firstPost starts its clock when the ledger is announced, so it includes the
// request that comes before the ledger is received. It returns with the daemon at rest.
func (w *stopwatch) firstPost(d *daemon, l xrpltest.Ledger) time.Duration {
	d.chain.prepare(d.form, l)
	w.first.Store(nil)
	start := time.Now()
	d.chain.announce(l)
	d.sleep(30 * time.Millisecond)
	d.await(func() bool {
		if w.first.Load() == nil {
			return false
		}
		s := d.stats()
		return s.Delivered == s.Total
	})
	return w.first.Load().Sub(start)
}

// latency has the senders take turns, a ledger at a time.
func (b *bench) latency() *table {
	t := newTable("Database", "Sender", "p50", "p99", "p50 over the baseline's")
	w := newStopwatch()
	defer w.Close()
	for _, s := range b.stores() {
		func() {
			var daemons []*daemon
			ledgers := b.count(100)
			for _, who := range b.senders() {
				d := b.startDaemon(s, who)
				defer d.close()
				d.subscribe(w.URL, `"max_in_flight": 16`)
				w.firstPost(d, d.chain.generator.Next()) // it includes connecting
				defer d.profile("latency", time.Duration(ledgers*len(b.senders()))*40*time.Millisecond)()
				daemons = append(daemons, d)
			}
			samples := make([][]time.Duration, len(daemons))
			for range ledgers {
				for i, d := range daemons {
					samples[i] = append(samples[i], w.firstPost(d, d.chain.generator.Next()))
				}
			}
			var baseline time.Duration
			for i, d := range daemons {
				t.row(string(s), d.String(), millis(median(samples[i])), millis(percentile(samples[i], 99)), ratio(median(samples[i]), baseline))
				if d.sender.name == baselineName {
					baseline = median(samples[i])
				}
			}
		}()
	}
	return t
}
