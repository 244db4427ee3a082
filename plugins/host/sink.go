// Package host runs a plugin, built with [github.com/xrnotifyd/xrnotify/plugins],
// as a [pipeline.Sink].
//
// The plugin is supervised. One that crashes, hangs or freezes fails the
// attempts that it had in hand, which are retried like any others, and is
// started again with backoff for as long as the sink is open. It does not
// outlive its host, even one that is killed.
package host

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// fallbackDeadline is for a caller whose context has none.
const fallbackDeadline = time.Minute

var (
	errNotStarted = errors.New("it has not been started")
	errClosed     = errors.New("it has been closed")
)

// Sink is a supervised plugin. A pipeline calls its Start and Close.
type Sink struct {
	config   Config
	restarts atomic.Uint64

	// lifecycle orders Start and Close, and guards stop.
	lifecycle sync.Mutex
	stop      func() error

	state atomic.Pointer[state]
}

// state is the plugin's condition until changed is closed.
type state struct {
	// running is nil while the plugin is down, and then cause says why.
	running *instance
	cause   error
	changed chan struct{}
}

// New checks the configuration, and starts nothing yet.
func New(c Config) (*Sink, error) {
	c, err := c.settled()
	if err != nil {
		return nil, fmt.Errorf("plugin %q: %w", c.Name, err)
	}
	s := &Sink{config: c}
	s.state.Store(&state{cause: errNotStarted, changed: make(chan struct{})})
	return s, nil
}

// Start launches the plugin and gives it its settings. If that fails, the error
// names the cause and nothing is left running. ctx bounds only the start.
func (s *Sink) Start(ctx context.Context) error {
	s.lifecycle.Lock()
	defer s.lifecycle.Unlock()
	if s.stop != nil {
		return s.named(errors.New("it is running already"))
	}
	first, err := launch(ctx, s.config)
	if err != nil {
		return s.named(err)
	}
	s.announce(first, nil)
	alive, cancel := context.WithCancel(context.Background())
	ended := make(chan error, 1)
	go func() { ended <- s.supervise(alive, first) }()
	s.stop = func() error {
		cancel()
		return <-ended
	}
	return nil
}

// Close asks the plugin to stop, and kills it if it has not within a few
// seconds. It returns the error of the plugin's own Close.
func (s *Sink) Close() error {
	s.lifecycle.Lock()
	defer s.lifecycle.Unlock()
	if s.stop == nil {
		return nil
	}
	err := s.stop()
	s.stop = nil
	s.announce(nil, errClosed)
	return s.named(err)
}

// Restarts counts the launches after the first, successful or not.
func (s *Sink) Restarts() uint64 { return s.restarts.Load() }

// Deliver implements [pipeline.Sink]. While the plugin is down it waits, until
// ctx ends, so that a quick restart costs no attempt.
func (s *Sink) Deliver(ctx context.Context, d pipeline.Delivery) (pipeline.Receipt, error) {
	if _, bounded := ctx.Deadline(); !bounded {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, fallbackDeadline)
		defer cancel()
	}
	for {
		now := s.state.Load()
		if now.running != nil && !now.running.lost.Load() {
			receipt, err := now.running.deliver(ctx, d)
			return receipt, s.named(err)
		}
		if errors.Is(now.cause, errNotStarted) || errors.Is(now.cause, errClosed) {
			return pipeline.Receipt{}, s.named(now.cause)
		}
		select {
		case <-now.changed:
		case <-ctx.Done():
			cause := cmp.Or(now.cause, errors.New("its connection was lost"))
			return pipeline.Receipt{}, s.named(fmt.Errorf("not running (%w): %w", cause, ctx.Err()))
		}
	}
}

func (s *Sink) announce(running *instance, cause error) {
	close(s.state.Swap(&state{running: running, cause: cause, changed: make(chan struct{})}).changed)
}

func (s *Sink) named(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("plugin %q: %w", s.config.Name, err)
}

// Check refuses a program that is missing or is not the pinned one, as a start
// would. It runs nothing.
func (s *Sink) Check() error { return s.config.checkFile() }
