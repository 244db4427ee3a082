package api_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
)

// A host serves the API under its own prefix, to its own users.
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

	tenantOfSession := map[string]string{"s3cret": "acme"}
	mux := http.NewServeMux()
	mux.Handle("/notify/", http.StripPrefix("/notify", api.New(p, api.Config{
		RateLimit: 600,
		Authenticate: func(r *http.Request) (pipeline.Principal, error) {
			tenant, ok := tenantOfSession[r.Header.Get("X-Session")]
			if !ok {
				return pipeline.Principal{}, pipeline.ErrUnauthorized
			}
			return pipeline.Principal{ID: tenant, Tenant: tenant, Scopes: []pipeline.Scope{pipeline.ScopeWebhooksRead}}, nil
		},
	})))

	request, answer := httptest.NewRequest(http.MethodGet, "/notify/v1/webhooks", nil), httptest.NewRecorder()
	request.Header.Set("X-Session", "s3cret")
	mux.ServeHTTP(answer, request)
	fmt.Print(answer.Body)
	// Output: {"data":[],"has_more":false,"next_cursor":null}
}
