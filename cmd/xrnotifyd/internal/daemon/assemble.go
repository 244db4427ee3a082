// Package daemon wires the settings into a pipeline and its HTTP servers, with
// nothing that another host could not use.
package daemon

import (
	"cmp"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"time"

	driver "modernc.org/sqlite"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/catalogs"
	"github.com/xrnotifyd/xrnotify/pipeline/route/celfilter"
	"github.com/xrnotifyd/xrnotify/pipeline/store/postgres"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
)

// IsPostgres reports whether --db names a server rather than a file.
func IsPostgres(db string) bool {
	return strings.HasPrefix(db, "postgres://") || strings.HasPrefix(db, "postgresql://")
}

// Store returns the store that --db names.
func Store(c *config.Config) (pipeline.Store, error) {
	switch {
	case IsPostgres(c.DB):
		return postgres.URL(c.DB), nil
	case strings.Contains(c.DB, "://"):
		return nil, c.At("db", errors.New("must be a file's path or a postgres:// URL"))
	}
	// As durable as fsync, and quicker. It is a setting of the whole process, so
	// the library leaves it to the host. Where there is none, fsync stays.
	_, _ = driver.Fdatasync(true)
	return sqlite.File(c.DB), nil
}

// Logger returns the logger that the settings ask for.
func Logger(s config.Settings, to io.Writer) *slog.Logger {
	options := &slog.HandlerOptions{Level: s.LogLevel}
	if s.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(to, options))
	}
	return slog.New(slog.NewTextHandler(to, options))
}

// assembly is what the settings make before anything is opened.
type assembly struct {
	config      *config.Config
	certificate *tls.Certificate
	sinks       pipeline.Sinks
	traces      traceSettings
	options     []pipeline.Option
	// typePlaces has where each of the host's own types was declared.
	typePlaces []string
}

// assemble opens and starts nothing. A fault in the settings is a [*config.Error].
func (d Daemon) assemble() (_ *assembly, err error) {
	c, a := d.Config, &assembly{config: d.Config}
	d.logWarnings()
	if c.Pprof && c.MetricsListen == "" {
		return nil, c.At("pprof", errors.New("needs --metrics-listen, which is where profiles are served"))
	}
	if a.certificate, err = loadCertificate(c); err != nil {
		return nil, err
	}
	if a.sinks, err = buildSinks(c, d.Log); err != nil {
		return nil, err
	}
	a.traces = readTraceSettings(d.Log)
	const minAdminKey = 24
	if c.AdminKey != "" && len(c.AdminKey) < minAdminKey {
		return nil, &config.Error{Place: "XRNOTIFY_ADMIN_KEY", Err: fmt.Errorf("must have at least %d characters", minAdminKey)}
	}
	if c.Retention == 0 {
		return nil, c.At("retention", errors.New("must be more than 0"))
	}
	store, err := Store(c)
	if err != nil {
		return nil, err
	}
	src, err := source(c, d.Log)
	if err != nil {
		return nil, err
	}
	types, places, err := publishedTypes(c)
	if err != nil {
		return nil, err
	}
	a.typePlaces, a.options = places, []pipeline.Option{
		pipeline.WithStore(store), pipeline.WithSource(src), pipeline.WithClassifier(Classifiers()...), pipeline.WithCatalog(types...),
		pipeline.WithFilters(celfilter.New()), pipeline.WithRetryPolicy(c.RetrySchedule.Waits()), pipeline.WithLogger(d.Log),
		pipeline.WithRetention(time.Duration(c.Retention)), pipeline.WithUnmatchedRetention(time.Duration(min(c.UnmatchedRetention, c.Retention))),
		pipeline.WithOperatorKey(c.AdminKey), pipeline.WithEncryptionKey(c.EncryptionKey), pipeline.WithSubscriptionLimit(int(c.MaxWebhooks)),
	}
	for name, sink := range a.sinks {
		a.options = append(a.options, pipeline.WithSink(name, sink))
	}
	a.options = append(a.options, declarations(c.Webhooks)...)
	return a, nil
}

// place gives a fault in a declaration its line in the file.
func (a *assembly) place(err error) error {
	c := a.config
	fault, ok := errors.AsType[*pipeline.DeclarationError](err)
	if !ok {
		return err
	}
	if fault.IsEventType {
		return c.At(a.typePlaces[fault.Index], fault.Err)
	}
	path := fmt.Sprintf("webhooks[%d]", fault.Index)
	if refusal, ok := errors.AsType[*pipeline.Error](fault.Err); ok && refusal.Field != "" {
		message := refusal.Message
		if refusal.Code == "ssrf_blocked" && !c.AllowPrivateTargets && !strings.Contains(message, "--allow") {
			message += " (for a receiver on this machine or network, use --allow-private-targets)"
		}
		return c.At(path+"."+refusal.Field, errors.New(message))
	}
	return c.At(path, fault.Err)
}

// publishedTypes returns the host's own types, and where each was declared.
func publishedTypes(c *config.Config) (types []pipeline.EventType, places []string, _ error) {
	on := map[string]bool{}
	for _, name := range c.Catalogs {
		catalog, err := catalogs.Named(name)
		if err != nil {
			return nil, nil, c.At("catalog", err)
		}
		for _, t := range catalog {
			if !on[t.Name] {
				types, places, on[t.Name] = append(types, t), append(places, "catalog"), true
			}
		}
	}
	for i, t := range c.EventTypes {
		places = append(places, fmt.Sprintf("event_types[%d]", i))
		types = append(types, pipeline.EventType{
			Name: strings.ToLower(strings.TrimSpace(t.Name)), Description: t.Description, Schema: t.Schema, Sample: t.Sample,
			EntityType: t.EntityType, EntityFields: t.EntityFields,
		})
	}
	return types, places, nil
}

// declarations turns the file's webhooks into options. One without a name is
// known by where it sends, and by its place among those that send there.
func declarations(webhooks []config.Webhook) (options []pipeline.Option) {
	alike := map[string]int{}
	for _, w := range webhooks {
		target := strings.TrimSpace(w.URL) + strings.TrimSpace(w.Sink)
		alike[target]++
		name := cmp.Or(strings.TrimSpace(w.Name), fmt.Sprintf("unnamed-%.6x-%d", sha256.Sum256([]byte(target)), alike[target]))
		options = append(options, pipeline.Subscribe(name, pipeline.Subscription{
			Tenant: strings.TrimSpace(w.Tenant), Description: w.Description, Sink: w.Sink, Paused: w.IsActive != nil && !*w.IsActive,
			Match:    pipeline.Match{Types: w.EventTypes, Accounts: w.AccountFilters, Role: pipeline.Role(w.AccountRole), Filter: w.Filter},
			Endpoint: pipeline.Endpoint{URL: w.URL, Format: w.Format, Secret: w.Secret, Headers: w.Headers},
			Ordered:  w.Ordered, MaxInFlight: int(w.MaxInFlight), RateLimit: w.RateLimit,
			Timeout: time.Duration(w.Timeout), RetrySchedule: w.RetrySchedule.Waits(),
		}))
	}
	return options
}
