package plugins

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/plugins/internal/protocol"
	"github.com/xrnotifyd/xrnotify/plugins/internal/sinkv1"
)

const (
	hangPatience = 2 * time.Second
	// drainPatience is how long a hung plugin goes on for the sake of its other attempts.
	drainPatience = 30 * time.Second
)

// server is the plugin's end of sink.proto.
type server struct {
	sinkv1.UnimplementedSinkServer
	sink           pipeline.Sink
	stdout, stderr *os.File
	started        atomic.Bool
	// awaited counts the calls that the host is still waiting for.
	awaited   atomic.Int64
	closeSink func() error
}

func newServer(sink pipeline.Sink) *server {
	s := &server{sink: sink, stdout: os.Stdout, stderr: os.Stderr}
	s.closeSink = sync.OnceValue(func() error {
		if closer, ok := sink.(io.Closer); ok && s.started.Load() {
			return closer.Close()
		}
		return nil
	})
	return s
}

func (s *server) Start(ctx context.Context, r *sinkv1.StartRequest) (*sinkv1.StartResponse, error) {
	// go-plugin has rerouted these through gRPC, which loses the last words
	// before a crash. The host reads the real ones.
	os.Stdout, os.Stderr = s.stdout, s.stderr

	err := s.configure(r.GetSettings())
	if starter, ok := s.sink.(interface{ Start(context.Context) error }); ok && err == nil {
		err = starter.Start(ctx)
	}
	s.started.Store(err == nil)
	return &sinkv1.StartResponse{Failure: protocol.EncodeError(err)}, nil
}

func (s *server) configure(settings json.RawMessage) error {
	if sink, ok := s.sink.(Configurable); ok {
		if err := sink.Configure(settings); err != nil {
			return fmt.Errorf("settings: %w", err)
		}
		return nil
	}
	var given map[string]json.RawMessage
	if json.Unmarshal(settings, &given) != nil || len(given) > 0 {
		return errors.New("it takes no settings")
	}
	return nil
}

func (s *server) Deliver(ctx context.Context, r *sinkv1.DeliverRequest) (*sinkv1.DeliverResponse, error) {
	returned := make(chan struct{})
	defer close(returned)
	// gRPC ends the context once the host has its answer, or has given up on it.
	s.awaited.Add(1)
	context.AfterFunc(ctx, func() {
		s.awaited.Add(-1)
		s.exitIfHung(returned, r.GetDeliveryId())
	})

	receipt, err := s.attempt(ctx, protocol.DecodeDelivery(r))
	return &sinkv1.DeliverResponse{
		Failure: protocol.EncodeError(err),
		Status:  int64(receipt.Status),
		Body:    receipt.Body[:min(len(receipt.Body), pipeline.MaxReceiptBody)],
	}, nil
}

// exitIfHung is the only cure for a deadlock in the sink: the process goes on
// answering health checks, and its host cannot tell it from a slow receiver.
// It waits for a moment at which that fails no other attempt.
func (s *server) exitIfHung(returned <-chan struct{}, deliveryID string) {
	const pause = 50 * time.Millisecond
	latest := time.Now().Add(hangPatience + drainPatience)
	// Two quiet looks in a row leave the last answer time to get out.
	for wait, quiet := hangPatience, 0; quiet < 2 && time.Now().Before(latest); wait = pause {
		select {
		case <-returned:
			return
		case <-time.After(wait):
		}
		if quiet++; s.awaited.Load() > 0 {
			quiet = 0
		}
	}
	// The log's own lock may be the one that is stuck.
	time.AfterFunc(time.Second, func() { os.Exit(1) })
	slog.Error("Deliver did not return after its context ended; exiting to be started again", "delivery_id", deliveryID)
	os.Exit(1)
}

func (s *server) attempt(ctx context.Context, d pipeline.Delivery) (_ pipeline.Receipt, err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("the plugin panicked: %v", r)
			slog.Error("Deliver panicked", "delivery_id", d.ID, "panic", fmt.Sprint(r), "stack", string(debug.Stack()))
		}
	}()
	return s.sink.Deliver(ctx, d)
}

func (s *server) Stop(context.Context, *sinkv1.StopRequest) (*sinkv1.StopResponse, error) {
	return &sinkv1.StopResponse{Failure: protocol.EncodeError(s.closeSink())}, nil
}
