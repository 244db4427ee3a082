package webhook

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

const (
	maxURL    = 2048
	maxSecret = 1024
)

// Prepare implements [pipeline.EndpointSink]. Its errors repeat no URL, secret
// or header value.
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
	return e, nil
}

// parseURL runs for each attempt too: a URL may have been saved while private
// targets were allowed.
func (s *Sink) parseURL(raw string) (*url.URL, error) {
	if len(raw) > maxURL {
		return nil, errors.New("the URL is longer than 2,048 bytes")
	}
	u, err := url.Parse(raw)
	switch {
	case err != nil, u.Hostname() == "", u.Scheme != "https" && u.Scheme != "http":
		return nil, errors.New("the URL is not of the form https://host/path")
	case u.Scheme == "http" && !s.dialer.AllowPrivate:
		return nil, errors.New("the URL must be https, unless private targets are allowed (--allow-private-targets)")
	case u.User != nil:
		return nil, errors.New("the URL holds credentials; put them in an Authorization header instead")
	case strings.Contains(raw, " "):
		return nil, errors.New("the URL holds a space; write it as %20")
	}
	if port := u.Port(); port != "" {
		if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
			return nil, errors.New("the URL's port is not between 1 and 65535")
		}
	}
	return u, nil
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
