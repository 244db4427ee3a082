package metrics

import (
	"cmp"
	"context"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// statusTimeout is within Prometheus's own 10 seconds, so that a database that
// hangs shows as one that is down, and not as a lost scrape.
const statusTimeout = 5 * time.Second

var sourceStates = []pipeline.SourceState{
	pipeline.SourceConnecting, pipeline.SourceCatchingUp, pipeline.SourceFollowing, pipeline.SourceStuck,
	pipeline.SourceFinished, pipeline.SourceStandby, pipeline.SourceNone,
}

// state collects the gauges, from one reading of the database.
type state struct {
	operator                                                                  *pipeline.Client
	up, source, verified, ledger, lag, backlog, oldest, unrouted, quarantined *prometheus.Desc
}

func newState(p *pipeline.Pipeline) *state {
	desc := func(name, help string, labels ...string) *prometheus.Desc {
		return prometheus.NewDesc(name, help, labels, nil)
	}
	return &state{
		operator:    p.Operator(),
		up:          desc("xrnotify_database_up", "1 if the database answered this scrape. At 0 the other gauges are absent."),
		source:      desc("xrnotify_source_state", "1 for the state that the source is in.", "state"),
		verified:    desc("xrnotify_source_verified", "1 for how the last ledger stored was checked.", "verified"),
		ledger:      desc("xrnotify_ledger_index", "The last ledger stored, or 0."),
		lag:         desc("xrnotify_ledger_lag_seconds", "Time since the last ledger stored closed. Absent while that is unknown."),
		backlog:     desc("xrnotify_backlog_deliveries", "Deliveries that are pending or retrying."),
		oldest:      desc("xrnotify_backlog_oldest_age_seconds", "Age of the oldest waiting delivery, or 0."),
		unrouted:    desc("xrnotify_unrouted_oldest_age_seconds", "Age of the oldest event that has yet to be routed, or 0."),
		quarantined: desc("xrnotify_quarantined_records", "Transactions that could not be classified."),
	}
}

func (s *state) Describe(out chan<- *prometheus.Desc) {
	for _, d := range []*prometheus.Desc{s.up, s.source, s.verified, s.ledger, s.lag, s.backlog, s.oldest, s.unrouted, s.quarantined} {
		out <- d
	}
}

func (s *state) Collect(out chan<- prometheus.Metric) {
	gauge := func(d *prometheus.Desc, value float64, labels ...string) {
		out <- prometheus.MustNewConstMetric(d, prometheus.GaugeValue, value, labels...)
	}
	ctx, cancel := context.WithTimeout(context.Background(), statusTimeout)
	defer cancel()
	status, err := s.operator.Status(ctx)
	gauge(s.up, oneIf(err == nil))
	if err != nil {
		return // zeros would read as good news
	}
	for _, state := range sourceStates {
		gauge(s.source, oneIf(state == status.Source.State), string(state))
	}
	for _, check := range []pipeline.Verification{pipeline.VerifiedNone, pipeline.VerifiedHashes, pipeline.VerifiedQuorum} {
		gauge(s.verified, oneIf(check == cmp.Or(status.Verified, pipeline.VerifiedNone)), string(check))
	}
	gauge(s.ledger, float64(status.Checkpoint.LedgerIndex))
	if !status.ClosedAt.IsZero() {
		gauge(s.lag, age(status.ClosedAt))
	}
	gauge(s.backlog, float64(status.Backlog))
	gauge(s.oldest, age(status.OldestWaiting))
	gauge(s.unrouted, age(status.OldestUnrouted))
	gauge(s.quarantined, float64(status.Quarantined))
}

func oneIf(yes bool) float64 {
	if yes {
		return 1
	}
	return 0
}

func age(t time.Time) float64 {
	if t.IsZero() {
		return 0
	}
	return max(time.Since(t), 0).Seconds()
}
