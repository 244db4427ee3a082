package custody_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api"
	"github.com/xrnotifyd/xrnotify/pipeline/api/custody"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
)

// Both faces on one mux, with one rate limit for each key.
func ExampleNew() {
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	p, err := pipeline.New(pipeline.WithStore(sqlite.File(filepath.Join(dir, "events.db"))))
	if err != nil {
		log.Fatal(err)
	}
	defer p.Close()

	config := api.Config{Limiter: api.NewLimiter(6000)}
	mux := http.NewServeMux()
	mux.Handle("/", api.New(p, config))
	mux.Handle("/webhooks/", custody.New(p, config))

	_, key, err := p.Operator().CreateKey(context.Background(), pipeline.Key{Name: "reader", Tenant: "acme", Scopes: []pipeline.Scope{pipeline.ScopeWebhooksRead}})
	if err != nil {
		log.Fatal(err)
	}
	request, answer := httptest.NewRequest(http.MethodGet, "/webhooks/outbound", nil), httptest.NewRecorder()
	request.Header.Set("Authorization", "Bearer "+key)
	mux.ServeHTTP(answer, request)
	fmt.Print(answer.Body)
	// Output: {"url":null,"signingSecret":null,"subscribedEventTypes":null,"isConfigured":false}
}
