package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// ledgersADay is mainnet's pace.
const ledgersADay = 22_000

func (b *bench) disk() *table {
	t := newTable("Database", "What is stored", "Bytes for each event", "A day of mainnet", "Over the baseline's")
	row := func(s store, what string, bytes, baseline float64) {
		t.row(string(s), what, whole(bytes), fmt.Sprintf("%.2f GB", bytes*b.ledgers.events*ledgersADay/1e9), ratio(bytes, baseline))
	}
	for _, s := range b.stores() {
		var baseline float64
		if b.Baseline != "" {
			baseline = b.growth(s, b.withBaseline()[0], 0, 15_000)
			row(s, "Baseline: no webhook matches", baseline, 0)
		}
		row(s, "No webhook matches", b.growth(s, b.ours(), 0, 15_000), baseline)
		// An event takes its own bytes and those of each delivery: two runs with
		// different numbers of webhooks tell them apart.
		one, five := b.growth(s, b.ours(), 1, 8_000, "--unmatched-retention", "0"), b.growth(s, b.ours(), 5, 4_000, "--unmatched-retention", "0")
		row(s, "One webhook for everything", one, 0)
		row(s, "Each further such webhook", (five-one)/4, 0)
	}
	return t
}

// growth returns the bytes that an event of the 23 types adds to the database,
// with its deliveries and with its share of the other events.
func (b *bench) growth(s store, who sender, webhooks, events int, args ...string) float64 {
	d := b.startDaemon(s, who, args...)
	defer d.close()
	d.subscribeMany(webhooks)
	add := func(events int) (held int64) {
		if events += d.chain.events; webhooks == 0 {
			d.store(d.chain.upTo(events)...)
		} else {
			d.deliver(events, webhooks)
		}
		// A search first indexes what is left, so the size does not depend on how far that had come.
		d.call(http.MethodGet, "/v1/events?limit=1&account="+xrpltest.Address("nobody"), "", new(json.RawMessage))
		return d.db.held()
	}
	size := add(b.count(events / 5))
	before := d.chain.events
	return float64(add(b.count(events))-size) / float64(d.chain.events-before)
}

// retention keeps up a steady load for several times the retention, on both
// databases at once.
func (b *bench) retention() *table {
	const eventsASecond, samples = 1000, 6
	keep, run := b.span(4*time.Second), b.span(24*time.Second)
	var daemons []*daemon
	for _, s := range b.stores() {
		d := b.startDaemon(s, b.ours(), "--retention", keep.String(), "--unmatched-retention", (keep / 2).String())
		defer d.close()
		d.subscribeMany(1)
		daemons = append(daemons, d)
	}
	t := newTable(append([]string{"After"}, each(b.stores(), func(s store) string { return string(s) })...)...)
	start := time.Now()
	for sample := range samples {
		until := run * time.Duration(sample+1) / samples
		for time.Since(start) < until {
			for _, d := range daemons {
				d.chain.Add(d.chain.upTo(int(time.Since(start).Seconds() * eventsASecond))...)
			}
			b.sleep(20 * time.Millisecond)
		}
		t.row(append([]string{until.String()}, each(daemons, func(d *daemon) string { return megabytes(d.db.size()) })...)...)
	}
	return t
}
