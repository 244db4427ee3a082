// Package metrics reports on a pipeline to Prometheus, on the host's registry.
//
// Every name starts with xrnotify_. Labels are bounded by the catalog and the
// configured sinks: none holds a webhook, a tenant or a URL. Counters are those
// of one node; gauges are read from the database at each scrape, and are the
// same on every node. docs/metrics.md lists them.
package metrics

import (
	"fmt"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// Register adds a pipeline's metrics to reg. Call it before the pipeline runs,
// or the counters miss what came before. For two pipelines on one registry, tell
// them apart with [prometheus.WrapRegistererWith].
func Register(reg prometheus.Registerer, p *pipeline.Pipeline) error {
	a := newActivity(p.Catalog())
	// As one collector, they are registered whole or not at all.
	all := group{newState(p), a.events, a.attempts, a.durations, a.failed, a.filterErrors, a.disabled}
	if err := reg.Register(all); err != nil {
		return fmt.Errorf("register the pipeline's metrics: %w", err)
	}
	p.Observe(a.hooks())
	return nil
}

// RegisterPlugin adds the count of a plugin's restarts to reg. It calls restarts
// at each scrape.
func RegisterPlugin(reg prometheus.Registerer, name string, restarts func() uint64) error {
	err := reg.Register(prometheus.NewCounterFunc(prometheus.CounterOpts{
		Name: "xrnotify_plugin_restarts_total", Help: "Times that a plugin was started again.",
		ConstLabels: prometheus.Labels{"plugin": name},
	}, func() float64 { return float64(restarts()) }))
	if err != nil {
		return fmt.Errorf("register the metrics of the plugin %q: %w", name, err)
	}
	return nil
}

type group []prometheus.Collector

func (g group) Describe(out chan<- *prometheus.Desc) {
	for _, c := range g {
		c.Describe(out)
	}
}

func (g group) Collect(out chan<- prometheus.Metric) {
	for _, c := range g {
		c.Collect(out)
	}
}
