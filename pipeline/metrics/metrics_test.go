package metrics

import (
	"context"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/pipeline/route/celfilter"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
)

func start(t *testing.T) (*rig.Node, *rig.Chain, *prometheus.Registry) {
	chain, reg := &rig.Chain{}, prometheus.NewPedanticRegistry()
	refusing := pipeline.SinkFunc(func(context.Context, pipeline.Delivery) (pipeline.Receipt, error) {
		return pipeline.Receipt{}, errors.New("refused")
	})
	n := rig.Start(t, pipeline.WithStore(sqlite.File(filepath.Join(t.TempDir(), "db"))), pipeline.WithSource(chain),
		pipeline.WithClassifier(&rig.Classifier{}), pipeline.WithFilters(celfilter.New()), pipeline.WithSink("refusing", refusing),
		pipeline.Handle("books", pipeline.Match{Types: []string{rig.Sent}}, func(context.Context, pipeline.Event) error { return nil }))
	rig.Check(t, Register(reg, n.Pipeline))
	rig.Check(t, RegisterPlugin(reg, "chat", func() uint64 { return 3 }))
	return n, chain, reg
}

// scrape keys each series by its name and label values. A histogram gives its count.
func scrape(t *testing.T, reg *prometheus.Registry) map[string]float64 {
	series := map[string]float64{}
	for _, family := range rig.Must(reg.Gather())(t) {
		for _, m := range family.GetMetric() {
			key := strings.TrimPrefix(family.GetName(), "xrnotify_")
			for _, label := range m.GetLabel() {
				key += " " + label.GetValue()
			}
			series[key] = m.GetCounter().GetValue() + m.GetGauge().GetValue() + float64(m.GetHistogram().GetSampleCount())
		}
	}
	return series
}

func await(t *testing.T, reg *prometheus.Registry, want map[string]float64) {
	for key, value := range want {
		pipelinetest.Eventually(t, key, func() bool { got, ok := scrape(t, reg)[key]; return ok && got == value })
	}
}

func TestSeriesStartAtZeroAndFollowThePipeline(t *testing.T) {
	n, chain, reg := start(t)
	await(t, reg, map[string]float64{
		"events_total coin.sent": 0, "attempts_total failure webhook": 0, "filter_errors_total": 0, "subscriptions_disabled_total": 0,
		"ledger_index": 0, "backlog_oldest_age_seconds": 0, "database_up": 1, "plugin_restarts_total chat": 3,
	})
	for _, s := range []pipeline.Subscription{
		{Match: pipeline.Match{Types: []string{rig.Sent}}, RetrySchedule: retry.Schedule{}},
		{Match: pipeline.Match{Types: []string{rig.Burned}}, RetrySchedule: retry.Schedule{3600e9}},
		{Match: pipeline.Match{Types: []string{rig.Burned}, Filter: "payload.absent == 1"}},
	} {
		s.Sink = "refusing"
		rig.Must(n.CreateSubscription(t.Context(), s))(t)
	}
	chain.Close(append(rig.Payments("p", 100), rig.Tx{ID: "b", Type: rig.Burned}, rig.Tx{ID: "odd", Odd: true})...)
	await(t, reg, map[string]float64{
		"events_total coin.sent": 100, "attempts_total success handler:books": 100, "attempts_total failure refusing": 101,
		"deliveries_failed_total refusing": 100, "attempt_duration_seconds refusing": 101, "filter_errors_total": 1,
		"subscriptions_disabled_total": 1, "ledger_index": 1, "backlog_deliveries": 1, "quarantined_records": 1,
		"source_state following": 1, "source_state stuck": 0, "source_verified none": 1, "source_verified quorum": 0,
	})
	pipelinetest.Eventually(t, "lag and age", func() bool {
		got := scrape(t, reg)
		return got["ledger_lag_seconds"] > 0 && got["backlog_oldest_age_seconds"] > 0
	})

	n.Stop()
	await(t, reg, map[string]float64{"database_up": 0, "events_total coin.sent": 100})
	if _, ok := scrape(t, reg)["backlog_deliveries"]; ok {
		t.Error("a backlog is reported without a database")
	}
}

func TestRegisteringTwiceIsAnError(t *testing.T) {
	n, _, reg := start(t)
	rig.Equal(t, "pipeline refused", Register(reg, n.Pipeline) != nil, true)
	rig.Equal(t, "plugin refused", RegisterPlugin(reg, "chat", func() uint64 { return 0 }) != nil, true)
	rig.Check(t, RegisterPlugin(reg, "another", func() uint64 { return 0 }))
}

func TestHooksDoNotAllocate(t *testing.T) {
	hooks := newActivity(nil).hooks()
	report := pipeline.AttemptReport{Sink: strings.Repeat("s", 3), Status: pipeline.StatusFailed}
	rig.Equal(t, "allocations", testing.AllocsPerRun(100, func() {
		hooks.EventRouted(pipeline.Event{Type: rig.Sent})
		hooks.AttemptMade(report)
	}), 0)
}

func TestDocsAndAlertsNameTheRealMetrics(t *testing.T) {
	_, chain, reg := start(t)
	chain.Close()
	await(t, reg, map[string]float64{"ledger_index": 1})
	var exposed []string
	for _, family := range rig.Must(reg.Gather())(t) {
		exposed = append(exposed, family.GetName())
	}
	namesIn := func(text string) []string {
		names := map[string]bool{}
		for _, name := range regexp.MustCompile(`xrnotify_[a-z_]+`).FindAllString(text, -1) {
			names[strings.TrimSuffix(name, "_bucket")] = true
		}
		return slices.Sorted(maps.Keys(names))
	}
	doc := rig.Must(os.ReadFile("../../docs/metrics.md"))(t)
	rig.Equal(t, "documented", strings.Join(namesIn(string(doc)), " "), strings.Join(exposed, " "))

	var alerts struct {
		Groups []struct {
			Rules []struct{ Alert, Expr string }
		}
	}
	rig.Check(t, yaml.Unmarshal(rig.Must(os.ReadFile("../../docs/deploy/alerts.yml"))(t), &alerts))
	for _, rule := range alerts.Groups[0].Rules {
		names := namesIn(rule.Expr)
		if len(names) == 0 || slices.ContainsFunc(names, func(name string) bool { return !slices.Contains(exposed, name) }) {
			t.Errorf("%s uses %v, and there are only %v", rule.Alert, names, exposed)
		}
	}
}
