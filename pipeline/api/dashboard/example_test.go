package dashboard_test

import (
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/dashboard"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
)

// A host mounts the dashboard under its own prefix, and lets its support staff
// see deliveries and nothing else.
func ExampleNew() {
	dir, _ := os.MkdirTemp("", "dashboard")
	defer os.RemoveAll(dir)
	p, err := pipeline.New(pipeline.WithStore(sqlite.File(filepath.Join(dir, "events.db"))))
	if err != nil {
		log.Fatal(err)
	}
	defer p.Close()

	staffBySession := map[string]string{"3f9a": "ada"} // the host's own sessions
	mux := http.NewServeMux()
	mux.Handle("/admin/notify/", dashboard.New(p, dashboard.Config{
		Prefix: "/admin/notify",
		Authenticate: func(r *http.Request) (pipeline.Principal, error) {
			session, err := r.Cookie("session")
			if err != nil || staffBySession[session.Value] == "" {
				return pipeline.Principal{}, errors.New("not one of the staff")
			}
			return pipeline.Principal{
				ID: staffBySession[session.Value], Tenant: pipeline.DefaultTenant, Scopes: []pipeline.Scope{pipeline.ScopeDeliveriesRead},
			}, nil
		},
	}))

	for _, path := range []string{"/admin/notify/deliveries", "/admin/notify/keys"} {
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, path, nil)
		r.AddCookie(&http.Cookie{Name: "session", Value: "3f9a"})
		mux.ServeHTTP(w, r)
		fmt.Println(path, w.Code)
	}
	// Output:
	// /admin/notify/deliveries 200
	// /admin/notify/keys 403
}
