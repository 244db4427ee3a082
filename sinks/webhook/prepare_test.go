package webhook_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

func TestPrepareNamesTheFieldAndRepeatsNoSecret(t *testing.T) {
	type headers = map[string]string
	const url = "https://127.0.0.1/TOKEN"
	sink := newSink(t, local)
	for i, c := range []struct {
		endpoint pipeline.Endpoint
		want     string
	}{
		{pipeline.Endpoint{URL: " " + url + "\n", Format: " Custody", Secret: "TOKEN", Headers: headers{"Authorization": "Bearer TOKEN"}}, ""},
		{pipeline.Endpoint{}, "invalid_url url"},
		{pipeline.Endpoint{URL: "127.0.0.1/TOKEN"}, "invalid_url url"},
		{pipeline.Endpoint{URL: "ftp://127.0.0.1/TOKEN"}, "invalid_url url"},
		{pipeline.Endpoint{URL: "https:///TOKEN"}, "invalid_url url"},
		{pipeline.Endpoint{URL: "https://u:TOKEN@127.0.0.1/"}, "invalid_url url"},
		{pipeline.Endpoint{URL: "https://127.0.0.1:70000/"}, "invalid_url url"},
		{pipeline.Endpoint{URL: url + "%zz"}, "invalid_url url"},
		{pipeline.Endpoint{URL: url + "?a=b c"}, "invalid_url url"},
		{pipeline.Endpoint{URL: url + strings.Repeat("a", 2048)}, "invalid_url url"},
		{pipeline.Endpoint{URL: url, Format: "soap"}, "validation_error format"},
		{pipeline.Endpoint{URL: url, Secret: "TOKEN\n"}, "validation_error secret"},
		{pipeline.Endpoint{URL: url, Secret: strings.Repeat("TOKEN", 300)}, "validation_error secret"},
		{pipeline.Endpoint{URL: url, Format: "xumm", Secret: "-"}, "validation_error secret"},
		{pipeline.Endpoint{URL: url, Headers: headers{"X-Key": "TOKEN\r\nX-Other: 1"}}, "validation_error headers.X-Key"},
		{pipeline.Endpoint{URL: url, Headers: headers{"X-Key: TOKEN": ""}}, "validation_error headers.X-Key"},
		{pipeline.Endpoint{URL: url, Headers: headers{"X-Key": "TOKEN", "x-key": "TOKEN"}}, "validation_error headers.x-key"},
		{pipeline.Endpoint{URL: url, Headers: headers{"X-Key": strings.Repeat("TOKEN", 4000)}}, "validation_error headers"},
	} {
		_, err := sink.Prepare(t.Context(), c.endpoint)
		if got := refusedAs(t, err); got != c.want || strings.Contains(fmt.Sprint(err), "TOKEN") {
			t.Errorf("case %d: got %q (%v), want %q", i, got, err, c.want)
		}
	}
}

func TestCustomHeadersAreSentAndCannotOverrideOurs(t *testing.T) {
	sink, r := newSink(t, local), startReceiver(t, nil)
	reserved := []string{"host", "Content-Length", "Transfer-Encoding", "Connection", "Proxy-Authorization"}
	for _, format := range formats {
		mustDeliver(t, sink, delivery(r.URL, format))
		for name := range r.last().Header {
			reserved = append(reserved, name)
		}
	}

	d := delivery(r.URL, "custody")
	d.Endpoint.Headers = map[string]string{"authorization": "Bearer 1", "Idempotency-Key": "theirs"}
	for _, name := range reserved {
		_, err := sink.Prepare(t.Context(), pipeline.Endpoint{URL: r.URL, Headers: map[string]string{name: "1"}})
		if refusedAs(t, err) != "validation_error headers."+name {
			t.Errorf("%s: got %v", name, err)
		}
		d.Endpoint.Headers[name] = "forged"
	}
	mustDeliver(t, sink, d)
	if got := r.last().Header; got.Get("Authorization") != "Bearer 1" || got.Get("Idempotency-Key") != "theirs" || strings.Contains(fmt.Sprint(got), "forged") {
		t.Errorf("got %v", got)
	}
}
