package rig

import (
	"context"
	"flag"
	"log/slog"
	"strings"
	"sync"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// Node is a running pipeline, with its operator's client.
type Node struct {
	*pipeline.Client
	Pipeline *pipeline.Pipeline
	Log      *Log
	// Stop stops the pipeline, and fails the test if Run fails. The end of the
	// test calls it too.
	Stop func()
}

// Start runs a pipeline until the test ends.
func Start(t testing.TB, opts ...pipeline.Option) *Node {
	t.Helper()
	log := &Log{}
	p, err := pipeline.New(append([]pipeline.Option{log.Option()}, opts...)...)
	Check(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	go func() { done <- p.Run(ctx) }()
	select {
	case <-p.Started():
	case err := <-done:
		cancel()
		t.Fatalf("the pipeline did not start: %v", err)
	}
	n := &Node{Client: p.Operator(), Pipeline: p, Log: log, Stop: sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			t.Errorf("Run: %v", err)
		}
		if t.Failed() {
			t.Logf("the pipeline's log:\n%.5000s", log)
		}
	})}
	t.Cleanup(n.Stop)
	return n
}

// Tenant returns an admin's client for another tenant.
func (n *Node) Tenant(name string) *pipeline.Client {
	return n.Pipeline.Client(pipeline.Principal{Tenant: name, Scopes: []pipeline.Scope{pipeline.ScopeAdmin}})
}

// Log collects log lines.
type Log struct {
	mu   sync.Mutex
	text strings.Builder
}

// Option sends a pipeline's log here.
func (l *Log) Option() pipeline.Option {
	return pipeline.WithLogger(slog.New(slog.NewTextHandler(l, nil)))
}

func (l *Log) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// Check ends the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Must takes a call's results, and returns a function that gives the value or
// ends the test: Must(f())(t).
func Must[T any](v T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		Check(t, err)
		return v
	}
}

// All reads every page of a list.
func All[T any](t testing.TB, list func(pipeline.Paging) (pipeline.Page[T], error)) (items []T) {
	t.Helper()
	for paging := (pipeline.Paging{Limit: 100}); ; {
		page := Must(list(paging))(t)
		if items, paging.Cursor = append(items, page.Items...), page.Next; page.Next == "" {
			return items
		}
	}
}

// Deliveries returns all that a query selects.
func Deliveries(t testing.TB, c *pipeline.Client, q pipeline.DeliveryQuery) []pipeline.DeliveryInfo {
	t.Helper()
	return All(t, func(p pipeline.Paging) (pipeline.Page[pipeline.DeliveryInfo], error) {
		q.Paging = p
		return c.Deliveries(context.Background(), q)
	})
}

// EventIDs returns the ids of all that a query selects, joined by spaces.
func EventIDs(t testing.TB, c *pipeline.Client, q pipeline.EventQuery) string {
	t.Helper()
	return IDs(All(t, func(p pipeline.Paging) (pipeline.Page[pipeline.Event], error) {
		q.Paging = p
		return c.Events(context.Background(), q)
	}))
}

// IDs joins the events' ids by spaces.
func IDs(events []pipeline.Event) string {
	ids := make([]string, len(events))
	for i, e := range events {
		ids[i] = e.ID
	}
	return strings.Join(ids, " ")
}

// Equal fails the test if got is not want.
func Equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// Crowd is for the TestMain of tests that mostly wait, where the default of one
// test for each core would leave the cores idle.
func Crowd() {
	_ = flag.Set("test.parallel", "8") // the flag exists, and the command line still overrides it
}
