package daemon

import (
	"net/http"
	"net/http/pprof"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/accountlist"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api"
	"github.com/xrnotifyd/xrnotify/pipeline/api/custody"
	"github.com/xrnotifyd/xrnotify/pipeline/api/dashboard"
	"github.com/xrnotifyd/xrnotify/pipeline/metrics"
	"github.com/xrnotifyd/xrnotify/plugins/host"
)

// handlers returns what --listen serves, and what --metrics-listen does.
func (d Daemon) handlers(p *pipeline.Pipeline, sinks pipeline.Sinks) (site, private *http.ServeMux, _ error) {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	if err := metrics.Register(registry, p); err != nil {
		return nil, nil, err
	}
	for name, sink := range sinks {
		if plugin, ok := sink.(*host.Sink); ok {
			if err := metrics.RegisterPlugin(registry, name, plugin.Restarts); err != nil {
				return nil, nil, err
			}
		}
	}
	config := api.Config{
		Limiter: api.NewLimiter(int(d.Config.APIRateLimit)), Version: d.Version, Logger: d.Log,
		Metrics: promhttp.HandlerFor(registry, promhttp.HandlerOpts{}),
	}

	site = http.NewServeMux()
	rest := api.New(p, config)
	for _, path := range []string{"/v1/", "/healthz", "/readyz", "/metrics", "/openapi.json"} {
		site.Handle(path, rest)
	}
	site.Handle("/webhooks/", custody.New(p, config))
	site.Handle("/", dashboard.New(p, dashboard.Config{
		Limiter: config.Limiter, ReadAccounts: accountlist.Read, Logger: d.Log, Version: d.Version, SignInLinks: d.SignInLinks,
	}))
	if d.Mount != nil {
		d.Mount(site, p)
	}

	private = http.NewServeMux()
	private.Handle("GET /metrics", config.Metrics)
	private.Handle("/healthz", rest)
	private.Handle("/readyz", rest)
	if d.Config.Pprof { // not the whole of pprof, which shows the command line
		private.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
		private.Handle("GET /debug/pprof/heap", pprof.Handler("heap"))
	}
	return site, private, nil
}
