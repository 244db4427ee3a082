package webhook

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/sinks/internal/traceparent"
	"github.com/xrnotifyd/xrnotify/sinks/webhook/internal/post"
)

// request is the room in which one is made.
type request struct {
	header http.Header
	body   []byte
}

var requests = sync.Pool{New: func() any { return &request{header: http.Header{}} }}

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
	var h http.Header
	var body []byte
	if f.Name == defaultFormat { // a host's own format may keep what it is given
		r := requests.Get().(*request)
		defer requests.Put(r)
		defer clear(r.header)
		r.body = d.Event.AppendEnvelope(r.body[:0], d.SubscriptionID)
		h, body = r.header, r.body
	} else if body, err = f.Body(d); err == nil {
		h = make(http.Header, 8)
	} else {
		return pipeline.Receipt{}, retry.Permanent(fmt.Errorf("write the %s body: %w", f.Name, err))
	}
	target, err := s.parseURL(d.Endpoint.URL)
	if err != nil {
		return pipeline.Receipt{}, err
	}
	if err := f.Sign(addCommonHeaders(h), d, body); err != nil {
		return pipeline.Receipt{}, fmt.Errorf("sign in the %s format: %w", f.Name, err)
	}
	addCustomHeaders(h, d.Endpoint.Headers)
	if parent := traceparent.Of(ctx); parent != "" && !hasHeader(h, traceparent.Header) {
		h[traceparent.Header] = []string{parent}
	}

	answer, err := s.pool.Post(ctx, target, h, body, pipeline.MaxReceiptBody)
	receipt := pipeline.Receipt{Status: answer.Status, Body: answer.Body}
	switch {
	case answer.Status == 0 && err != nil:
		return receipt, explain(ctx, err)
	case errors.Is(err, post.ErrCutShort):
		return receipt, fmt.Errorf("HTTP %d could not be read, because %w: %w", answer.Status, err, cmp.Or(ctx.Err(), io.ErrUnexpectedEOF))
	case f.Success(answer.Status): // headers that break HTTP's rules do not undo it: sending again would double the event
		return receipt, nil
	case err != nil:
		return receipt, fmt.Errorf("%w; its headers are not valid HTTP", refusal(f, answer, ""))
	}
	return receipt, refusal(f, answer, whereTo(target, answer.Header.Get("Location"), d.Endpoint))
}

// explain words a failure to get an answer. The pool's errors hold no URL.
func explain(ctx context.Context, err error) error {
	switch {
	case errors.Is(ctx.Err(), context.DeadlineExceeded):
		return fmt.Errorf("no answer in time: %w", ctx.Err())
	case ctx.Err() != nil:
		return fmt.Errorf("stopped waiting for an answer: %w", ctx.Err())
	}
	return err
}
