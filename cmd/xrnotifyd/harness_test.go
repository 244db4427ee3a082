package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
)

// The tests of this package run the built binary, as a user would.

const (
	adminKey = "an-admin-key-that-is-long-enough"
	secret   = "whsec_c2VjcmV0LXNlY3JldC1zZWNyZXQtc2VjcmV0LXNlY3I="
)

var binaries string

func TestMain(m *testing.M) {
	var err error
	if binaries, err = os.MkdirTemp("", "xrnotifyd-test-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(binaries)
	// These tests mostly wait for processes and leases, so the default of one test
	// for each core would leave the cores idle.
	_ = flag.Set("test.parallel", "32") // the flag exists, and the command line still overrides it
	m.Run()
}

// build compiles a program, with the race detector if the tests have it.
func build(name, pkg string) (string, error) {
	path := filepath.Join(binaries, name+".exe")
	cmd := exec.Command("go", "build", "-ldflags=-s -w", "-o", path, pkg)
	if info, _ := debug.ReadBuildInfo(); slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		cmd = exec.Command("go", "build", "-race", "-ldflags=-s -w", "-o", path, pkg)
		cmd.Env = append(os.Environ(), "CGO_ENABLED=1")
	}
	if output, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w\n%s", err, output)
	}
	return path, nil
}

var (
	binary    = sync.OnceValues(func() (string, error) { return build("xrnotifyd", ".") })
	logPlugin = sync.OnceValues(func() (string, error) { return build("logplugin", "../../examples/logplugin") })
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func must[T any](v T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		check(t, err)
		return v
	}
}

func writeFile(t *testing.T, name string, content []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	check(t, os.WriteFile(path, content, 0o600))
	return path
}

// eachDatabase runs a test on SQLite and on PostgreSQL.
func eachDatabase(t *testing.T, test func(t *testing.T, fresh func(*testing.T) string)) {
	t.Parallel()
	for name, fresh := range map[string]func(*testing.T) string{"sqlite": sqliteFile, "postgres": func(t *testing.T) string { return pipelinetest.PostgresURL(t) }} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, fresh)
		})
	}
}

func sqliteFile(t *testing.T) string { return filepath.Join(t.TempDir(), "test.db") }

// output collects what a process prints.
type output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// process is one run of the binary.
type process struct {
	t              *testing.T
	cmd            *exec.Cmd
	stdout, stderr output
	ended          chan struct{}
	// url is the API's, once it serves.
	url string
}

// launch starts the binary in an empty folder. Leading arguments of the form
// NAME=value go into its environment.
func launch(t *testing.T, stdin io.Reader, args ...string) *process {
	t.Helper()
	env := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "XRNOTIFY_") || strings.HasPrefix(v, "OTEL_") })
	for env = append(env, "GORACE=atexit_sleep_ms=0 halt_on_error=1", "XRNOTIFY_ADMIN_KEY="+adminKey); strings.Contains(args[0], "="); args = args[1:] {
		env = append(env, args[0])
	}
	p := &process{t: t, cmd: exec.Command(must(binary())(t), args...), ended: make(chan struct{})}
	p.cmd.Dir, p.cmd.Env, p.cmd.Stdin, p.cmd.Stdout, p.cmd.Stderr = t.TempDir(), env, stdin, &p.stdout, &p.stderr
	check(t, p.cmd.Start())
	go func() {
		defer close(p.ended)
		_ = p.cmd.Wait() // exitCode tells
	}()
	t.Cleanup(func() {
		p.kill()
		if log := p.stderr.String(); strings.Contains(log, "DATA RACE") || strings.Contains(log, "goroutine 1 ") {
			t.Errorf("the process crashed:\n%s", log)
		} else if t.Failed() {
			t.Logf("%v printed:\n%.3000s", args, log)
		}
	})
	return p
}

func (p *process) hasEnded() bool {
	select {
	case <-p.ended:
		return true
	default:
		return false
	}
}

