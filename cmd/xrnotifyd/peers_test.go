package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"testing"

	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// request is a webhook as a receiver saw it.
type request struct {
	path, eventID, deliveryID string
	attempt, status           int
	header                    http.Header
	body                      []byte
}

// receiver keeps every request.
type receiver struct {
	url string

	mu       sync.Mutex
	requests []request
}

// newReceiver answers with what answer returns, or 200 if that is nil.
func newReceiver(t *testing.T, answer func(request, http.ResponseWriter) int) *receiver {
	r := &receiver{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, in *http.Request) {
		body, err := io.ReadAll(in.Body)
		if err != nil { // the sender was killed
			return
		}
		got := request{path: in.URL.Path, eventID: in.Header.Get("X-XRNotify-Event-Id"), deliveryID: in.Header.Get("X-XRNotify-Delivery-Id"), header: in.Header, body: body, status: 200}
		got.attempt, _ = strconv.Atoi(in.Header.Get("X-XRNotify-Attempt"))
		if answer != nil {
			got.status = answer(got, w)
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		r.requests = append(r.requests, got)
		if w.Header().Get("Written") == "" {
			w.WriteHeader(got.status)
		}
	}))
	t.Cleanup(server.Close)
	r.url = server.URL
	return r
}

func (r *receiver) all() []request {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.requests)
}

// taken returns the ids of the events that a path has accepted, each once, in
// the order in which they first came.
func (r *receiver) taken(path string) (ids []string) {
	seen := map[string]bool{}
	for _, got := range r.all() {
		if got.path == path && got.status == 200 && !seen[got.eventID] {
			ids, seen[got.eventID] = append(ids, got.eventID), true
		}
	}
	return ids
}

// config writes a config file with a webhook for all events at each path, which
// may be followed by more of its settings. A busy machine does not run into the timeout.
func (r *receiver) config(t *testing.T, webhooks ...string) string {
	text := "webhooks:\n"
	for _, w := range webhooks {
		text += fmt.Sprintf("  - {secret: %q, event_types: ['*'], timeout: 1m, url: %s%s}\n", secret, r.url, w)
	}
	return writeFile(t, "config.yaml", []byte(text))
}

// network is a simulated server, and the events of the ledgers it has closed.
type network struct {
	*xrpltest.Server
	generator *xrpltest.Generator
	first     uint64
	events    []string
}

func newNetwork(t *testing.T, seed uint64) *network {
	const first = 5000
	server := must(xrpltest.NewServer(xrpltest.ServerConfig{}))(t)
	t.Cleanup(server.Close)
	return &network{Server: server, first: first, generator: xrpltest.NewGenerator(xrpltest.GeneratorConfig{Seed: seed, FirstIndex: first, Transactions: 10})}
}

func (n *network) args(more ...string) []string {
	return append([]string{"--xrpl-url", n.URL(), "--from-ledger", fmt.Sprint(n.first)}, more...)
}

// next makes a ledger, and notes its events.
func (n *network) next(t *testing.T) xrpltest.Ledger {
	l := n.generator.Next()
	for _, record := range must(ledger.Decode(l.JSON(2)))(t).Records("mainnet") {
		for _, e := range must(xrplevents.New().Classify(t.Context(), record))(t) {
			n.events = append(n.events, e.ID)
		}
	}
	return l
}

func (n *network) close(t *testing.T, ledgers int) {
	for range ledgers {
		n.Add(n.next(t))
	}
}

// corpus returns the path of a part of the recorded data, which is kept beside the module.
func corpus(t *testing.T, name string) string {
	t.Helper()
	path := must(filepath.Abs(filepath.Join("..", "..", "..", "shared", "xrpl", name)))(t)
	if _, err := os.Stat(path); err != nil {
		pipelinetest.Unavailable(t, "the recorded ledgers are missing: %v", err)
	}
	return path
}

func sameSet(t *testing.T, what string, got, want []string) {
	t.Helper()
	if got, want := slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want)); len(want) == 0 || !slices.Equal(got, want) {
		t.Errorf("%s: got %d, want %d, and the same ones", what, len(got), len(want))
	}
}
