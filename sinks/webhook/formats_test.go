package webhook_test

import (
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/signing"
	"github.com/xrnotifyd/xrnotify/sinks/webhook"
)

func TestEachFormatOnTheWire(t *testing.T) {
	sink, r := newSink(t, local), startReceiver(t, nil)
	for format, want := range map[string]struct {
		body    string
		headers map[string]string
	}{
		"xrnotify": {
			`{"event_id":"e1","event_type":"payment.xrp","ledger_index":1000,"timestamp":"2024-01-15T14:23:07Z","network":"testnet",` +
				`"webhook_id":"wh_test","payload":{"n":1.50,"meta":{"url":"x","payload_uuidv4":"u<"}}}`,
			map[string]string{
				"X-XRNotify-Delivery-Id": "dlv_1", "X-XRNotify-Event-Id": "e1", "X-XRNotify-Event-Type": "payment.xrp", "X-XRNotify-Attempt": "8",
				"webhook-id": "msg_6793b74caf8e3e11772b1fb9b9600211",
			},
		},
		"contract": {
			`{"event":"payment.xrp","timestamp":"2024-01-15T14:23:08.001Z","webhookId":"wh_test","data":{"n":1.5,"meta":{"url":"x","payload_uuidv4":"u<"}}}`,
			map[string]string{"X-Webhook-Event": "payment.xrp", "X-Webhook-Attempt": "2"},
		},
		"custody": {
			`{"eventType":"payment.xrp","entityType":"transaction","entityId":"e1","timestamp":"2024-01-15T14:23:07.000Z",` +
				`"data":{"n":1.50,"meta":{"url":"x","payload_uuidv4":"u<"}}}`,
			nil,
		},
		"xumm": {
			`{"n":1.5,"meta":{"url":"https://first.example/?a&b","payload_uuidv4":"u<"}}`,
			map[string]string{"X-Xumm-Attempt": "8", "X-Xumm-Payload": "u<"},
		},
	} {
		d := delivery(r.URL+"/hook?token=1", format)
		d.Event.ID, d.Event.Payload = "e1", []byte(`{"n":1.50,"meta":{"url":"x","payload_uuidv4":"u<"}}`)
		d.Attempt, d.ScheduleAttempt, d.FirstURL = 8, 2, "https://first.example/?a&b"
		mustDeliver(t, sink, d)
		got := r.last()
		if body, _ := sink.Body(d); string(got.body) != want.body || string(body) != want.body {
			t.Errorf("%s: sent %s, and Body gives %s", format, got.body, body)
		}
		if got.RequestURI != "/hook?token=1" || got.ContentLength != int64(len(got.body)) || got.Header["Idempotency-Key"] != nil {
			t.Errorf("%s: %s with length %d and %v", format, got.RequestURI, got.ContentLength, got.Header)
		}
		for name, value := range want.headers {
			if got.Header.Get(name) != value {
				t.Errorf("%s: %s is %q, want %q", format, name, got.Header.Get(name), value)
			}
		}
		if err := (signing.Verifier{Scheme: signing.Scheme(format), Secrets: []string{secret}}).Verify(got.Header, got.body); err != nil {
			t.Errorf("%s: %v", format, err)
		}
	}
}

func TestAHostsOwnEventInEachBody(t *testing.T) {
	sink := newSink(t, local)
	for _, c := range []struct{ format, entity, payload, want string }{
		{"custody", "wallet", `{}`, `"entityType":"wallet","entityId":"wallet","timestamp":"2024-01-15T12:00:00.120Z"`},
		{"custody", "", `{}`, `"entityType":"event","entityId":"evt_1"`},
		{"xumm", "", `{"a":1}`, `{"a":1,"meta":{"url":"https://example.com"}}`},
		{"xumm", "", `{"meta":null,"a":1}`, `{"meta":{"url":"https://example.com"},"a":1}`},
		{"xumm", "", `{"meta":"kept"}`, `{"meta":"kept"}`},
	} {
		d := delivery("https://example.com", c.format)
		d.Event = pipeline.Event{ID: "evt_1", Time: time.UnixMilli(1705320000120), Payload: []byte(c.payload), EntityType: c.entity, EntityID: c.entity}
		if body, err := sink.Body(d); err != nil || !strings.Contains(string(body), c.want) {
			t.Errorf("got %s, %v; want %s", body, err, c.want)
		}
	}
}

func TestStandardWebhooksHeaders(t *testing.T) {
	sink, r := newSink(t, local), startReceiver(t, nil)
	d := delivery(r.URL, "")
	d.Endpoint.PreviousSecret = signing.NewSecret()
	before := time.Now().Unix()
	mustDeliver(t, sink, d)
	first := r.last()
	for _, secret := range []string{d.Endpoint.Secret, d.Endpoint.PreviousSecret} {
		official, _ := standardwebhooks.NewWebhook(secret)
		if err := official.Verify(first.body, first.Header); err != nil {
			t.Error(err)
		}
	}
	if sent, _ := strconv.ParseInt(first.Header.Get("X-XRNotify-Timestamp"), 10, 64); sent < before || sent > time.Now().Unix() {
		t.Errorf("the time of dispatch is %d", sent)
	}

	idAfter := func(change func(*pipeline.Delivery)) string {
		changed := d
		change(&changed)
		mustDeliver(t, sink, changed)
		return r.last().Header.Get("webhook-id")
	}
	id := first.Header.Get("webhook-id")
	if idAfter(func(d *pipeline.Delivery) { d.ID = "dlv_replay" }) != id {
		t.Error("a replay has another webhook-id")
	}
	if idAfter(func(d *pipeline.Delivery) { d.Event.ID += ":1" }) == id || idAfter(func(d *pipeline.Delivery) { d.SubscriptionID = "wh_2" }) == id {
		t.Error("another event or webhook has the same webhook-id")
	}
	if idAfter(func(d *pipeline.Delivery) { d.Endpoint.Secret, d.Endpoint.PreviousSecret = "plain", "" }) != "" {
		t.Error("a plain secret got Standard Webhooks headers")
	}
}

