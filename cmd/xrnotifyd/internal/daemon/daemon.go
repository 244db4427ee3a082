package daemon

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

// Daemon is a pipeline with its API, dashboard and metrics.
type Daemon struct {
	Config  *config.Config
	Log     *slog.Logger
	Version string
	// SignInLinks lets a URL with a key in it sign in to the dashboard.
	SignInLinks bool
	// Mount, unless nil, adds routes to those of the API and the dashboard.
	Mount func(site *http.ServeMux, p *pipeline.Pipeline)
	// Started is called once the pipeline runs, just before url is served.
	Started func(p *pipeline.Pipeline, url string) error
}

// Run serves until ctx ends, then drains and returns nil.
func (d Daemon) Run(ctx context.Context) error {
	c := d.Config
	a, err := d.assemble()
	if err != nil {
		return err
	}
	traced, flush, err := a.traces.start(ctx, d.Log, d.Version)
	if err != nil {
		return err
	}
	defer flush()
	p, err := pipeline.New(append(a.options, traced...)...)
	if err != nil {
		return a.place(err)
	}
	defer p.Close()
	site, metrics, err := d.handlers(p, a.sinks)
	if err != nil {
		return err
	}
	// Listening comes first, so that a port in use stops the start.
	listener, err := net.Listen("tcp", string(c.Listen))
	if err != nil {
		return fmt.Errorf("%w; is another xrnotifyd running? Choose an address with --listen", err)
	}
	defer listener.Close()
	var metricsListener net.Listener
	if c.MetricsListen != "" {
		if metricsListener, err = net.Listen("tcp", string(c.MetricsListen)); err != nil {
			return fmt.Errorf("--metrics-listen: %w", err)
		}
		defer metricsListener.Close()
	}
	url := "http://" + listener.Addr().String()
	if a.certificate != nil {
		url = "https://" + listener.Addr().String()
	}

	group, ctx := errgroup.WithContext(ctx)
	// Requests in progress need the database, so the pipeline outlasts the servers.
	pipelineCtx, stopPipeline := context.WithCancel(context.WithoutCancel(ctx))
	group.Go(func() error { return p.Run(pipelineCtx) })
	group.Go(func() error {
		defer stopPipeline()
		select {
		case <-p.Started():
		case <-ctx.Done():
			return nil
		}
		if err := d.Started(p, url); err != nil && ctx.Err() == nil {
			return err
		}
		group.Go(func() error {
			manageMemory(ctx)
			return nil
		})
		if metricsListener != nil {
			d.Log.Info("serving metrics", "url", "http://"+metricsListener.Addr().String()+"/metrics")
			group.Go(func() error { return ServeHTTP(ctx, metricsListener, nil, metrics) })
		}
		d.Log.Info("serving the API and the dashboard", "url", url, "version", d.Version)
		defer d.Log.Info("stopping: finishing the attempts in flight")
		return ServeHTTP(ctx, listener, a.certificate, site)
	})
	return group.Wait()
}

func loadCertificate(c *config.Config) (*tls.Certificate, error) {
	switch {
	case c.TLSCert == "" && c.TLSKey == "":
		return nil, nil
	case c.TLSCert == "":
		return nil, c.At("tls-key", errors.New("needs --tls-cert too"))
	case c.TLSKey == "":
		return nil, c.At("tls-cert", errors.New("needs --tls-key too"))
	}
	certificate, err := tls.LoadX509KeyPair(c.TLSCert, c.TLSKey)
	if err != nil {
		return nil, c.At("tls-cert", err)
	}
	return &certificate, nil
}

// ServeHTTP serves until ctx ends, and then gives requests in progress a few
// seconds to finish. The certificate may be nil.
func ServeHTTP(ctx context.Context, listener net.Listener, certificate *tls.Certificate, handler http.Handler) error {
	server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second, ReadTimeout: 2 * time.Minute, IdleTimeout: 2 * time.Minute}
	failed := make(chan error, 1)
	go func() {
		if certificate == nil {
			failed <- server.Serve(listener)
			return
		}
		server.TLSConfig = &tls.Config{Certificates: []tls.Certificate{*certificate}}
		failed <- server.ServeTLS(listener, "", "")
	}()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), 3*time.Second)
	defer cancel()
	if server.Shutdown(grace) != nil {
		_ = server.Close() // the listener is closed, so nothing is left to fail
	}
	if err := <-failed; !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}
