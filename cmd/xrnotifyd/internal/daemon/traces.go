package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/go-logr/logr"
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	"go.opentelemetry.io/otel/sdk/resource"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"golang.org/x/time/rate"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

// traceSettings is what the OTEL_ variables ask for, as far as the SDK leaves
// them to its host. The SDK and the exporters read the others themselves.
type traceSettings struct{ on, grpc bool }

// otlpVariable returns a setting of the exporter: the one for traces, or else the
// one for every signal.
func otlpVariable(setting string) (name, value string) {
	for _, name = range []string{"OTEL_EXPORTER_OTLP_TRACES_" + setting, "OTEL_EXPORTER_OTLP_" + setting} {
		if value = strings.TrimSpace(os.Getenv(name)); value != "" {
			break
		}
	}
	return name, value
}

// readTraceSettings only warns of a value that it does not know, as the standard
// asks: these variables are often set for every program of a machine.
func readTraceSettings(log *slog.Logger) (s traceSettings) {
	word := func(name string) string { return strings.ToLower(strings.TrimSpace(os.Getenv(name))) }
	if disabled := word("OTEL_SDK_DISABLED"); disabled == "true" {
		return s
	} else if disabled != "" && disabled != "false" {
		log.Warn("OTEL_SDK_DISABLED: is neither true nor false, so it counts as false")
	}
	place, endpoint := otlpVariable("ENDPOINT")
	exporters := strings.Fields(strings.ReplaceAll(word("OTEL_TRACES_EXPORTER"), ",", " "))
	s.on = len(exporters) == 0 && endpoint != ""
	for _, exporter := range exporters {
		if exporter == "otlp" {
			s.on = true
		} else if exporter != "none" {
			log.Warn(fmt.Sprintf("OTEL_TRACES_EXPORTER: %.40q is ignored: the only exporter is otlp", exporter))
		}
	}
	if !s.on {
		if len(exporters) == 0 && cmp.Or(word("OTEL_TRACES_SAMPLER"), word("OTEL_SERVICE_NAME")) != "" {
			log.Warn("traces are off, although OTEL_ variables are set: OTEL_EXPORTER_OTLP_ENDPOINT turns them on")
		}
		return s
	}
	// Left to the exporter, a bad address would send the traces to its default one.
	if u, err := url.Parse(endpoint); endpoint != "" && (err != nil || u.Host == "" || (u.Scheme != "http" && u.Scheme != "https")) {
		log.Warn(place + ": is not an http or https URL, such as http://127.0.0.1:4318, so traces are off")
		return traceSettings{}
	}
	place, protocol := otlpVariable("PROTOCOL")
	if s.grpc = strings.EqualFold(protocol, "grpc"); !s.grpc && protocol != "" && !strings.EqualFold(protocol, "http/protobuf") {
		log.Warn(place + ": is neither grpc nor http/protobuf, so the second is used")
	}
	return s
}

// start returns the pipeline's options, and what sends the last spans at a stop.
func (s traceSettings) start(ctx context.Context, log *slog.Logger, version string) (_ []pipeline.Option, flush func(), err error) {
	if !s.on {
		return nil, func() {}, nil
	}
	provider := newTracerProvider(ctx, log, version)
	var exporter sdk.SpanExporter
	if s.grpc {
		exporter, err = otlptracegrpc.New(ctx)
	} else {
		exporter, err = otlptracehttp.New(ctx)
	}
	if err != nil {
		return nil, nil, &config.Error{Place: "the OTEL_ variables", Err: err}
	}
	provider.RegisterSpanProcessor(sdk.NewBatchSpanProcessor(exporter))
	log.Info("sending traces over OTLP")
	return []pipeline.Option{pipeline.WithTracerProvider(provider)}, func() {
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), 3*time.Second)
		defer cancel()
		if err := provider.Shutdown(grace); err != nil {
			otel.Handle(err)
		}
	}, nil
}

// newTracerProvider has the SDK read its variables, and warn of those that it cannot
// use. The provider sends nothing until it has an exporter.
func newTracerProvider(ctx context.Context, log *slog.Logger, version string) *sdk.TracerProvider {
	// The SDK's attributes can quote a header's value.
	otel.SetLogger(logr.FromSlogHandler(Messages(func(text string) { log.Warn("an OTEL_ variable is ignored: " + text) })))
	// Until the provider stands, the SDK's errors are about its variables, some of which it reads twice.
	said := map[string]bool{}
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) {
		if !said[err.Error()] && !errors.Is(err, resource.ErrPartialResource) {
			log.Warn("an OTEL_ variable is ignored: " + err.Error())
		}
		said[err.Error()] = true
	}))
	service, err := resource.New(ctx, resource.WithAttributes(attribute.String("service.name", "xrnotifyd"), attribute.String("service.version", version)),
		resource.WithTelemetrySDK(), resource.WithFromEnv())
	if err != nil { // the result has what could be read
		log.Warn("OTEL_RESOURCE_ATTRIBUTES: a part that is not key=value is ignored")
	}
	provider := sdk.NewTracerProvider(sdk.WithResource(service))
	reported := rate.Sometimes{Interval: time.Minute}
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) {
		if failed, ok := errors.AsType[*url.Error](err); ok { // the URL may hold a token
			err = failed.Err
		}
		reported.Do(func() { log.Warn("tracing has trouble; deliveries are not affected", "error", err) })
	}))
	return provider
}
