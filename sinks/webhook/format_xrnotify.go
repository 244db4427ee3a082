package webhook

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/signing"
)

var xrnotifyFormat = Format{
	Name:    defaultFormat,
	Body:    xrnotifyBody,
	Sign:    xrnotifySign,
	Timeout: 10 * time.Second,
}

func xrnotifyBody(d pipeline.Delivery) ([]byte, error) {
	const envelopeRoom = 320
	return d.Event.AppendEnvelope(make([]byte, 0, len(d.Event.Payload)+envelopeRoom), d.SubscriptionID), nil
}

func xrnotifySign(h http.Header, d pipeline.Delivery, body []byte) error {
	m := signing.Message{ID: messageID(d), Time: signingTime(d), Body: body}
	if err := signing.Sign(signing.XRNotify, h, m, d.Endpoint.Secret); err != nil {
		return err
	}
	// A secret that is not "whsec_" and base64 goes without these headers.
	err := signing.Sign(signing.StandardWebhooks, h, m, d.Endpoint.Secret, d.Endpoint.PreviousSecret)
	if err != nil && !errors.Is(err, signing.ErrSecret) {
		return err
	}

	// The names go out as documented, not as net/http would respell them: some
	// gateways hand headers to their functions in a case-sensitive map.
	h["X-XRNotify-Signature"] = h["X-Xrnotify-Signature"]
	delete(h, "X-Xrnotify-Signature")
	values := []string{d.ID, headerText(d.Event.ID), d.Event.Type, strconv.FormatInt(m.Time.Unix(), 10), strconv.Itoa(d.Attempt)}
	for i, name := range [...]string{
		"X-XRNotify-Delivery-Id", "X-XRNotify-Event-Id", "X-XRNotify-Event-Type", "X-XRNotify-Timestamp", "X-XRNotify-Attempt",
	} {
		h[name] = values[i : i+1 : i+1]
	}
	return nil
}

// messageID is the webhook-id header. Receivers drop duplicates by it, so a
// replay repeats it and its derivation can never change.
func messageID(d pipeline.Delivery) string {
	var room [192]byte
	sum := sha256.Sum256(append(append(append(room[:0], d.SubscriptionID...), 0), d.Event.ID...))
	return string(hex.AppendEncode(append(room[:0], "msg_"...), sum[:16]))
}
