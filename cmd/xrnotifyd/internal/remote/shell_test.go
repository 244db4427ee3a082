package remote_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/alecthomas/kong"

	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/cmdline"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/remote"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api"
	"github.com/xrnotifyd/xrnotify/pipeline/catalogs"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
	"github.com/xrnotifyd/xrnotify/sinks/webhook"
)

const operatorKey = "the-operator-key-of-these-tests"

// shell runs commands against a real server, which it names in the environment.
type shell struct {
	t                *testing.T
	server, receiver string
	// answer is the receiver's status, and received the last request that it got.
	answer   atomic.Int64
	received atomic.Pointer[string]
	stdin    string
}

func newShell(t *testing.T) *shell {
	s := &shell{t: t}
	sink, err := webhook.New(webhook.Config{AllowPrivateTargets: true})
	s.check(err)
	p, err := pipeline.New(pipeline.WithStore(sqlite.File(filepath.Join(t.TempDir(), "remote.db"))), pipeline.WithClassifier(xrplevents.New()),
		pipeline.WithSink(pipeline.DefaultSink, sink), pipeline.WithCatalog(catalogs.Custody()...), pipeline.WithOperatorKey(operatorKey),
		pipeline.WithUnmatchedRetention(time.Hour), pipeline.WithLogger(slog.New(slog.DiscardHandler)))
	s.check(err)
	stopped := make(chan error)
	go func() { stopped <- p.Run(t.Context()) }()
	t.Cleanup(func() { s.check(<-stopped) })

	s.answer.Store(http.StatusOK)
	s.server = serve(t, api.New(p, api.Config{Version: "v-test"}).ServeHTTP)
	s.receiver = serve(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		s.received.Store(new(r.Header.Get("X-Token") + " " + string(body)))
		w.WriteHeader(int(s.answer.Load()))
		fmt.Fprint(w, "\x1b[2J\u009b")
	})
	t.Setenv("XRNOTIFY_SERVER", s.server)
	t.Setenv("XRNOTIFY_KEY", operatorKey)
	return s
}

func serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func (s *shell) check(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

// try splits a command line at its spaces, and fails the test on output that a
// terminal would act on.
func (s *shell) try(line string) (stdout, stderr string, _ error) {
	s.t.Helper()
	var root struct {
		remote.Commands `embed:""`
	}
	var out, errOut bytes.Buffer
	parsed, _, err := cmdline.Parse(kong.Must(&root, kong.Writers(&out, &errOut)), remote.CommandFirst(strings.Split(line, " ")))
	if err != nil {
		return "", "", err
	}
	parsed.BindTo(s.t.Context(), (*context.Context)(nil))
	err = parsed.Run(&terminal.Streams{In: strings.NewReader(s.stdin), Out: &out, Err: &errOut})
	if all := fmt.Sprint(&out, &errOut, err); strings.ContainsAny(all, "\x1b\u009b\u202e") {
		s.t.Errorf("%q printed an escape: %q", line, all)
	}
	return out.String(), errOut.String(), err
}

// shows runs a command, and looks for texts in its output with spacing evened out.
func (s *shell) shows(line string, texts ...string) {
	s.t.Helper()
	stdout, stderr, err := s.try(line)
	s.check(err)
	for _, text := range texts {
		if !strings.Contains(strings.Join(strings.Fields(stdout+stderr), " "), text) {
			s.t.Errorf("%q does not show %q:\n%s%s", line, text, stdout, stderr)
		}
	}
}

func (s *shell) fails(line, cause string) {
	s.t.Helper()
	if _, _, err := s.try(line); err == nil || !strings.Contains(err.Error(), cause) {
		s.t.Errorf("%q: got %v, want an error with %q", line, err, cause)
	}
}

type answer struct {
	ID, Key, Status string
	JobID           string `json:"job_id"`
	Data            []answer
}

func (s *shell) json(line string) (a answer) {
	s.t.Helper()
	stdout, _, err := s.try(line + " --json")
	s.check(err)
	s.check(json.Unmarshal([]byte(stdout), &a))
	return a
}
