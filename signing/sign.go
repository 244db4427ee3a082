// Package signing signs webhook requests and verifies them, in each format that
// XRNotify sends. It needs only the standard library, so a receiver can import
// it without linking anything else.
//
// A receiver wraps its handler in [Verifier.Middleware], or calls
// [Verifier.Verify] with the exact bytes that it read. A valid signature says
// who sent a body, not that it is new: drop duplicates by event_id.
package signing

import (
	"crypto/rand"
	"encoding/base64"
	"errors"
	"net/http"
	"strconv"
	"time"
)

// Scheme is a way of signing a request. The empty Scheme means [XRNotify].
type Scheme string

// The schemes. The first four have the names of the formats that use them.
const (
	// XRNotify is an HMAC-SHA256 of the body, in X-XRNotify-Signature.
	XRNotify Scheme = "xrnotify"
	// Contract is an HMAC-SHA256 of the body, in X-Webhook-Signature.
	Contract Scheme = "contract"
	// Custody signs as Contract does.
	Custody Scheme = "custody"
	// Xumm is an HMAC-SHA1 of the time and the body, in
	// X-Xumm-Request-Signature.
	Xumm Scheme = "xumm"
	// StandardWebhooks is sent beside XRNotify when the secret is "whsec_" and
	// base64, as generated ones are. Prefer it: it signs the time too, and
	// carries both signatures while a secret is being rotated.
	StandardWebhooks Scheme = "standard-webhooks"
)

// ErrSecret means that there is no secret that the scheme can use. An empty
// secret is never usable, so an unset variable cannot open a receiver to all.
var ErrSecret = errors.New("no usable secret")

// Message is what gets signed.
type Message struct {
	// ID is signed by [StandardWebhooks] only.
	ID string
	// Time is signed, in whole seconds, by [StandardWebhooks] and [Xumm].
	Time time.Time
	Body []byte
}

// Sign sets the scheme's headers in h. [StandardWebhooks] signs with each
// secret that it can use; the other schemes have room for one signature, and
// take the first.
func Sign(scheme Scheme, h http.Header, m Message, secrets ...string) error {
	r, err := scheme.rules()
	if err != nil {
		return err
	}
	var stamp, value string
	if r.timeHeader != "" {
		stamp = strconv.FormatInt(m.Time.Unix(), 10)
	}
	for _, secret := range secrets {
		signature := r.sign(secret, m.ID, stamp, m.Body)
		if signature == "" {
			continue
		}
		if value != "" {
			value += " "
		}
		value += signature
		if !r.several {
			break
		}
	}
	if value == "" {
		return ErrSecret
	}
	h[r.signatureHeader] = []string{value}
	if r.timeHeader != "" {
		h[r.timeHeader] = []string{stamp}
	}
	if r.idHeader != "" {
		h[r.idHeader] = []string{m.ID}
	}
	return nil
}

// NewSecret returns "whsec_" and the base64 of 32 random bytes, which every
// scheme can use.
func NewSecret() string {
	var key [32]byte
	rand.Read(key[:])
	return secretPrefix + base64.StdEncoding.EncodeToString(key[:])
}

// Detect returns the scheme whose signature h carries, for a tool that takes
// any format; a real receiver knows its own. It gives [Contract] for [Custody],
// and [XRNotify] where [StandardWebhooks] stands beside it.
func Detect(h http.Header) (Scheme, bool) {
	for _, scheme := range []Scheme{XRNotify, Contract, Xumm, StandardWebhooks} {
		if h.Get(schemes[scheme].signatureHeader) != "" {
			return scheme, true
		}
	}
	return "", false
}
