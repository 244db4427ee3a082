package dashboard

import (
	"fmt"
	"slices"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/doubt"
)

// period is a span that the chart can show, in bars of one step each.
type period struct {
	Name         string
	length, step time.Duration
	layout       string
}

const day = 24 * time.Hour

var periods = []period{
	{"15m", 15 * time.Minute, time.Minute, "15:04"},
	{"1h", time.Hour, time.Minute, "15:04"},
	{"24h", day, 30 * time.Minute, "15:04"},
	{"7d", 7 * day, 3 * time.Hour, "Jan 2 15:04"},
	{"30d", 30 * day, 12 * time.Hour, "Jan 2 15:04"},
}

const defaultPeriod = 1 // an hour says most about now

// traffic is the figures and the chart of one period.
type traffic struct {
	pipeline.Stats
	SubscriptionID string
	Period         period
	Periods        []period
	Bars           []bar
	// Top is the count at the top of the chart, and Half that in its middle.
	Top, Half int64
	Ticks     []string
}

// bar is measured in percent of the chart, so that it fits any width.
type bar struct {
	pipeline.Counts
	Start    string
	X, Width float64
	Segments []segment
}

type segment struct {
	Status    pipeline.DeliveryStatus
	Y, Height float64
}

func (v *visit) traffic(subscriptionID string) (*traffic, error) {
	name := v.queried().Get("period")
	i := slices.IndexFunc(periods, func(p period) bool { return p.Name == name })
	if i < 0 {
		if i = defaultPeriod; name != "" {
			doubt.Warn(v.ctx, "period", "is not one of those offered, so %s is shown", periods[i].Name)
		}
	}
	stats, err := v.client.Stats(v.ctx, pipeline.StatsQuery{SubscriptionID: subscriptionID, Period: periods[i].length})
	if err != nil {
		return nil, err
	}
	t := &traffic{Stats: stats, SubscriptionID: subscriptionID, Period: periods[i], Periods: periods}
	t.draw(time.Now())
	return t, nil
}

// SuccessRate is the API's: delivered of all, those still waiting included. It
// is rounded down, so that 100% means all.
func (t *traffic) SuccessRate() string {
	if t.Total == 0 {
		return "–"
	}
	permille := t.Delivered * 1000 / t.Total
	return fmt.Sprintf("%d.%d%%", permille/10, permille%10)
}

func (t *traffic) draw(now time.Time) {
	p := t.Period
	first := now.UTC().Add(-p.length).Truncate(p.step)
	t.Bars = make([]bar, p.length/p.step+1)
	var most int64
	for _, bucket := range t.Buckets {
		// The database's clock may differ a little from ours.
		b := &t.Bars[min(max(int(bucket.Start.Sub(first)/p.step), 0), len(t.Bars)-1)]
		b.Total, b.Delivered, b.Failed, b.Pending = b.Total+bucket.Total, b.Delivered+bucket.Delivered, b.Failed+bucket.Failed, b.Pending+bucket.Pending
		most = max(most, b.Total)
	}
	t.Top = roundTop(most)
	t.Half = t.Top / 2
	slot := 100 / float64(len(t.Bars))
	for i := range t.Bars {
		b := &t.Bars[i]
		b.Start, b.X, b.Width = first.Add(time.Duration(i)*p.step).Format(p.layout), (float64(i)+0.14)*slot, 0.72*slot
		b.stack(pipeline.StatusFailed, b.Failed, t.Top)
		b.stack(pipeline.StatusPending, b.Pending, t.Top)
		b.stack(pipeline.StatusDelivered, b.Delivered, t.Top)
	}
	t.Ticks = []string{t.Bars[0].Start, t.Bars[len(t.Bars)/2].Start, "now"}
}

func (b *bar) stack(status pipeline.DeliveryStatus, n, top int64) {
	if n <= 0 {
		return
	}
	base := 100.0
	if len(b.Segments) > 0 {
		base = b.Segments[len(b.Segments)-1].Y
	}
	// One failure among thousands must still be seen.
	height := min(max(100*float64(n)/float64(top), 1), base)
	b.Segments = append(b.Segments, segment{status, base - height, height})
}

// roundTop returns a round, even number that is at least n.
func roundTop(n int64) int64 {
	for scale := int64(1); ; scale *= 10 {
		for _, m := range []int64{2, 4, 6, 8, 10} {
			if m*scale >= n {
				return m * scale
			}
		}
	}
}
