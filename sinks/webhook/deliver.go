package webhook

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

// Deliver implements [pipeline.Sink]: it posts the event once. Only ctx limits
// the time that takes.
//
// If a kept-alive connection ends before the first byte of an answer, the
// request is sent once more on a new connection, within the same attempt. A
// receiver closing an idle connection looks just like that, and should not
// cost an event its place in the schedule.
func (s *Sink) Deliver(ctx context.Context, d pipeline.Delivery) (pipeline.Receipt, error) {
	f, err := s.format(d.Endpoint.Format)
	if err != nil {
		return pipeline.Receipt{}, err
	}
	body, err := f.Body(d)
	if err != nil {
		return pipeline.Receipt{}, retry.Permanent(fmt.Errorf("write the %s body: %w", f.Name, err))
	}
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	request, err := s.newRequest(ctx, f, d, body)
	if err != nil {
		return pipeline.Receipt{}, err
	}
	response, err := s.send(request, body)
	if err != nil {
		return pipeline.Receipt{}, explain(ctx, err)
	}
	defer response.Body.Close()

	receipt := pipeline.Receipt{Status: response.StatusCode, Body: readAnswer(response, hangUp)}
	if f.Success(response.StatusCode) {
		return receipt, nil
	}
	return receipt, refusal(f, response)
}

func (s *Sink) newRequest(ctx context.Context, f *Format, d pipeline.Delivery, body []byte) (*http.Request, error) {
	target, err := s.parseURL(d.Endpoint.URL)
	if err != nil {
		return nil, err
	}
	h := make(http.Header, 14)
	values := []string{"application/json", "xrnotify"}
	h["Content-Type"], h["User-Agent"] = values[:1:1], values[1:]
	if err := f.Sign(h, d, body); err != nil {
		return nil, fmt.Errorf("sign in the %s format: %w", f.Name, err)
	}
	addCustomHeaders(h, d.Endpoint.Headers)
	request := http.Request{Method: http.MethodPost, URL: target, Header: h, ContentLength: int64(len(body))}
	return request.WithContext(ctx), nil
}

var errStale = errors.New("a kept-alive connection was closed")

// send has net/http tell it when a reused connection turns out dead, but does
// the resending itself. net/http would try every idle connection in turn, and
// so repeat a request that crashes its receiver hundreds of times.
func (s *Sink) send(request *http.Request, body []byte) (*http.Response, error) {
	// This marks a POST as one that may be resent. With no value, it is not sent.
	if _, custom := request.Header["Idempotency-Key"]; !custom {
		request.Header["Idempotency-Key"] = nil
	}
	request.GetBody = func() (io.ReadCloser, error) { return nil, errStale }
	request.Body = io.NopCloser(bytes.NewReader(body))
	response, err := s.pooled.RoundTrip(request)
	if !errors.Is(err, errStale) {
		return response, err
	}
	again := *request
	again.Body, again.GetBody = io.NopCloser(bytes.NewReader(body)), nil
	return s.fresh.RoundTrip(&again)
}

// explain words a failure to get an answer. RoundTrip's errors hold no URL.
func explain(ctx context.Context, err error) error {
	switch {
	case errors.Is(ctx.Err(), context.DeadlineExceeded):
		return fmt.Errorf("no answer in time: %w", ctx.Err())
	case ctx.Err() != nil:
		return fmt.Errorf("stopped waiting for an answer: %w", ctx.Err())
	case errors.Is(err, io.EOF):
		return fmt.Errorf("the connection was closed without an answer: %w", err)
	case strings.Contains(err.Error(), "malformed"):
		// net/http quotes the answer, and a server that echoes would have it
		// quote our own path or headers.
		return errors.New("the answer is not valid HTTP")
	}
	return err
}
