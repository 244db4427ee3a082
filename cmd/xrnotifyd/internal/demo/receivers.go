package demo

import (
	"context"
	"hash/crc32"
	"net/http"
	"net/http/httptest"
	"strconv"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/daemon"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/signing"
)

// receivers is the two endpoints, on one loopback server.
type receivers struct {
	*httptest.Server
	secret string
}

func newReceivers() receivers {
	mux := http.NewServeMux()
	mux.HandleFunc("POST /healthy", func(http.ResponseWriter, *http.Request) {})
	mux.HandleFunc("POST /flaky", flaky)
	secret := signing.NewSecret()
	return receivers{httptest.NewServer(signing.Verifier{Scheme: signing.StandardWebhooks, Secrets: []string{secret}}.Middleware(mux)), secret}
}

// flaky refuses an event 0 to 3 times, by its id. Three outlasts the demo's
// schedule, which leaves a failed delivery that a manual retry mends.
func flaky(w http.ResponseWriter, r *http.Request) {
	refusals := [...]int{1, 0, 1, 0, 2, 0, 1, 3}
	attempt, _ := strconv.Atoi(r.Header.Get("X-XRNotify-Attempt"))
	if attempt <= refusals[crc32.ChecksumIEEE([]byte(r.Header.Get("X-XRNotify-Event-Id")))%uint32(len(refusals))] {
		http.Error(w, "the flaky receiver is having a bad moment", http.StatusInternalServerError)
	}
}

// subscribe makes a webhook for each.
func (r receivers) subscribe(ctx context.Context, c *pipeline.Client) error {
	everything := []string{"*"}
	for _, classifier := range daemon.Classifiers() {
		for _, t := range classifier.Types() {
			if t.NamedOnly {
				everything = append(everything, t.Name)
			}
		}
	}
	for _, hook := range []struct {
		name, description string
		types             []string
	}{
		{"flaky", "Flaky receiver: deposits and accounts", []string{"deposit.received", "account.*"}},
		{"healthy", "Healthy receiver: everything", everything},
	} {
		_, err := c.CreateSubscription(ctx, pipeline.Subscription{
			Name: hook.name, Description: hook.description, Match: pipeline.Match{Types: hook.types},
			Endpoint: pipeline.Endpoint{URL: r.URL + "/" + hook.name, Secret: r.secret},
		})
		if err != nil {
			return err
		}
	}
	return nil
}
