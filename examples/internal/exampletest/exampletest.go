// Package exampletest runs the example in the current folder.
package exampletest

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/signing"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// Check ends the test on an error.
func Check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

const programName = "example.exe"

// Main is for TestMain. A test binary holds the whole example, so it runs main
// when it is started as a [Program], which spares linking the example again.
func Main(m *testing.M, main func()) {
	if filepath.Base(os.Args[0]) == programName {
		main()
		return
	}
	m.Run()
}

// Program returns the path of the example, in a new folder in which it runs.
func Program(t *testing.T) string {
	t.Helper()
	self, err := os.Executable()
	Check(t, err)
	program := filepath.Join(t.TempDir(), programName)
	if os.Link(self, program) != nil {
		content, err := os.ReadFile(self)
		Check(t, errors.Join(err, os.WriteFile(program, content, 0o700)))
	}
	return program
}

// Output collects text from several goroutines.
type Output struct {
	mu   sync.Mutex
	text strings.Builder
}

func (o *Output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *Output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// Await returns the first match of a pattern, once there is one.
func (o *Output) Await(t *testing.T, pattern string) (match string) {
	t.Helper()
	re := regexp.MustCompile(pattern)
	pipelinetest.Eventually(t, pattern, func() bool {
		match = re.FindString(o.String())
		return match != ""
	})
	return match
}

// Process is a running example, with all that it has printed.
type Process struct {
	Output
	cmd *exec.Cmd
}

// Start runs a [Program] until the test ends.
func Start(t *testing.T, program string, args ...string) *Process {
	t.Helper()
	p := &Process{cmd: exec.Command(program, args...)}
	p.cmd.Dir, p.cmd.Stdout, p.cmd.Stderr = filepath.Dir(program), &p.Output, &p.Output
	Check(t, p.cmd.Start())
	t.Cleanup(func() {
		_ = p.cmd.Process.Kill() // it may have ended
		_ = p.cmd.Wait()
		if t.Failed() {
			t.Log(p.String())
		}
	})
	return p
}

// Stop asks the example to stop, and fails the test unless it exits 0.
func (p *Process) Stop(t *testing.T) {
	t.Helper()
	Check(t, p.cmd.Process.Signal(syscall.SIGTERM))
	Check(t, p.cmd.Wait())
}

// Network is a simulated server and the generator of its ledgers.
type Network struct {
	*xrpltest.Server
	generator *xrpltest.Generator
	// First is the index of the empty ledger that the server starts with.
	First uint64
}

// NewNetwork starts a server, until the test ends.
func NewNetwork(t *testing.T) *Network {
	t.Helper()
	generator := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: xrpltest.ScriptedOnly})
	first := generator.Next()
	server, err := xrpltest.NewServer(xrpltest.ServerConfig{}, first)
	Check(t, err)
	t.Cleanup(server.Close)
	return &Network{server, generator, first.Index()}
}

// Pay closes a ledger of payments, once the example has begun to follow, and
// returns their hashes.
func (n *Network) Pay(t *testing.T, payments ...xrpltest.Payment) (hashes []string) {
	t.Helper()
	pipelinetest.Eventually(t, "the example to follow the server", func() bool { return n.Requests(n.First) > 0 })
	for _, p := range payments {
		hash, err := n.generator.Pay(p)
		Check(t, err)
		hashes = append(hashes, hash)
	}
	n.Add(n.generator.Next())
	return hashes
}

// Receive starts a receiver, whose secret is also in WEBHOOK_SECRET. The output
// gets the bodies that verify.
func Receive(t *testing.T) (url string, bodies *Output) {
	t.Setenv("WEBHOOK_SECRET", signing.NewSecret())
	bodies = &Output{}
	server := httptest.NewServer(signing.Verifier{Secrets: []string{os.Getenv("WEBHOOK_SECRET")}}.Middleware(
		http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(bodies, r.Body) })))
	t.Cleanup(server.Close)
	return server.URL, bodies
}
