// Package relay is the watermill between the stages of one process: a router for
// each stage, and a topic whose messages refer to work that stays in memory.
//
// watermill's gochannel would not do, since its blocking publish returns nil when
// it is closed, and a checkpoint depends on the answer.
package relay

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
)

// Router runs one stage's handlers.
type Router struct {
	*message.Router
	stopped chan error
}

// NewRouter returns a router without handlers. They report their own trouble.
func NewRouter() *Router {
	router, _ := message.NewRouter(message.RouterConfig{CloseTimeout: persist.LastWords}, nil) // the config is valid
	return &Router{router, make(chan error, 1)}
}

// Start returns once the handlers are subscribed.
func (r *Router) Start(ctx context.Context) error {
	go func() { r.stopped <- r.Run(context.WithoutCancel(ctx)) }()
	select {
	case <-r.Running():
		return nil
	case err := <-r.stopped:
		return fmt.Errorf("start the handlers: %w", err)
	}
}

// Stop closes the subscribers, and waits a short while for the handlers.
func (r *Router) Stop() error {
	if errors.Join(r.Close(), <-r.stopped) != nil {
		return errors.New("a stage did not return when its context ended, and was left running")
	}
	return nil
}

// Topic is a watermill subscriber for work of type T. A message's payload is the
// reference to its work.
type Topic[T any] struct {
	out    chan *message.Message
	closed chan struct{}
	once   sync.Once
	// sending is held, for reading, while a message is on its way into out.
	sending sync.RWMutex
	work    sync.Map
}

// NewTopic returns an open topic.
func NewTopic[T any]() *Topic[T] {
	return &Topic[T]{out: make(chan *message.Message), closed: make(chan struct{})}
}

type held[T any] struct {
	work T
	// cause is why its message was last refused.
	cause atomic.Pointer[error]
}

// Hold keeps work under a reference, until it is released.
func (t *Topic[T]) Hold(reference string, work T) (release func()) {
	t.work.Store(reference, &held[T]{work: work})
	return func() { t.work.Delete(reference) }
}

func (t *Topic[T]) find(msg *message.Message) *held[T] {
	found, _ := t.work.Load(string(msg.Payload))
	h, _ := found.(*held[T])
	return h
}

// Handle adds the topic's handler to a router. What it returns goes to next,
// and its own message is acknowledged only if that takes them.
func (t *Topic[T]) Handle(r *Router, name string, next func(*message.Message) error, middleware []message.HandlerMiddleware, handle func(*message.Message, T) ([]*message.Message, error)) {
	noteCause := func(inner message.HandlerFunc) message.HandlerFunc {
		return func(msg *message.Message) (produced []*message.Message, err error) {
			h := t.find(msg)
			err = model.CatchPanic(func() (err error) {
				produced, err = inner(msg)
				return err
			})
			if h != nil && err != nil {
				h.cause.Store(&err)
			}
			return produced, err
		}
	}
	forward := publisher(func(msg *message.Message) error {
		h, err := t.find(msg), next(msg)
		if h != nil && err != nil {
			h.cause.Store(&err)
		}
		return err
	})
	r.AddHandler(name, name, t, "", forward, func(msg *message.Message) ([]*message.Message, error) {
		h := t.find(msg)
		if h == nil {
			return nil, fmt.Errorf("the message %.80q refers to no work that is waiting", msg.Payload)
		}
		return handle(msg, h.work)
	}).AddMiddleware(append([]message.HandlerMiddleware{noteCause}, middleware...)...)
}

// Send returns nil when the message has been acknowledged, and for a nack its cause.
func (t *Topic[T]) Send(msg *message.Message) error {
	ctx, h := msg.Context(), t.find(msg)
	if err := t.put(ctx, msg); err != nil {
		return err
	}
	var giveUp <-chan time.Time
	for done := ctx.Done(); ; {
		select {
		case <-msg.Acked():
			return nil
		case <-msg.Nacked():
			if h != nil && h.cause.Load() != nil {
				return *h.cause.Load()
			}
			return errors.New("the message was not acknowledged")
		case <-done: // a stage that ignores its context must not block a stop
			done, giveUp = nil, time.After(persist.LastWords)
		case <-giveUp:
			return ctx.Err()
		}
	}
}

func (t *Topic[T]) put(ctx context.Context, msg *message.Message) error {
	t.sending.RLock()
	defer t.sending.RUnlock()
	out := t.out
	select {
	case <-t.closed:
		out = nil
	default:
	}
	select {
	case out <- msg:
		return nil
	case <-t.closed:
		return errors.New("the stage has stopped")
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Subscribe implements [message.Subscriber], for one handler. The topic ends with
// ctx, since a router that is closed just after its start may never call Close.
func (t *Topic[T]) Subscribe(ctx context.Context, _ string) (<-chan *message.Message, error) {
	context.AfterFunc(ctx, func() { _ = t.Close() }) // it cannot fail
	return t.out, nil
}

// Close implements [message.Subscriber].
func (t *Topic[T]) Close() error {
	t.once.Do(func() {
		close(t.closed)
		t.sending.Lock()
		defer t.sending.Unlock()
		close(t.out)
	})
	return nil
}

// publisher makes a watermill publisher of a function.
type publisher func(*message.Message) error

// Publish implements [message.Publisher].
func (p publisher) Publish(_ string, messages ...*message.Message) error {
	for _, msg := range messages {
		if err := p(msg); err != nil {
			return err
		}
	}
	return nil
}

// Close implements [message.Publisher]. Each stage closes its own topic.
func (publisher) Close() error { return nil }

// CorrelationKey is where watermill's CorrelationID middleware looks in the metadata.
const CorrelationKey = "correlation_id"
