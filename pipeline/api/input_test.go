package api_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/sinks/webhook"
)

// strictSite has the real catalog and address checks, and a sink that keeps to
// public addresses and can open no socket.
func strictSite(t *testing.T) *site {
	offline := errors.New("this test has no network")
	sink := rig.Must(webhook.New(webhook.Config{
		Resolve: func(context.Context, string, string) ([]netip.Addr, error) { return nil, offline },
		Dial:    func(context.Context, string, string) (net.Conn, error) { return nil, offline },
	}))(t)
	s := &site{}
	s.start(t, api.Config{}, pipeline.WithStore(sqliteStore(t)), pipeline.WithClassifier(xrplevents.New()), pipeline.WithSink(pipeline.DefaultSink, sink))
	return s
}

func TestBadInputIsRefusedByName(t *testing.T) {
	c := strictSite(t).with(t, operatorKey)
	const create = `POST /v1/webhooks {"url":"https://receiver.test/","event_types":["payment.xrp"]`
	const publish, badAddress = `POST /v1/events {"event_type":"balance.updated"`, "rHb9CJAWyB4rj91VRWn96DkukG4bwdtyTi"
	id := c.do(create + "}").is(201).get("id")
	replay := `POST /v1/replay {"webhook_id":"` + id + `"`
	for request, field := range map[string]string{
		"GET /v1/webhooks?limit=0":                                              "limit",
		"GET /v1/events?limit=101":                                              "limit",
		"GET /v1/api-keys?limit=ten":                                            "limit",
		"GET /v1/deliveries?limit=1&limit=2":                                    "limit",
		"GET /v1/deliveries?cursor=abc":                                         "cursor",
		"GET /v1/deliveries?since=01/02/2024":                                   "since",
		"GET /v1/deliveries?status=dead":                                        "status",
		"GET /v1/deliveries?event_id=%00":                                       "event_id",
		"GET /v1/deliveries?webhookId=1":                                        "webhookId",
		"GET /v1/deliveries/stats?period=2h":                                    "period",
		"GET /v1/events?until=2024-01-15T10:00":                                 "until",
		"GET /v1/events?ledger_min=-1":                                          "ledger_min",
		"GET /v1/events?account=" + badAddress:                                  "account",
		"GET /webhooks/deliveries?status=waiting":                               "status",
		`POST /v1/webhooks {"event_types":["*"]}`:                               "url",
		"POST /v1/webhooks":                                                     "event_types",
		create + `,"account_filter":[]}`:                                        "account_filter",
		create + `,"URL":"https://other.test/"}`:                                "URL",
		create + `,"url":"https://other.test/"}`:                                "url",
		create + `,"account_filters":"r1"}`:                                     "account_filters",
		create + `,"account_filters":[null]}`:                                   "account_filters[0]",
		create + `,"account_filters":["` + badAddress + `"]}`:                   "account_filters[0]",
		create + `,"account_filters":[` + strings.Repeat(`"r",`, 1e5) + `"r"]}`: "account_filters",
		create + `,"filter":"payload.amount >"}`:                                "filter",
		create + `,"filter":"` + strings.Repeat("true||", 700) + `true"}`:       "filter",
		create + `,"is_active":"no"}`:                                           "is_active",
		create + `,"max_in_flight":0}`:                                          "max_in_flight",
		create + `,"max_in_flight":1.5}`:                                        "max_in_flight",
		create + `,"rate_limit":"1"}`:                                           "rate_limit",
		create + `,"timeout":5}`:                                                "timeout",
		create + `,"retry_schedule":["1m","x"]}`:                                "retry_schedule[1]",
		create + `,"headers":{"X-A":1}}`:                                        "headers.X-A",
		create + `,"format":"xml"}`:                                             "format",
		"POST /v1/webhooks/" + id + `/rotate-secret {"overlap":"soon"}`:         "overlap",
		`POST /v1/deliveries/retry {"since":""}`:                                "since",
		replay + `}`:                                                            "event_ids",
		replay + `,"filters":{"type":[]}}`:                                      "filters.type",
		replay + `,"filters":{"since":"monday"}}`:                               "filters.since",
		replay + `,"filters":{"ledger_min":0}}`:                                 "filters.ledger_min",
		publish + `}`:                                                           "payload",
		publish + `,"payload":[]}`:                                              "payload",
		publish + `,"payload":{"assetId":1}}`:                                   "payload.assetId",
		publish + `,"payload":{},"event_id":"xrpl:1"}`:                          "event_id",
		`POST /v1/api-keys {"name":"k","scopes":["root"]}`:                      "scopes[0]",
		"PUT /webhooks/outbound {}":                                             "url",
	} {
		c.do("%s", request).refused(400, "validation_error").is(400, "error.details.0.field="+field)
	}
	for request, want := range map[string][2]string{
		`POST /v1/webhooks {"url":"receiver.test","event_types":["*"]}`:                             {"invalid_url", "url"},
		`POST /v1/webhooks {"url":"https://127.0.0.1/","event_types":["*"]}`:                        {"ssrf_blocked", "url"},
		`POST /v1/events {"event_type":"payment.xrp","payload":{}}`:                                 {"unsupported_event_type", "event_type"},
		`POST /v1/events {"event_type":"order.paid","payload":{}}`:                                  {"unsupported_event_type", "event_type"},
		`PUT /webhooks/outbound {"url":"https://receiver.test/","subscribedEventTypes":["wallet"]}`: {"unsupported_event_type", "subscribedEventTypes[0]"},
	} {
		c.do("%s", request).refused(422, want[0]).is(422, "error.details.0.field="+want[1])
	}
	for _, body := range []string{"{", "[]", "null", "{}{}", "url=x", "{\"a\":\"\xff\"}", "\xff\xfe{\x00}\x00"} {
		c.do("POST /v1/webhooks %s", body).refused(400, "bad_request")
	}
	c.do(create+`,"a":1,"ordered":1}`).is(400, "error.details.#=2")
	c.do(`%s,"filters":{"ledger_min":1,"ledger_max":2}}`, replay).refused(409, "conflict")
	mistyped := c.do("GET /v1/events?event_type=paymnet.xrp").refused(422, "unsupported_event_type")
	rig.Equal(t, "the nearest type is suggested", strings.Contains(mistyped.get("error.message"), `"payment.xrp"`), true)
}

