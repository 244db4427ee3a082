package main

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// throughput takes the yardstick before and after each round, since a shared
// machine drifts.
func (b *bench) throughput(s store) {
	for _, webhooks := range b.Webhooks {
		var ratios, rates, yardsticks, memory []float64
		before := b.yardstick()
		for range b.Rounds {
			rate, peak := b.deliveryRate(s, webhooks)
			after := b.yardstick()
			yardstick := (before + after) / 2
			ratios, rates, yardsticks, memory = append(ratios, rate/yardstick), append(rates, rate), append(yardsticks, yardstick), append(memory, peak)
			before = after
		}
		fmt.Printf("  %-10s %2d webhooks: %.2f of the yardstick (%.2f to %.2f); %.0f deliveries a second against %.0f; peak memory %.0f MB\n",
			s, webhooks, percentile(ratios, 50), slices.Min(ratios), slices.Max(ratios), percentile(rates, 50), percentile(yardsticks, 50), slices.Max(memory))
	}
}

func (b *bench) deliveryRate(s store, webhooks int) (perSecond, peakMemory float64) {
	d := b.startDaemon(s)
	defer d.close()
	d.subscribeMany(webhooks)
	if b.Profiles != "" {
		defer d.profile(fmt.Sprintf("%s-%d.prof", s, webhooks))()
	}
	took := d.deliver(b.count(max(150_000, 30_000*webhooks))/webhooks, webhooks)
	return float64(d.chain.events*webhooks) / took.Seconds(), d.peakMemory()
}

// profile starts a CPU profile of five seconds, and returns a function that saves it.
func (d *daemon) profile(name string) (save func()) {
	var profile []byte
	failed := make(chan error, 1)
	go func() {
		answer, err := http.Get(d.metricsURL + "/debug/pprof/profile?seconds=5")
		if err == nil {
			defer answer.Body.Close()
			profile, err = io.ReadAll(answer.Body)
		}
		failed <- err
	}()
	return func() {
		check(<-failed)
		check(os.WriteFile(filepath.Join(d.Profiles, name), profile, 0o600))
	}
}

func (b *bench) decode() {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	classifier := xrplevents.New()
	var texts [][]byte
	for _, l := range b.ledgers.originals {
		texts = append(texts, l.JSON(2))
	}
	// Each side collects its own garbage.
	timed := func(work func([]byte)) time.Duration {
		runtime.GC()
		start := time.Now()
		for range b.count(100) {
			for _, text := range texts {
				work(text)
			}
		}
		return time.Since(start) / time.Duration(b.count(100)*len(texts))
	}
	var ours []time.Duration
	var ratios []float64
	for range 5 {
		standard := timed(func(text []byte) { check(json.Unmarshal(text, new(any))) })
		took := timed(func(text []byte) { classifyLedger(classifier, text) })
		ours, ratios = append(ours, took), append(ratios, float64(took)/float64(standard))
	}
	fmt.Printf("  decode and classify: %.2f of the time of encoding/json into any; %.2f ms a ledger\n", percentile(ratios, 50), ms(percentile(ours, 50)))
}

// latency starts its clock when the server is handed a ledger, so it includes
// the announcement and the request that come before the ledger is received.
func (b *bench) latency(s store) {
	var first atomic.Pointer[time.Time]
	receiver := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { first.CompareAndSwap(nil, new(time.Now())) }))
	defer receiver.Close()
	d := b.startDaemon(s)
	defer d.close()
	d.subscribe(receiver.URL, `"max_in_flight": 16`)

	generator := xrpltest.NewGenerator(xrpltest.GeneratorConfig{FirstIndex: firstLedger, Transactions: 100})
	var samples []time.Duration
	for i := range 1 + b.count(300) {
		l := generator.Next()
		first.Store(nil)
		start := time.Now()
		d.chain.Add(l)
		b.sleep(40 * time.Millisecond)
		b.await(func() bool {
			s := d.stats()
			return first.Load() != nil && s.Delivered == s.Total
		})
		if i > 0 { // the first includes connecting
			samples = append(samples, first.Load().Sub(start))
		}
	}
	fmt.Printf("  %-10s a generated ledger of 100 transactions to its first POST: p50 %.1f ms, p99 %.1f ms\n", s, ms(percentile(samples, 50)), ms(percentile(samples, 99)))
}

// routing compares runs that deliver the same events, one webhook for each,
// beside few or many webhooks that watch other accounts.
func (b *bench) routing() {
	var accounts []string
	for _, events := range b.ledgers.found {
		for _, e := range events {
			accounts = append(accounts, e.Accounts...)
		}
	}
	watching := func(accounts []string) string {
		return `"max_in_flight": 64, "account_filters": ["` + strings.Join(accounts, `","`) + `"]`
	}
	var costs [2]time.Duration
	for i, webhooks := range []int{10, max(10, b.count(10_000))} {
		func() {
			d := b.startDaemon(onSQLite)
			defer d.close()
			d.subscribe(b.receiver.url, watching(accounts))
			for w := 1; w < webhooks; w++ {
				others := make([]string, 100)
				for a := range others {
					others[a] = xrpltest.Address(fmt.Sprint(w, "/", a))
				}
				d.subscribe(b.receiver.url, watching(others))
			}
			costs[i] = d.deliver(b.count(100_000), 1) / time.Duration(d.chain.events)
			fmt.Printf("  %5d webhooks of 100 accounts: %.0f µs an event, ledger to recorded delivery; peak memory %.0f MB\n", webhooks, 1000*ms(costs[i]), d.peakMemory())
		}()
	}
	fmt.Printf("  ratio: %.2f\n", float64(costs[1])/float64(costs[0]))
}
