package webhook

import (
	"cmp"
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/google/uuid"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/signing"
	"github.com/xrnotifyd/xrnotify/sinks/webhook/internal/jsjson"
)

var xummFormat = Format{
	Name:      "xumm",
	Body:      xummBody,
	Sign:      xummSign,
	Success:   func(status int) bool { return status == http.StatusOK },
	Timeout:   15 * time.Second,
	Schedule:  retry.Schedule{10 * time.Second, time.Minute, 10 * time.Minute, 10 * time.Minute},
	NewSecret: uuid.NewString,
}

func xummBody(d pipeline.Delivery) ([]byte, error) {
	body, err := jsjson.Parse(d.Event.Payload)
	if err != nil {
		return nil, err
	}
	if !body.IsObject() {
		return nil, errors.New("the payload is not an object")
	}
	if body.Get("meta").IsNull() {
		body.Set("meta", jsjson.Object())
	}
	// A meta of any other kind is the publisher's data, and is not ours to drop.
	if meta := body.Get("meta"); meta.IsObject() {
		meta.Set("url", jsjson.String(cmp.Or(d.FirstURL, d.Endpoint.URL)))
	}
	return body.Append(nil), nil
}

func xummSign(h http.Header, d pipeline.Delivery, body []byte) error {
	parsed, err := jsjson.Parse(body)
	if err != nil {
		return err
	}
	if id := parsed.Get("meta").Get("payload_uuidv4").Text(); id != "" {
		h.Set("X-Xumm-Payload", headerText(id))
	}
	h.Set("X-Xumm-Attempt", strconv.Itoa(d.Attempt))
	return signing.Sign(signing.Xumm, h, signing.Message{Time: signingTime(d), Body: body}, d.Endpoint.Secret)
}
