package webhook_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sinks/webhook"
)

func TestTheHeadersShownAreThoseSentWithSecretsMasked(t *testing.T) {
	config := local
	config.Formats = []webhook.Format{{
		Name: "own",
		Body: func(pipeline.Delivery) ([]byte, error) { return []byte("{}"), nil },
		Sign: func(h http.Header, _ pipeline.Delivery, _ []byte) error { h.Set("X-Pass", "TOKEN"); return nil },
	}}
	sink, r := newSink(t, config), startReceiver(t, nil)
	for _, format := range append([]string{"own"}, formats...) {
		d := delivery(r.URL, format)
		d.StartedAt, d.Endpoint.Headers = time.Unix(1700000000, 0), map[string]string{"authorization": "TOKEN"}
		mustDeliver(t, sink, d)
		d.Endpoint.Secret, d.Endpoint.Headers = "", map[string]string{"authorization": ""}
		shown, sent := sink.Headers(d), r.last().Header
		if len(shown) != len(sent) {
			t.Errorf("%s: shown %v, sent %v", format, shown, sent)
		}
		for name, value := range shown {
			want := sent.Get(name)
			if want == "TOKEN" || strings.Contains(name, "Signature") {
				want = "********"
			}
			if value != want || strings.Contains(name, "Timestamp") && value != "1700000000" {
				t.Errorf("%s: %s is shown as %q, want %q", format, name, value, want)
			}
		}
		if sink.KeyedByTime(format) != (format == "contract") {
			t.Errorf("%s: KeyedByTime is wrong", format)
		}
	}
}

func TestOnlyATracedAttemptHasATraceparent(t *testing.T) {
	sink, r := newSink(t, local), startReceiver(t, nil)
	span := trace.NewSpanContext(trace.SpanContextConfig{TraceID: trace.TraceID{15: 1}, SpanID: trace.SpanID{7: 2}, TraceFlags: trace.FlagsSampled})
	_, err := sink.Deliver(trace.ContextWithSpanContext(t.Context(), span), delivery(r.URL, ""))
	if got := r.last().Header.Get("traceparent"); err != nil || got != "00-00000000000000000000000000000001-0000000000000002-01" {
		t.Errorf("got %q, %v", got, err)
	}
	if mustDeliver(t, sink, delivery(r.URL, "")); r.last().Header["Traceparent"] != nil {
		t.Errorf("got %v", r.last().Header)
	}
}

func TestPrepareWarnsOfWhatWillNotDoAsTyped(t *testing.T) {
	type headers = map[string]string
	const url = "https://127.0.0.1/TOKEN"
	for _, c := range []struct {
		endpoint pipeline.Endpoint
		want     string
	}{
		{pipeline.Endpoint{URL: url + "?shop=Müller", Secret: secret, Headers: headers{"Authorization": "Bearer TOKEN"}}, "[]"},
		{pipeline.Endpoint{URL: url, Format: "custody", Secret: "TOKEN"}, "[]"},
		{pipeline.Endpoint{URL: url, Secret: "TOKEN"}, "`xrnotifyd secret`"},
		{pipeline.Endpoint{URL: url, Secret: "whsec_TOKEN"}, "secret: it is not whsec_ followed by base64"},
		{pipeline.Endpoint{URL: url, Format: "xumm", Secret: `"TOKEN"`}, "secret: the quotes"},
		{pipeline.Endpoint{URL: url, Format: "xumm", Secret: "${TOKEN}"}, "secret: it holds what looks like a variable"},
		{pipeline.Endpoint{URL: url + "#TOKEN"}, "url: what follows the #"},
		{pipeline.Endpoint{URL: url + "\u200b"}, "url: it holds an invisible"},
		{pipeline.Endpoint{URL: url + "?a=1&amp;b=2"}, "url: it holds &amp;"},
		{pipeline.Endpoint{URL: "https://127.0.0.1:80/"}, "url: port 80"},
		{pipeline.Endpoint{URL: url, Headers: headers{"Authorization": "Bearer "}}, "headers.Authorization: its value names a scheme"},
		{pipeline.Endpoint{URL: url, Headers: headers{"X-Key": ""}}, "is empty"},
		{pipeline.Endpoint{URL: url, Headers: headers{"X-Key": " TOKEN"}}, "spaces"},
		{pipeline.Endpoint{URL: url, Headers: headers{"X-Key": "TOKENü"}}, "not ASCII"},
		{pipeline.Endpoint{URL: url, Headers: headers{"X_Key": "TOKEN"}}, "underscore"},
		{pipeline.Endpoint{URL: url, Headers: headers{"idempotency-key": "TOKEN"}}, "only the first"},
	} {
		ctx, warnings := pipeline.CollectWarnings(t.Context())
		_, err := newSink(t, local).Prepare(ctx, c.endpoint)
		if got := fmt.Sprint(warnings()); err != nil || !strings.Contains(got, c.want) || strings.Contains(got, "TOKEN") {
			t.Errorf("got %s (%v), want %s", got, err, c.want)
		}
	}
}
