package webhook_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/signing"
	"github.com/xrnotifyd/xrnotify/sinks/webhook"
)

// Signers, buffers and connections are all used again, by whichever webhook is next.
func TestNothingOfOneWebhooksRequestReachesAnothers(t *testing.T) {
	secrets := map[string]string{}
	for i := range 40 { // more than there are pools of signers
		secrets[fmt.Sprint("wh", i)] = signing.NewSecret()
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		name := r.URL.Path[1:]
		body, _ := io.ReadAll(r.Body)
		for _, scheme := range []signing.Scheme{signing.XRNotify, signing.StandardWebhooks} {
			if err := (signing.Verifier{Scheme: scheme, Secrets: []string{secrets[name]}}).Verify(r.Header, body); err != nil {
				t.Errorf("%s, %s: %v", name, scheme, err)
			}
		}
		for header := range r.Header {
			if owner, own := strings.CutPrefix(header, "X-Own-"); own && !strings.EqualFold(owner, name) {
				t.Errorf("%s got the header %s", name, header)
			}
		}
		if !strings.HasSuffix(string(body), fmt.Sprintf(`"for":%q}}`, name)) {
			t.Errorf("%s got another's body", name)
		}
		_, _ = io.WriteString(w, name)
	}))
	defer server.Close()
	sink, err := webhook.New(webhook.Config{AllowPrivateTargets: true})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = sink.Close() }()

	var all sync.WaitGroup
	for name, secret := range secrets {
		all.Go(func() {
			for i := range 20 {
				payload := fmt.Appendf(nil, `{"pad":%q,"for":%q}`, strings.Repeat("x", i%4*5000), name)
				receipt, err := sink.Deliver(t.Context(), pipeline.Delivery{
					ID: fmt.Sprint(name, "-", i), SubscriptionID: name, Attempt: 1, Event: pipeline.Event{ID: "e", Type: "a.b", Payload: payload},
					Endpoint: pipeline.Endpoint{URL: server.URL + "/" + name, Secret: secret, Headers: map[string]string{"X-Own-" + name: "1"}},
				})
				if err != nil || string(receipt.Body) != name {
					t.Errorf("%s was answered %q, %v", name, receipt.Body, err)
				}
			}
		})
	}
	all.Wait()
}