// endless gives one byte for ever, and counts.
type endless struct {
	b    byte
	read int
}

func (e *endless) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = e.b
	}
	e.read += len(p)
	return len(p), nil
}

func TestLimitsAreRefusedWithoutReadingEverything(t *testing.T) {
	s := strictSite(t)
	post := func(body io.Reader) reply {
		req, w := httptest.NewRequest(http.MethodPost, "/v1/events", body), httptest.NewRecorder()
		req.Header.Set("X-XRNotify-Key", operatorKey)
		api.New(s.Pipeline, api.Config{}).ServeHTTP(w, req)
		return reply{t, "POST /v1/events", w.Code, w.Header(), w.Body.String()}
	}
	spaces, brackets := &endless{b: ' '}, &endless{b: '['}
	post(spaces).refused(413, "payload_too_large")
	post(brackets).refused(400, "bad_request")
	rig.Equal(t, "bytes read of a long body", spaces.read, 8<<20+1)
	rig.Equal(t, "bytes read of a deep body", brackets.read, 4096)
	post(iotest.ErrReader(io.ErrUnexpectedEOF)).refused(400, "bad_request")

	event := func(value string) io.Reader {
		return strings.NewReader(`{"event_type":"wallet.created","payload":{"a":` + value + "}}")
	}
	post(event(strings.Repeat("[", 62) + strings.Repeat("]", 62))).is(202)
	post(event(strings.Repeat("[", 63)+strings.Repeat("]", 63))).refused(400, "bad_request")
	post(event(`"`+strings.Repeat("x", 1<<20)+`"`)).refused(413, "payload_too_large").is(413, "error.details.0.field=payload")

	// The body is announced and never sent, so an answer means it was not awaited.
	conn := rig.Must(net.Dial("tcp", strings.TrimPrefix(s.url, "http://")))(t)
	defer conn.Close()
	fmt.Fprintf(conn, "POST /v1/webhooks HTTP/1.1\r\nHost: test\r\nX-XRNotify-Key: %s\r\nContent-Length: %d\r\n\r\n", operatorKey, 8<<20+1)
	rig.Equal(t, "the status line", rig.Must(bufio.NewReader(conn).ReadString('\n'))(t), "HTTP/1.1 413 Request Entity Too Large\r\n")
}
