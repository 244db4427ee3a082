package metrics

import (
	"sync"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// otherType labels an event that only another node's catalog knows.
const otherType = "other"

// activity counts what this node does. Its hooks run for every event and
// attempt, so they use series that were looked up beforehand.
type activity struct {
	events, attempts, failed *prometheus.CounterVec
	durations                *prometheus.HistogramVec
	filterErrors, disabled   prometheus.Counter

	byType map[string]prometheus.Counter // read-only once built
	bySink sync.Map                      // of *sinkSeries
}

type sinkSeries struct {
	succeeded, unsuccessful, failed prometheus.Counter
	duration                        prometheus.Observer
}

func newActivity(catalog []pipeline.CatalogEntry) *activity {
	counters := func(name, help string, labels ...string) *prometheus.CounterVec {
		return prometheus.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	a := &activity{
		events:   counters("xrnotify_events_total", "Events routed, matched or not.", "type"),
		attempts: counters("xrnotify_attempts_total", "Delivery attempts, other than tests.", "sink", "outcome"),
		failed:   counters("xrnotify_deliveries_failed_total", "Deliveries whose last attempt failed, with no retry left.", "sink"),
		durations: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "xrnotify_attempt_duration_seconds", Help: "How long attempts took, whatever their outcome.",
			Buckets: []float64{.001, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30},
		}, []string{"sink"}),
		filterErrors: counters("xrnotify_filter_errors_total", "Times that a filter errored on an event, and so did not match it.").WithLabelValues(),
		disabled:     counters("xrnotify_subscriptions_disabled_total", "Subscriptions switched off for failing.").WithLabelValues(),
		byType:       map[string]prometheus.Counter{},
	}
	for _, t := range catalog {
		a.byType[t.Name] = a.events.WithLabelValues(t.Name)
	}
	a.byType[otherType] = a.events.WithLabelValues(otherType)
	a.sink(pipeline.DefaultSink)
	return a
}

func (a *activity) hooks() pipeline.Hooks {
	return pipeline.Hooks{
		EventRouted:          a.countEvent,
		AttemptMade:          a.countAttempt,
		FilterFailed:         func(string, error) { a.filterErrors.Inc() },
		SubscriptionDisabled: func(string) { a.disabled.Inc() },
	}
}

func (a *activity) countEvent(e pipeline.Event) {
	counter, ok := a.byType[e.Type]
	if !ok {
		counter = a.byType[otherType]
	}
	counter.Inc()
}

func (a *activity) countAttempt(r pipeline.AttemptReport) {
	s := a.sink(r.Sink)
	s.duration.Observe(r.Attempt.Duration.Seconds())
	if r.Status == pipeline.StatusDelivered {
		s.succeeded.Inc()
		return
	}
	s.unsuccessful.Inc()
	if r.Status == pipeline.StatusFailed {
		s.failed.Inc()
	}
}

func (a *activity) sink(name string) *sinkSeries {
	if s, ok := a.bySink.Load(name); ok {
		return s.(*sinkSeries)
	}
	// Two callers that race here get the same series from the vectors.
	s := &sinkSeries{
		succeeded: a.attempts.WithLabelValues(name, "success"), unsuccessful: a.attempts.WithLabelValues(name, "failure"),
		failed: a.failed.WithLabelValues(name), duration: a.durations.WithLabelValues(name),
	}
	a.bySink.Store(name, s)
	return s
}
