// Package traceparent writes the header by which a receiver joins a trace.
package traceparent

import (
	"context"

	"go.opentelemetry.io/otel/trace"
)

// Header is the name that W3C Trace Context gives it.
const Header = "traceparent"

// Of returns the header's value for the context's span, or "" if it has none.
// Trace state and baggage are the operator's own, and are not passed on.
func Of(ctx context.Context) string {
	span := trace.SpanContextFromContext(ctx)
	if !span.IsValid() {
		return ""
	}
	return "00-" + span.TraceID().String() + "-" + span.SpanID().String() + "-" + (span.TraceFlags() & trace.FlagsSampled).String()
}