func TestA204FailsXummOnly(t *testing.T) {
	sink := newSink(t, local)
	r := startReceiver(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) })
	for _, format := range formats {
		receipt, err := sink.Deliver(t.Context(), delivery(r.URL, format))
		if (err != nil) != (format == "xumm") || receipt.Status != http.StatusNoContent {
			t.Errorf("%s: status %d, %v", format, receipt.Status, err)
		}
	}
}

func TestANumberThatCannotSurviveJavaScriptFailsForGood(t *testing.T) {
	sink, r := newSink(t, local), startReceiver(t, nil)
	for _, format := range formats {
		d := delivery(r.URL, format)
		d.Event.Payload = []byte(`{"items":[{"amount":9007199254740993}]}`)
		_, err := sink.Deliver(t.Context(), d)
		named := retry.IsPermanent(err) && strings.Contains(err.Error(), "9007199254740993 at payload.items[0].amount")
		if named != (format == "contract" || format == "xumm") {
			t.Errorf("%s: got %v", format, err)
		}
	}
	if len(r.all()) != 2 {
		t.Errorf("%d requests were sent, want 2", len(r.all()))
	}
}

func TestAnOddIDDoesNotCostTheDelivery(t *testing.T) {
	sink, r := newSink(t, local), startReceiver(t, nil)
	for format, header := range map[string]string{"xrnotify": "X-XRNotify-Event-Id", "xumm": "X-Xumm-Payload"} {
		d := delivery(r.URL, format)
		d.Event.ID, d.Event.Payload = "a\r\nb", []byte(`{"meta":{"payload_uuidv4":"a\r\nb"}}`)
		mustDeliver(t, sink, d)
		if got := r.last().Header.Get(header); got != "a%0D%0Ab" {
			t.Errorf("%s is %q", header, got)
		}
	}
}

func TestDefaultsAndGeneratedSecrets(t *testing.T) {
	const whsec = `^whsec_[A-Za-z0-9+/]{43}=$`
	sink := newSink(t, local)
	for format, want := range map[string]struct{ defaults, secret string }{
		"":         {"10s []", whsec},
		"contract": {"10s [1m0s 5m0s 30m0s 2h0m0s 8h0m0s]", whsec},
		"custody":  {"5s [10s 30s 1m0s 5m0s 15m0s]", whsec},
		"xumm":     {"15s [10s 1m0s 10m0s 10m0s]", `^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`},
	} {
		timeout, schedule := sink.Defaults(format)
		if got := fmt.Sprint(timeout, schedule); got != want.defaults || (schedule == nil) != (format == "") {
			t.Errorf("%q: got %s", format, got)
		}
		e, err := sink.Prepare(t.Context(), pipeline.Endpoint{URL: "http://127.0.0.1/", Format: format})
		if err != nil || e.Format == "" || !regexp.MustCompile(want.secret).MatchString(e.Secret) {
			t.Errorf("%q: got %q, %q, %v", format, e.Format, e.Secret, err)
		}
	}
}

func TestAHostsOwnFormat(t *testing.T) {
	own := webhook.Format{
		Name: "own",
		Body: func(d pipeline.Delivery) ([]byte, error) { return d.Event.Payload, nil },
		Sign: func(h http.Header, d pipeline.Delivery, _ []byte) error {
			h["x-own-token"] = []string{d.Endpoint.Secret}
			return nil
		},
		Success:   func(status int) bool { return status == http.StatusConflict },
		NewSecret: func() string { return "made" },
	}
	sink := newSink(t, webhook.Config{AllowPrivateTargets: true, Formats: []webhook.Format{own}})
	r := startReceiver(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusConflict) })
	d := delivery(r.URL, "own")
	d.Endpoint, _ = sink.Prepare(t.Context(), pipeline.Endpoint{URL: r.URL, Format: "own"})
	d.Endpoint.Headers = map[string]string{"X-Own-Token": "forged"}
	mustDeliver(t, sink, d)
	if got := r.last().Header.Values("X-Own-Token"); fmt.Sprint(got) != "[made]" {
		t.Errorf("got %v", got)
	}
	if _, err := sink.Prepare(t.Context(), d.Endpoint); refusedAs(t, err) != "validation_error headers.X-Own-Token" {
		t.Errorf("got %v", err)
	}

	for _, bad := range []webhook.Format{{Name: "xumm", Body: own.Body, Sign: own.Sign}, {Name: "Own", Body: own.Body, Sign: own.Sign}, {Name: "bare"}} {
		if _, err := webhook.New(webhook.Config{Formats: []webhook.Format{bad}}); err == nil || !strings.Contains(err.Error(), bad.Name) {
			t.Errorf("%s: got %v", bad.Name, err)
		}
	}
}
