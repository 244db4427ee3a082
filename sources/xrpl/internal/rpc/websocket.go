package rpc

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/coder/websocket"
)

// socket is a [Conn] that has many calls under way on one WebSocket.
type socket struct {
	endpoint *Endpoint
	conn     *websocket.Conn
	timeout  time.Duration
	announce func(Result)
	download download

	// alive ends, with the cause, when the connection does.
	alive   context.Context
	end     context.CancelCauseFunc
	broken  chan error
	reading sync.WaitGroup

	mu      sync.Mutex
	lastID  uint64
	waiting map[uint64]chan answer
}

type answer struct {
	reply *Reply
	err   error
}

func dialSocket(ctx context.Context, e *Endpoint, timeout time.Duration, announce func(Result)) (Conn, error) {
	client := newHTTPClient()
	defer client.CloseIdleConnections()
	dialing, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()

	conn, response, err := websocket.Dial(dialing, e.url.String(), &websocket.DialOptions{HTTPClient: client}) //nolint:bodyclose // Dial owns the body
	if err != nil {
		if response == nil || response.Body == nil || response.StatusCode == http.StatusSwitchingProtocols {
			return nil, e.plain(err)
		}
		body, _ := io.ReadAll(response.Body) // a short copy, in memory
		return nil, e.httpFailure(response, body)
	}
	conn.SetReadLimit(-1) // download has the limit

	s := &socket{
		endpoint: e, conn: conn, timeout: timeout, announce: announce,
		broken: make(chan error, 1), waiting: map[uint64]chan answer{},
	}
	s.alive, s.end = context.WithCancelCause(ctx)
	s.reading.Go(func() {
		s.end(s.explain(s.read()))
		s.broken <- context.Cause(s.alive)
	})
	return s, nil
}

func (s *socket) Call(ctx context.Context, r Request) (*Reply, error) {
	answered := make(chan answer, 1)
	s.mu.Lock()
	s.lastID++
	r.ID = s.lastID
	s.waiting[r.ID] = answered
	s.mu.Unlock()
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.waiting, r.ID)
	}()

	data, err := json.Marshal(r)
	if err != nil {
		return nil, err
	}
	ctx, stop := s.download.watch(ctx, r.patience(s.timeout))
	defer stop()
	// After a failed write the reader finds out why, or the timeout ends this.
	_ = s.conn.Write(ctx, websocket.MessageText, data)

	select {
	case a := <-answered:
		return a.reply, a.err
	case <-ctx.Done():
		if r.Optional {
			return nil, context.Cause(ctx)
		}
		// A socket that swallows one request cannot be trusted with the next.
		s.end(context.Cause(ctx))
	case <-s.alive.Done():
	}
	return nil, context.Cause(s.alive)
}

func (s *socket) read() error {
	for {
		_, reader, err := s.conn.Reader(s.alive)
		if err != nil {
			return err
		}
		data, err := s.download.read(reader)
		if err != nil {
			return err
		}
		m, err := parseMessage(data)
		if err != nil {
			return err
		}
		switch {
		case m.Type == "ledgerClosed", m.Type == "transaction", m.Type == "validationReceived", m.Type == "manifestReceived":
			s.announce(m.Result)
		case m.Inner != nil || m.code() != "":
			reply, err := m.reply(s.endpoint, data)
			s.deliver(uint64(m.ID), answer{reply, err})
		}
	}
}

// deliver hands an answer to its caller. An error without an id could be meant
// for any of them, so all get it; a result without one is usable only when one
// call is waiting.
func (s *socket) deliver(id uint64, a answer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	toAll := id == 0 && (a.err != nil || len(s.waiting) == 1)
	for waiter, answered := range s.waiting {
		if waiter == id || toAll {
			answered <- a
			delete(s.waiting, waiter)
		}
	}
}

func (s *socket) explain(err error) error {
	if errors.Is(err, errTooLarge) {
		return err
	}
	closed, ok := errors.AsType[websocket.CloseError](err)
	if !ok {
		return fmt.Errorf("the connection broke: %w", s.endpoint.plain(err))
	}
	failure := &Error{
		RetryAfter: retryHint(closed.Reason),
		text:       fmt.Sprintf("it closed the connection with code %d %s", closed.Code, s.endpoint.Quote(closed.Reason)),
	}
	if failure.RetryAfter > 0 || closed.Code == websocket.StatusPolicyViolation || closed.Code == websocket.StatusTryAgainLater {
		failure.Kind = OverLimit
	}
	return failure
}

func (s *socket) Broken() <-chan error { return s.broken }

func (s *socket) Close() {
	s.end(errors.New("the connection was closed"))
	_ = s.conn.CloseNow() // it may be closed already
	s.reading.Wait()
}
