package main

import (
	"fmt"
	"net/http"
	"net/url"
	"time"
)

// queries times the API on a small and a large database, both filled by real
// deliveries. The filters aim at the oldest rows, or at none, which is the worst
// for a list that is newest first.
func (b *bench) queries(s store) {
	const webhooks = 10
	d := b.startDaemon(s)
	defer d.close()
	hook := d.subscribeMany(webhooks)[0]
	idle := d.subscribe(b.receiver.url, `"is_active": false`)
	d.deliver(1, webhooks)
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
		{"  webhook_id", "/v1/deliveries?webhook_id=" + hook},
		{"  webhook_id, none", "/v1/deliveries?webhook_id=" + idle},
		{"  event_type", "/v1/deliveries?event_type=" + event.Type},
		{"  event_type, none", "/v1/deliveries?event_type=balance.changed"},
		{"  status", "/v1/deliveries?status=delivered"},
		{"  status, none", "/v1/deliveries?status=failed"},
		{"  since", "/v1/deliveries?since=" + early},
		{"  until", "/v1/deliveries?until=" + early},
		{"  event_id", "/v1/deliveries?event_id=" + url.QueryEscape(oldest.Data[0].EventID)},
		{"  webhook_id and event_type", "/v1/deliveries?event_type=" + event.Type + "&webhook_id=" + hook},
		{"  webhook_id and event_type, none", "/v1/deliveries?event_type=balance.changed&webhook_id=" + hook},
		{"delivery detail", "/v1/deliveries/" + oldest.Data[0].ID},
		{"stats", "/v1/deliveries/stats?period=30d"},
		{"  webhook_id", "/v1/deliveries/stats?webhook_id=" + hook},
		{"events", "/v1/events"},
		{"  event_type", "/v1/events?event_type=" + event.Type},
		{"  account", "/v1/events?account=" + event.Accounts[0]},
		{"  until", "/v1/events?until=2025-01-01T00:00:10Z"},
		{"  ledger_max", fmt.Sprint("/v1/events?ledger_max=", firstLedger)},
		{"  ledger_min", fmt.Sprint("/v1/events?ledger_min=", firstLedger)},
		{"status", "/v1/status"},
	}
	var times [2][]time.Duration
	var sizes, deliveries [2]int64
	for i, volume := range []int{200_000, 2_000_000} {
		d.deliver(b.count(volume)/webhooks, webhooks)
		sizes[i], deliveries[i] = d.size(), int64(d.stats().Total)
		b.sleep(b.span(3 * time.Second))
		for _, path := range paths {
			samples := make([]time.Duration, 41)
			for n := range samples {
				start := time.Now()
				d.call(http.MethodGet, path[1], "", nil)
				samples[n] = time.Since(start)
			}
			times[i] = append(times[i], percentile(samples, 50))
		}
	}
	fmt.Printf("  %-36s %10d %10d deliveries\n", s, deliveries[0], deliveries[1])
	for n, path := range paths {
		fmt.Printf("  %-36s %7.2f ms %7.2f ms  %.1f×\n", path[0], ms(times[0][n]), ms(times[1][n]), float64(times[1][n])/float64(times[0][n]))
	}
	// Growth for each event is its own bytes plus those of each of its deliveries:
	// two runs with different numbers of webhooks tell them apart.
	withTen, withOne := float64(sizes[1]-sizes[0])/float64(deliveries[1]-deliveries[0])*webhooks, b.growth(s, "24h")
	perDelivery := (withTen - withOne) / (webhooks - 1)
	fmt.Printf("  bytes stored: %.0f a delivery with its attempt; %.0f an event, or %.0f with the unmatched events of its ledger\n",
		perDelivery, b.growth(s, "0")-perDelivery, withOne-perDelivery)
}

// growth returns the bytes that an event with one delivery adds to the database.
func (b *bench) growth(s store, unmatchedRetention string) float64 {
	d := b.startDaemon(s, "--unmatched-retention", unmatchedRetention)
	defer d.close()
	d.subscribeMany(1)
	d.deliver(b.count(30_000), 1)
	size, events := d.size(), d.chain.events
	d.deliver(events+b.count(150_000), 1)
	return float64(d.size()-size) / float64(d.chain.events-events)
}
