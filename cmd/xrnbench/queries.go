package main

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"
)

// queries times the API on a small and a large database, both filled by real
// deliveries. The filters aim at the oldest rows, or at none, which is the worst
// for a list that is newest first.
func (b *bench) queries() *table {
	t := newTable("Database", "Deliveries", "Fastest", "Slowest", "Against the smaller, at worst", "Slowest request")
	for _, s := range b.stores() {
		b.queriesOn(s, t)
	}
	return t
}

func (b *bench) queriesOn(s store, t *table) {
	const webhooks = 10
	d := b.startDaemon(s, b.ours())
	defer d.close()
	hook := d.subscribeMany(webhooks)[0]
	idle := d.subscribe(b.receiver.url, `"is_active": false`)
	// One old delivery stays waiting behind all the others: its webhook is too slow for it.
	held := d.subscribe(b.receiver.url, `"rate_limit": 0.001`)
	d.chain.Add(d.chain.upTo(1)...)
	b.await(func() bool { return d.stats().Delivered > d.chain.events*webhooks })
	d.call(http.MethodPatch, "/v1/webhooks/"+held, `{"is_active": false}`, nil)
	var oldest struct {
		Data []struct {
			ID      string
			EventID string `json:"event_id"`
		}
	}
	d.call(http.MethodGet, "/v1/deliveries", "", &oldest)
	early, event := time.Now().UTC().Format(time.RFC3339Nano), b.ledgers.found[0][0]
	paths := [][2]string{
		{"deliveries", "/v1/deliveries"},
		{"deliveries by webhook_id", "/v1/deliveries?webhook_id=" + hook},
		{"deliveries by webhook_id, none", "/v1/deliveries?webhook_id=" + idle},
		{"deliveries by event_type", "/v1/deliveries?event_type=" + event.Type},
		{"deliveries by event_type, none", "/v1/deliveries?event_type=balance.changed"},
		{"deliveries by status", "/v1/deliveries?status=delivered"},
		{"deliveries by status, none", "/v1/deliveries?status=failed"},
		{"deliveries by since", "/v1/deliveries?since=" + early},
		{"deliveries by until", "/v1/deliveries?until=" + early},
		{"deliveries by event_id", "/v1/deliveries?event_id=" + url.QueryEscape(oldest.Data[0].EventID)},
		{"deliveries by webhook_id and event_type", "/v1/deliveries?event_type=" + event.Type + "&webhook_id=" + hook},
		{"deliveries by webhook_id and event_type, none", "/v1/deliveries?event_type=balance.changed&webhook_id=" + hook},
		{"deliveries by status, pending", "/v1/deliveries?status=pending"},
		{"delivery detail", "/v1/deliveries/" + oldest.Data[0].ID},
		{"stats", "/v1/deliveries/stats?period=30d"},
		{"stats by webhook_id", "/v1/deliveries/stats?webhook_id=" + hook},
		{"events", "/v1/events"},
		{"events by event_type", "/v1/events?event_type=" + event.Type},
		{"events by account", "/v1/events?account=" + event.Accounts[0]},
		{"events by until", "/v1/events?until=2025-01-01T00:00:10Z"},
		{"events by ledger_max", fmt.Sprint("/v1/events?ledger_max=", firstLedger+1)},
		{"events by ledger_min", fmt.Sprint("/v1/events?ledger_min=", firstLedger)},
		{"events by event_type, unmatched", "/v1/events?event_type=balance.changed"},
		{"status", "/v1/status"},
	}
	var smaller []time.Duration
	for _, volume := range []int{15_000, 150_000} {
		d.deliver(b.count(volume)/webhooks, webhooks)
		b.sleep(b.span(time.Second))
		var times []time.Duration
		worst := 0.0
		for n, path := range paths {
			samples := make([]time.Duration, 21)
			for i := range samples {
				start := time.Now()
				d.call(http.MethodGet, path[1], "", nil)
				samples[i] = time.Since(start)
			}
			if times = append(times, median(samples)); smaller != nil {
				worst = max(worst, float64(times[n])/float64(smaller[n]))
				progress("%-10s %-45s %6.2f ms, then %6.2f ms", s, path[0], ms(smaller[n]), ms(times[n]))
			}
		}
		slowest := slices.Max(times)
		t.row(string(s), whole(d.stats().Total), millis(slices.Min(times)), millis(slowest), ratio(worst, 1), paths[slices.Index(times, slowest)][0])
		smaller = times
	}
}
