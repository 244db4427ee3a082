package signing_test

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/signing"
)

func ExampleVerifier_Middleware() {
	secret := signing.NewSecret()
	verifier := signing.Verifier{Scheme: signing.StandardWebhooks, Secrets: []string{secret}}
	receiver := verifier.Middleware(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		fmt.Printf("verified: %s\n", body)
	}))

	// What a sender does.
	const body = `{"event_id":"evt_1"}`
	request := httptest.NewRequest(http.MethodPost, "/", strings.NewReader(body))
	message := signing.Message{ID: "msg_1", Time: time.Now(), Body: []byte(body)}
	if err := signing.Sign(signing.StandardWebhooks, request.Header, message, secret); err != nil {
		log.Fatal(err)
	}
	receiver.ServeHTTP(httptest.NewRecorder(), request)
	// Output: verified: {"event_id":"evt_1"}
}

func ExampleVerifier_Verify() {
	header := http.Header{"X-Webhook-Signature": {"0123abcd"}}
	verifier := signing.Verifier{Scheme: signing.Custody, Secrets: []string{"the new secret", "the old secret"}}
	fmt.Println(verifier.Verify(header, []byte(`{"forged":true}`)))
	// Output: the signature does not match
}
