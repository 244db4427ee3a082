package webhook

import (
	"context"
	"fmt"
	"net/http"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

const maxSecret = 1024

// Prepare implements [pipeline.EndpointSink]. Its errors and warnings repeat no
// URL, secret or header value.
func (s *Sink) Prepare(ctx context.Context, e pipeline.Endpoint) (pipeline.Endpoint, error) {
	e.URL = strings.TrimSpace(e.URL)
	target, err := s.parseURL(e.URL)
	if err != nil {
		return pipeline.Endpoint{}, badURL("invalid_url", err)
	}
	f, err := s.format(strings.ToLower(strings.TrimSpace(e.Format)))
	if err != nil {
		return pipeline.Endpoint{}, invalid("format", err.Error())
	}
	e.Format = f.Name
	if e.Secret == "" {
		e.Secret = f.NewSecret()
	}
	ours, err := trySecret(f, e)
	if err != nil {
		return pipeline.Endpoint{}, err
	}
	if err := checkHeaders(e.Headers, ours); err != nil {
		return pipeline.Endpoint{}, err
	}
	// Last, because it may have to wait for DNS.
	if err := s.dialer.Check(ctx, target.Hostname()); err != nil {
		return pipeline.Endpoint{}, badURL("ssrf_blocked", err)
	}
	warnOfMistakes(ctx, e, target, ours)
	warnOfIdleOverlap(ctx, f, e, ours)
	return e, nil
}

// warnOfIdleOverlap tells by the headers' size whether a format signs with the
// previous secret too, so that it holds for a host's own formats.
func warnOfIdleOverlap(ctx context.Context, f *Format, e pipeline.Endpoint, both http.Header) {
	if e.PreviousSecret == "" {
		return
	}
	e.PreviousSecret = ""
	if one, err := trySecret(f, e); err == nil && len(fmt.Sprint(one)) == len(fmt.Sprint(both)) {
		pipeline.Warn(ctx, pipeline.Warning{Field: "overlap", Message: "has no effect: the " + f.Name + " format carries one signature, so the old secret has stopped signing"})
	}
}

// trySecret signs an empty event, and returns the headers that the format set.
func trySecret(f *Format, e pipeline.Endpoint) (http.Header, error) {
	if len(e.Secret) > maxSecret {
		return nil, invalid("secret", "it is longer than 1,024 bytes")
	}
	if hasControl(e.Secret) || strings.TrimSpace(e.Secret) != e.Secret {
		return nil, invalid("secret", "it holds a control character, or begins or ends with a space")
	}
	h, empty := make(http.Header), []byte("{}")
	d := pipeline.Delivery{Event: pipeline.Event{Payload: empty}, Attempt: 1, ScheduleAttempt: 1, Endpoint: e, FirstURL: e.URL}
	if f.Sign(h, d, empty) != nil {
		return nil, invalid("secret", "the "+f.Name+" format cannot sign with it")
	}
	return h, nil
}

func invalid(field, message string) error {
	return &pipeline.Error{Kind: pipeline.ErrInvalid, Code: "validation_error", Field: field, Message: message}
}

func badURL(code string, cause error) error {
	return &pipeline.Error{Kind: pipeline.ErrInvalid, Code: code, Field: "url", Message: cause.Error()}
}
