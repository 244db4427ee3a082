package main

import (
	"net/http"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/signing"
)

func TestRekeyChangesTheKeyOfEverySecretOrOfNone(t *testing.T) {
	eachDatabase(t, func(t *testing.T, fresh func(*testing.T) string) {
		const present, next = "XRNOTIFY_ENCRYPTION_KEY=", "XRNOTIFY_NEW_ENCRYPTION_KEY="
		const first, second = "the-first-key-of-this-test", "the-second-key-of-this-test"
		db, to := fresh(t), newReceiver(t, nil)
		start := func(key string) *process {
			return launch(t, nil, append([]string{present + key}, serveArgs(t, db, "--no-source")...)...)
		}
		rekey := func(from, to string, flags ...string) *process {
			return launch(t, nil, append([]string{present + from, next + to, "rekey", "--db", db}, flags...)...)
		}
		p := start("").serving()
		id := p.create("/v1/webhooks", `{"url":%q,"event_types":["*"],"secret":%q,"headers":{"X-Token":"hunter2"}}`, to.url, secret).ID
		var rotated struct{ Secret string }
		p.call(adminKey, http.MethodPost, "/v1/webhooks/"+id+"/rotate-secret", `{"overlap":"1h"}`, &rotated)
		rekey("", first).expect(1, "stop every node")
		p.stop()
		rekey("", first).expect(0)

		rekey(first, "").expect(2, "--new-key-file")
		rekey(first, "short").expect(2, "at least 16")
		rekey(first, first).expect(2, "the same")
		rekey(first, "", "--new-key-file", writeFile(t, "two", []byte(second+"\n"+first))).expect(2, "one line")
		rekey("a-key-that-was-never-used", second).expect(1, "key")
		rekey("", second).expect(1, "key")
		done := rekey("", "", "--key-file", writeFile(t, "old", []byte(first+"\n")), "--new-key-file", writeFile(t, "new", []byte("\ufeff"+second+"\r\n"))).expect(0)
		if said := done.stdout.String() + done.stderr.String(); strings.Contains(said, "key-of-this-test") {
			t.Errorf("it printed a key: %s", said)
		}

		start(first).expect(1, "key")
		start(second).serving().call(adminKey, http.MethodPost, "/v1/webhooks/"+id+"/test", "", nil)
		got := to.all()[0]
		for _, secret := range []string{secret, rotated.Secret} {
			verifier := signing.Verifier{Scheme: signing.StandardWebhooks, Secrets: []string{secret}}
			if err := verifier.Verify(got.header, got.body); err != nil || got.header.Get("X-Token") != "hunter2" {
				t.Errorf("the request has %v: %v", got.header, err)
			}
		}
	})
}
