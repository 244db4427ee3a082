package pipeline

import (
	"cmp"
	"context"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// StatsQuery selects the deliveries to count.
type StatsQuery struct {
	// SubscriptionID is empty for all of the tenant's.
	SubscriptionID string
	// Period is how far back they were created: 24 hours if zero, and at most 30
	// days. Its start is rounded down to the minute, or beyond 24 hours to the hour.
	Period time.Duration
}

// Stats counts deliveries by what has become of them. The counts outlive the
// deliveries themselves.
type Stats struct {
	Counts
	// MeanLatency is the mean duration of the successful attempts.
	MeanLatency time.Duration
	// Buckets divides the counts by time of creation, oldest first, into spans
	// of BucketSize. Empty ones are left out.
	Buckets    []StatsBucket
	BucketSize time.Duration
}

// Counts is a number of deliveries. Pending includes those that are retrying.
type Counts struct{ Total, Delivered, Failed, Pending int64 }

// StatsBucket counts the deliveries created in one span of time.
type StatsBucket struct {
	Start time.Time
	Counts
}

func (c *Counts) add(t model.Tally) {
	c.Total, c.Delivered, c.Failed = c.Total+t.Total, c.Delivered+t.Delivered, c.Failed+t.Failed
	c.Pending = c.Total - c.Delivered - c.Failed
}

// Stats needs [ScopeDeliveriesRead].
func (c *Client) Stats(ctx context.Context, q StatsQuery) (Stats, error) {
	if err := c.need(ScopeDeliveriesRead); err != nil {
		return Stats{}, err
	}
	const day = 24 * time.Hour
	period, stats := cmp.Or(q.Period, day), Stats{BucketSize: time.Minute}
	if period < 0 || period > 30*day {
		return Stats{}, model.Invalid("period", "can be at most 30 days")
	}
	if period > day {
		stats.BucketSize = time.Hour
	}
	tallies, err := c.e.Manage.Tallies(ctx, c.who.Tenant, q.SubscriptionID, period, stats.BucketSize)
	var latencyMS int64
	stats.Buckets = make([]StatsBucket, len(tallies))
	for i, t := range tallies {
		stats.add(t)
		stats.Buckets[i].Start = t.Start
		stats.Buckets[i].add(t)
		latencyMS += t.LatencyMS
	}
	if stats.Delivered > 0 {
		stats.MeanLatency = time.Duration(float64(latencyMS) / float64(stats.Delivered) * float64(time.Millisecond))
	}
	return stats, err
}
