package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	otlp "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
)

// collector takes OTLP over HTTP or gRPC.
type collector struct {
	otlp.UnimplementedTraceServiceServer

	mu sync.Mutex
	// spans is by "trace id-span id", as in a traceparent.
	spans    map[string]span
	resource string
}

type span struct{ name, parent string }

func (c *collector) Export(_ context.Context, in *otlp.ExportTraceServiceRequest) (*otlp.ExportTraceServiceResponse, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, resource := range in.GetResourceSpans() {
		c.resource = resource.GetResource().String()
		for _, scope := range resource.GetScopeSpans() {
			for _, s := range scope.GetSpans() {
				c.spans[fmt.Sprintf("%x-%x", s.GetTraceId(), s.GetSpanId())] = span{s.GetName(), fmt.Sprintf("%x-%x", s.GetTraceId(), s.GetParentSpanId())}
			}
		}
	}
	return &otlp.ExportTraceServiceResponse{}, nil
}

func (c *collector) listen(t *testing.T, protocol string) (url string) {
	if protocol == "grpc" {
		server, listener := grpc.NewServer(), must(net.Listen("tcp", "127.0.0.1:0"))(t)
		otlp.RegisterTraceServiceServer(server, c)
		go func() { _ = server.Serve(listener) }() // until Stop
		t.Cleanup(server.Stop)
		return "http://" + listener.Addr().String()
	}
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var in otlp.ExportTraceServiceRequest
		if body, err := io.ReadAll(r.Body); err == nil && r.URL.Path == "/v1/traces" && proto.Unmarshal(body, &in) == nil {
			_, _ = c.Export(r.Context(), &in)
		}
	}))
	t.Cleanup(server.Close)
	return server.URL
}

// traceOneLedger runs a daemon until it has delivered a ledger, and stops it.
func traceOneLedger(t *testing.T, protocol string, env ...string) (*collector, []request, *process) {
	c, to, n := &collector{spans: map[string]span{}}, newReceiver(t, nil), newNetwork(t, 1)
	n.close(t, 1)
	env = append([]string{"OTEL_EXPORTER_OTLP_ENDPOINT=" + c.listen(t, protocol), "OTEL_EXPORTER_OTLP_PROTOCOL=" + protocol}, env...)
	p := launch(t, nil, append(env, serveArgs(t, sqliteFile(t), n.args("--config", to.config(t, "/"))...)...)...)
	pipelinetest.Eventually(t, "the ledger's events", func() bool { return len(to.taken("/")) == len(n.events) })
	p.stop()
	return c, to.all(), p
}

func TestATraceLeadsFromTheLedgerToTheRequest(t *testing.T) {
	t.Parallel()
	for protocol, service := range map[string]string{"http/protobuf": "", "grpc": "payments"} {
		c, requests, p := traceOneLedger(t, protocol, "OTEL_SERVICE_NAME="+service, "OTEL_EXPORTER_OTLP_HEADERS=hunter2")
		for _, r := range requests {
			var path []string
			id := strings.TrimSuffix(strings.TrimPrefix(r.header.Get("Traceparent"), "00-"), "-01")
			for s, ok := c.spans[id]; ok; s, ok = c.spans[s.parent] {
				path = append(path, s.name)
			}
			if len(path) == 0 || path[0] != "attempt" || path[len(path)-1] != "ledger" {
				t.Fatalf("%s: the traceparent %q leads through %q", protocol, id, path)
			}
		}
		if !strings.Contains(c.resource, service) || strings.Contains(c.resource, `"xrnotifyd"`) == (service != "") {
			t.Errorf("%s: the resource is %s", protocol, c.resource)
		}
		if log := p.stderr.String(); strings.Contains(log, "hunter2") || !strings.Contains(log, "an OTEL_ variable is ignored") {
			t.Errorf("%s: the log is %s", protocol, log)
		}
	}
}

func TestTracesAreOffUnlessAskedFor(t *testing.T) {
	t.Parallel()
	for setting, warning := range map[string]string{
		"OTEL_EXPORTER_OTLP_ENDPOINT=": "", "OTEL_SDK_DISABLED=TRUE": "", "OTEL_TRACES_EXPORTER=none": "",
		"OTEL_TRACES_EXPORTER=zipkin": "the only exporter is otlp", "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT=127.0.0.1:9": "not an http or https URL",
	} {
		c, requests, p := traceOneLedger(t, "http/protobuf", setting)
		if p.expect(0, warning); len(c.spans) > 0 || requests[0].header.Get("Traceparent") != "" {
			t.Errorf("%s: %d spans, and the headers %v", setting, len(c.spans), requests[0].header)
		}
	}
}

func TestASamplerThatIsMistypedIsWarnedOfByACheckAndAStart(t *testing.T) {
	t.Parallel()
	const mistyped, warning = "OTEL_TRACES_SAMPLER=sometimes", "an OTEL_ variable is ignored: unsupported sampler"
	launch(t, nil, "OTEL_EXPORTER_OTLP_ENDPOINT=http://127.0.0.1:9", mistyped, "check", "--no-source").expect(0, warning)
	_, _, started := traceOneLedger(t, "http/protobuf", mistyped)
	started.expect(0, warning)
}
