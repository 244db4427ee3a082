package signing_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/xrnotifyd/xrnotify/signing"
)

var (
	schemes = []signing.Scheme{signing.XRNotify, signing.Contract, signing.Custody, signing.Xumm, signing.StandardWebhooks}
	body    = []byte(`{"amount":"5"}`)
)

func signed(t *testing.T, scheme signing.Scheme, at time.Time, secrets ...string) http.Header {
	t.Helper()
	h := make(http.Header)
	if err := signing.Sign(scheme, h, signing.Message{ID: "msg_1", Time: at, Body: body}, secrets...); err != nil {
		t.Fatal(err)
	}
	return h
}

// The digests were made with openssl dgst -hmac.
func TestSignaturesMatchOpenSSL(t *testing.T) {
	for _, c := range []struct {
		scheme       signing.Scheme
		header, want string
	}{
		{signing.XRNotify, "X-XRNotify-Signature", "sha256=ada1cc99fc1675d5f77f66d3a1793ecfd8a1d8a3a2f4379116039126f52593d7"},
		{signing.Contract, "X-Webhook-Signature", "ada1cc99fc1675d5f77f66d3a1793ecfd8a1d8a3a2f4379116039126f52593d7"},
		{signing.Custody, "X-Webhook-Signature", "ada1cc99fc1675d5f77f66d3a1793ecfd8a1d8a3a2f4379116039126f52593d7"},
		{signing.Xumm, "X-Xumm-Request-Signature", "13438574ac05c427be5f5604df90a3c895f7aa92"},
	} {
		if got := signed(t, c.scheme, time.Unix(1700000000, 0), "a-b-c", "other").Get(c.header); got != c.want {
			t.Errorf("%s: got %s", c.scheme, got)
		}
	}
}

func TestOnlyTheSignedRequestVerifies(t *testing.T) {
	secret, other := signing.NewSecret(), signing.NewSecret()
	for _, scheme := range schemes {
		h := signed(t, scheme, time.Now(), secret)
		check := func(what string, h http.Header, body []byte, want error, secrets ...string) {
			if err := (signing.Verifier{Scheme: scheme, Secrets: secrets}).Verify(h, body); !errors.Is(err, want) {
				t.Errorf("%s, %s: got %v, want %v", scheme, what, err, want)
			}
		}
		check("among several secrets", h, body, nil, "", other, secret)
		check("another secret", h, body, signing.ErrSignature, other)
		check("another body", h, []byte(`{"amount":"6"}`), signing.ErrSignature, secret)
		check("an empty secret", h, body, signing.ErrSecret, "")
		for name, values := range h {
			changed := h.Clone()
			changed.Set(name, values[0]+"0")
			check("changed "+name, changed, body, signing.ErrSignature, secret)
			changed.Del(name)
			check("without "+name, changed, body, signing.ErrUnsigned, secret)
		}
		if detected, ok := signing.Detect(h); !ok || (signing.Verifier{Scheme: detected, Secrets: []string{secret}}).Verify(h, body) != nil {
			t.Errorf("%s was detected as %q", scheme, detected)
		}
	}
	if scheme, ok := signing.Detect(http.Header{}); ok {
		t.Errorf("detected %s in no headers", scheme)
	}
}

func TestASecretThatGivesNoKeyCannotSign(t *testing.T) {
	for scheme, secrets := range map[signing.Scheme][]string{
		signing.XRNotify:         {""},
		signing.Xumm:             {"-"},
		signing.StandardWebhooks: {"whsec_", "whsec_not base64", "cGxhaW4="},
	} {
		h := make(http.Header)
		if err := signing.Sign(scheme, h, signing.Message{}, secrets...); !errors.Is(err, signing.ErrSecret) || len(h) > 0 {
			t.Errorf("%s: got %v and %v", scheme, err, h)
		}
	}
}

func TestASignedTimeMustBeCurrent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		secret := signing.NewSecret()
		for _, scheme := range []signing.Scheme{signing.Xumm, signing.StandardWebhooks} {
			for _, c := range []struct {
				off, tolerance time.Duration
				want           error
			}{
				{-5 * time.Minute, 0, nil},
				{-301 * time.Second, 0, signing.ErrTimestamp},
				{301 * time.Second, 0, signing.ErrTimestamp},
				{-time.Hour, time.Hour, nil},
			} {
				v := signing.Verifier{Scheme: scheme, Secrets: []string{secret}, Tolerance: c.tolerance}
				if err := v.Verify(signed(t, scheme, time.Now().Add(c.off), secret), body); !errors.Is(err, c.want) {
					t.Errorf("%s, %s off: got %v", scheme, c.off, err)
				}
			}
		}
	})
}

func TestTheOfficialLibraryAcceptsEitherSecretOfARotation(t *testing.T) {
	secrets := []string{signing.NewSecret(), signing.NewSecret()}
	h := signed(t, signing.StandardWebhooks, time.Now(), secrets...)
	for _, secret := range secrets {
		official, err := standardwebhooks.NewWebhook(secret)
		if err != nil {
			t.Fatal(err)
		}
		ours := signing.Verifier{Scheme: signing.StandardWebhooks, Secrets: []string{secret}}
		if err := errors.Join(official.Verify(body, h), ours.Verify(h, body)); err != nil {
			t.Error(err)
		}
	}
}

func TestMiddleware(t *testing.T) {
	good := signed(t, signing.XRNotify, time.Now(), "s3cret")
	for name, c := range map[string]struct {
		verifier signing.Verifier
		header   http.Header
		want     int
	}{
		"signed":         {signing.Verifier{Secrets: []string{"s3cret"}}, good, http.StatusAccepted},
		"unsigned":       {signing.Verifier{Secrets: []string{"s3cret"}}, http.Header{}, http.StatusUnauthorized},
		"wrong secret":   {signing.Verifier{Secrets: []string{"other"}}, good, http.StatusUnauthorized},
		"too large":      {signing.Verifier{Secrets: []string{"s3cret"}, MaxBody: 5}, good, http.StatusRequestEntityTooLarge},
		"no secret":      {signing.Verifier{}, good, http.StatusInternalServerError},
		"unknown scheme": {signing.Verifier{Scheme: "md5", Secrets: []string{"s3cret"}}, good, http.StatusInternalServerError},
	} {
		var read []byte
		request := httptest.NewRequest(http.MethodPost, "/", strings.NewReader(string(body)))
		request.Header = c.header
		answer := httptest.NewRecorder()
		c.verifier.Middleware(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			read, _ = io.ReadAll(r.Body)
			w.WriteHeader(http.StatusAccepted)
		})).ServeHTTP(answer, request)
		if answer.Code != c.want || (string(read) == string(body)) != (c.want == http.StatusAccepted) {
			t.Errorf("%s: status %d, and the handler read %q", name, answer.Code, read)
		}
		if printed := fmt.Sprintf("%v %+v %#v %s", c.verifier, c.verifier, c.verifier, answer.Body); strings.Contains(printed, "s3cret") {
			t.Errorf("%s: the secret shows in %s", name, printed)
		}
	}
}
