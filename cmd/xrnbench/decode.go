package main

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"regexp"
	"runtime"
	"strconv"
	"time"

	"github.com/xrnotifyd/xrnotify/classifiers/activity"
	"github.com/xrnotifyd/xrnotify/classifiers/balances"
	"github.com/xrnotifyd/xrnotify/classifiers/deposits"
	"github.com/xrnotifyd/xrnotify/classifiers/statements"
	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
	"github.com/xrnotifyd/xrnotify/sinks/webhook"
	"github.com/xrnotifyd/xrnotify/sources/xrpl"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// decode has its kinds of work take turns on one core.
func (b *bench) decode() *table {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	classifier := xrplevents.New()
	classify := func(text []byte) { classifyLedger(classifier, text) }
	texts := each(b.ledgers.originals, func(l xrpltest.Ledger) []byte { return l.JSON(2) })
	binaries := each(b.ledgers.originals, func(l xrpltest.Ledger) []byte { return l.Binary(2) })
	// As in the first release's benchmark: by the clock, and each side collects its own garbage.
	timed := func(texts [][]byte, work func([]byte)) time.Duration {
		runtime.GC()
		start := time.Now()
		for range b.count(10) {
			for _, text := range texts {
				work(text)
			}
		}
		return time.Since(start) / time.Duration(b.count(10)*len(texts))
	}
	var standard, fromJSON, fromBinary, released []time.Duration
	for range max(3, b.count(25)) {
		standard = append(standard, timed(texts, func(text []byte) { check(json.Unmarshal(text, new(any))) }))
		fromJSON, fromBinary = append(fromJSON, timed(texts, classify)), append(fromBinary, timed(binaries, classify))
		released = append(released, b.releasedDecode())
	}
	// Turn by turn, since a shared machine drifts.
	over := func(times, others []time.Duration) string {
		var ratios []float64
		for turn, other := range others {
			if other == 0 {
				return ""
			}
			ratios = append(ratios, float64(times[turn])/float64(other))
		}
		return ratio(median(ratios), 1)
	}
	t := newTable("Work", "Bytes", "Share of the JSON's", "Time", "Over JSON", "Over the first release")
	row := func(work string, texts [][]byte, times []time.Duration) {
		bytes := 0.0
		for _, text := range texts {
			bytes += float64(len(text)) / float64(len(texts))
		}
		t.row(work, whole(bytes), ratio(bytes, b.ledgers.bytes), micros(median(times)), over(times, fromJSON), over(times, released))
	}
	row("Decode, hash and classify binary", binaries, fromBinary)
	row("Decode and classify JSON", texts, fromJSON)
	if b.BaselineBench != "" {
		row("The same in the first release", texts, released)
	}
	row("`encoding/json` into `any`, and nothing else", texts, standard)
	return t
}

// releasedDecode returns the time of a ledger in the first release's benchmark, or 0.
func (b *bench) releasedDecode() time.Duration {
	if b.BaselineBench == "" {
		return 0
	}
	args := append([]string{"--only", "decode", "--daemon", b.Daemon, "--scale", fmt.Sprint(b.Scale / 10)}, b.Files...)
	printed := must(exec.CommandContext(b.ctx, b.BaselineBench, args...).Output())
	match := regexp.MustCompile(`([\d.]+) ms a ledger`).FindSubmatch(printed)
	if match == nil {
		check(fmt.Errorf("%s printed no time for a ledger: %q", b.BaselineBench, printed))
	}
	return time.Duration(must(strconv.ParseFloat(string(match[1]), 64)) * float64(time.Millisecond))
}

// classifiers runs two pipelines in this process, since the daemon always has every
// classifier. They take turns, a few ledgers at a time, with one webhook for "*".
func (b *bench) classifiers() *table {
	older := func() []pipeline.Classifier { return []pipeline.Classifier{xrplevents.New(), balances.New()} }
	names := []string{"The 23 types and `balance.changed`", "Those, and all the others with nobody subscribed"}
	var hosts []*host
	for _, classifiers := range [][]pipeline.Classifier{older(), append(older(), deposits.New(), statements.New(), activity.New())} {
		h := b.startHost(classifiers)
		defer h.close()
		h.deliver(b.count(1000))
		hosts = append(hosts, h)
	}
	var costs [2][]time.Duration
	var ratios []float64
	before := each(hosts, func(h *host) int64 { return h.db.held() })
	events := hosts[0].chain.events
	for turn := range 1 + b.count(40) {
		for _, i := range []int{turn % 2, 1 - turn%2} {
			costs[i] = append(costs[i], hosts[i].deliver(750))
		}
		ratios = append(ratios, float64(costs[1][turn])/float64(costs[0][turn]))
	}
	t := newTable("Classifiers", "Processor time for each delivery", "More, turn by turn", "Bytes stored for each")
	for i, more := range []string{"", fmt.Sprintf("%+.1f%%", 100*(median(ratios)-1))} {
		t.row(names[i], micros(median(costs[i])), more, whole((hosts[i].db.held()-before[i])/int64(hosts[i].chain.events-events)))
	}
	return t
}

// host is a pipeline in this process.
type host struct {
	*bench
	chain  *chain
	db     database
	client *pipeline.Client
	close  func()
}

func (b *bench) startHost(classifiers []pipeline.Classifier) *host {
	h := &host{bench: b, chain: b.ledgers.chain(b.ours().server), db: b.makeDatabase(onSQLite)}
	p := must(pipeline.New(
		pipeline.WithStore(sqlite.File(h.db.address)), pipeline.WithClassifier(classifiers...), pipeline.WithLogger(silent),
		pipeline.WithSource(must(xrpl.New(xrpl.Config{URLs: []string{h.chain.URL()}, FromLedger: firstLedger, Logger: silent}))),
		pipeline.WithSink("webhook", must(webhook.New(webhook.Config{AllowPrivateTargets: true}))),
		pipeline.Subscribe("all", pipeline.Subscription{
			Match: pipeline.Match{Types: []string{"*"}}, Endpoint: pipeline.Endpoint{URL: b.receiver.url, Secret: secret}, MaxInFlight: inFlight,
		}),
	))
	stop := b.inBackground(p.Run)
	h.client, h.close = p.Operator(), func() {
		stop()
		h.chain.Close()
		h.db.drop()
	}
	b.await(func() bool {
		status, err := h.client.Status(b.ctx)
		return err == nil && status.Checkpoint.LedgerIndex == firstLedger
	})
	return h
}

// deliver returns the processor time that each of so many more events takes.
func (h *host) deliver(events int) time.Duration {
	before := h.chain.events
	made := h.chain.upTo(before + events)
	h.chain.prepare(h.Forms[0], made...)
	used := self.meter()
	h.chain.announce(made...)
	h.await(func() bool {
		return must(h.client.Stats(h.ctx, pipeline.StatsQuery{})).Delivered == int64(h.chain.events)
	})
	return used() / time.Duration(h.chain.events-before)
}
