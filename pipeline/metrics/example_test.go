package metrics_test

import (
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/metrics"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
)

// A host serves the registry with promhttp.HandlerFor.
func ExampleRegister() {
	dir, _ := os.MkdirTemp("", "metrics")
	defer os.RemoveAll(dir)
	p, err := pipeline.New(pipeline.WithStore(sqlite.File(filepath.Join(dir, "events.db"))))
	if err != nil {
		log.Fatal(err)
	}
	defer p.Close()

	registry := prometheus.NewRegistry()
	if err := metrics.Register(registry, p); err != nil {
		log.Fatal(err)
	}

	families, _ := registry.Gather()
	for _, f := range families {
		if f.GetName() == "xrnotify_database_up" {
			fmt.Println(f.GetName(), f.GetMetric()[0].GetGauge().GetValue())
		}
	}
	// Output: xrnotify_database_up 1
}
