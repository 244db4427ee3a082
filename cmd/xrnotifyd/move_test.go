package main

import (
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
)

func TestMoveTakesAStoppedDaemonToPostgresAndBack(t *testing.T) {
	t.Parallel()
	const encrypted = "XRNOTIFY_ENCRYPTION_KEY=a key for the secrets"
	start := func(db string) *process {
		return launch(t, nil, append([]string{encrypted}, serveArgs(t, db, "--no-source")...)...).serving()
	}
	receiver := launch(t, nil, "listen", "--listen", "127.0.0.1:0", "--secret", secret)
	first, middle, last := sqliteFile(t), pipelinetest.PostgresURL(t), sqliteFile(t)
	p := start(first)
	key := p.create("/v1/api-keys", `{"name": "ours", "scopes": ["admin"]}`).Key
	webhook := p.create("/v1/webhooks", `{"url": %q, "event_types": ["*"], "secret": %q}`, receiver.await(&receiver.stderr, `http://[\d.:]+`), secret).ID
	launch(t, nil, "move", "--db", first, "--to", middle).expect(1, "the source", "running")
	p.stop()

	launch(t, nil, "move", "--db", first, "--to", filepath.Dir(first)+"/./"+filepath.Base(first)).expect(2, "--to")
	launch(t, nil, "move", "--db", first, "--to", "postgres:/127.0.0.1/x").expect(2, "--to")
	launch(t, nil, "move", "--db", first, "--to", middle).expect(0, "copying", "comparing 100%")
	launch(t, nil, "move", "--db", first, "--to", middle).expect(1, "the target", "already holds data")
	if said := launch(t, nil, "move", "--db", middle, "--to", last).expect(0).stdout.String(); !strings.Contains(said, "match") {
		t.Errorf("there is no word of the comparison: %s", said)
	}
	var test struct{ Status string }
	if status := start(last).call(key, http.MethodPost, "/v1/webhooks/"+webhook+"/test", "{}", &test); test.Status != "delivered" {
		t.Errorf("with the old key and secret, a test gave %d %q", status, test.Status)
	}
}