func (p *process) exitCode() int {
	p.t.Helper()
	pipelinetest.Eventually(p.t, "the process to end", p.hasEnded)
	return p.cmd.ProcessState.ExitCode()
}

// expect waits for the end, and checks the exit code and what standard error mentions.
func (p *process) expect(code int, mentions ...string) *process {
	p.t.Helper()
	if got := p.exitCode(); got != code {
		p.t.Errorf("%v exited %d, want %d: %s", p.cmd.Args[1:], got, code, &p.stderr)
	}
	for _, want := range mentions {
		if !strings.Contains(p.stderr.String(), want) {
			p.t.Errorf("%v did not mention %q: %s", p.cmd.Args[1:], want, &p.stderr)
		}
	}
	return p
}

// await returns the last group of a pattern, once one of the process's outputs has it.
func (p *process) await(in *output, pattern string) string {
	p.t.Helper()
	var match []string
	re := regexp.MustCompile(pattern)
	pipelinetest.Eventually(p.t, pattern, func() bool {
		ended := p.hasEnded()
		if match = re.FindStringSubmatch(in.String()); match == nil && ended {
			p.t.Fatalf("the process ended without printing %s", pattern)
		}
		return match != nil
	})
	return match[len(match)-1]
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill() // it may have ended
	<-p.ended
}

func (p *process) stop() {
	p.t.Helper()
	check(p.t, p.cmd.Process.Signal(syscall.SIGTERM))
	p.expect(0)
}

// serveArgs always names a source, or none: the default is the public network.
func serveArgs(t *testing.T, db string, args ...string) []string {
	if !slices.Contains(args, "--xrpl-url") && !slices.Contains(args, "--ledger-file") && !slices.Contains(args, "--no-source") {
		t.Fatal("serve needs a local source")
	}
	return append([]string{"serve", "--db", db, "--listen", "127.0.0.1:0", "--allow-private-targets", "--api-rate-limit", "0"}, args...)
}

// serve starts the daemon and waits until it serves.
func serve(t *testing.T, db string, args ...string) *process {
	t.Helper()
	return launch(t, nil, serveArgs(t, db, args...)...).serving()
}

func (p *process) serving() *process {
	p.t.Helper()
	p.url = p.await(&p.stderr, `dashboard" url=(\S+)`)
	return p
}

// call makes a request with a key, decodes a successful answer, and returns the status.
func (p *process) call(key, method, path, body string, into any) int {
	p.t.Helper()
	request := must(http.NewRequest(method, p.url+path, strings.NewReader(body)))(p.t)
	request.Header.Set("X-XRNotify-Key", key)
	answer, err := http.DefaultClient.Do(request)
	check(p.t, err)
	text, err := io.ReadAll(answer.Body)
	check(p.t, errors.Join(err, answer.Body.Close()))
	if raw, ok := into.(*string); ok {
		*raw = string(text)
	} else if into != nil && answer.StatusCode < 300 {
		check(p.t, json.Unmarshal(text, into))
	}
	return answer.StatusCode
}

// create posts as the operator, and returns what was made.
func (p *process) create(path, format string, args ...any) (made struct{ ID, Key string }) {
	p.t.Helper()
	if status := p.call(adminKey, http.MethodPost, path, fmt.Sprintf(format, args...), &made); status >= 300 {
		p.t.Fatalf("POST %s gave %d", path, status)
	}
	return made
}

type counts struct{ Total, Delivered, Failed, Pending int }

// awaitDelivered waits until there are exactly n deliveries, all delivered.
func (p *process) awaitDelivered(n int) {
	p.t.Helper()
	pipelinetest.Eventually(p.t, fmt.Sprint(n, " deliveries"), func() bool {
		var c counts
		if p.call(adminKey, http.MethodGet, "/v1/deliveries/stats", "", &c); c.Total > n || c.Failed > 0 {
			p.t.Fatalf("the deliveries are %+v, want %d delivered", c, n)
		}
		return c == counts{Total: n, Delivered: n}
	})
}
