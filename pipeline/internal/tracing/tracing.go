// Package tracing makes the pipeline's OpenTelemetry spans, and carries a trace
// through the database from a ledger to its attempts.
package tracing

import (
	"context"
	"encoding/binary"
	"fmt"

	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// Tracer starts spans. The zero value starts none, and costs nothing.
type Tracer struct{ tracer trace.Tracer }

// New returns the tracer of a provider, which may be nil.
func New(provider trace.TracerProvider) Tracer {
	if provider == nil {
		return Tracer{}
	}
	return Tracer{provider.Tracer("github.com/xrnotifyd/xrnotify/pipeline")}
}

// On reports whether it starts any, so that a caller can spare their attributes.
func (t Tracer) On() bool { return t.tracer != nil }

// Start starts a span, and returns the function that ends it.
func (t Tracer) Start(ctx context.Context, name string, options ...trace.SpanStartOption) (context.Context, func(error)) {
	if !t.On() {
		return ctx, func(error) {}
	}
	ctx, span := t.tracer.Start(ctx, name, options...)
	return ctx, func(err error) {
		if err != nil {
			span.SetStatus(codes.Error, model.Clip(fmt.Sprint(err)))
		}
		span.End()
	}
}

// stored is a span's stored form.
type stored struct {
	Trace trace.TraceID
	Span  trace.SpanID
	Flags trace.TraceFlags
}

// Save returns the context's span in a form to store with an event, or "".
func (t Tracer) Save(ctx context.Context) string {
	span := trace.SpanContextFromContext(ctx)
	if !t.On() || !span.IsValid() {
		return ""
	}
	saved, _ := binary.Append(nil, binary.BigEndian, stored{span.TraceID(), span.SpanID(), span.TraceFlags()}) // its size is fixed
	return string(saved)
}

// Resume makes a saved span the parent of those started in the context. Without
// one, they start a trace of their own.
func Resume(ctx context.Context, saved string) context.Context {
	var s stored
	_, _ = binary.Decode([]byte(saved), binary.BigEndian, &s)
	return trace.ContextWithRemoteSpanContext(ctx, trace.NewSpanContext(trace.SpanContextConfig{TraceID: s.Trace, SpanID: s.Span, TraceFlags: s.Flags}))
}
