package main

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
)

// unusedPort returns one of the 5,000 from first on. The system gives out none so low
// by itself, so no other test gets it in the meantime.
func unusedPort(t *testing.T, first int) string {
	for range 100 {
		port := strconv.Itoa(first + rand.IntN(5000))
		if listener, err := net.Listen("tcp", "127.0.0.1:"+port); err == nil {
			check(t, listener.Close())
			return port
		}
	}
	t.Fatal("no port is free")
	return ""
}

// The test types each sh block of the page into one shell, and waits for the lines of
// each text block, in which … stands for anything.
func TestTheTutorialWorksAsWritten(t *testing.T) {
	t.Parallel()
	const install = "go build ./cmd/xrnotifyd\nnpm ci --prefix examples/nodereceiver\n"
	for _, tool := range []string{"bash", "node"} {
		if _, err := exec.LookPath(tool); err != nil {
			pipelinetest.Unavailable(t, "%s is not on the PATH", tool)
		}
	}
	if _, err := os.Stat("../../examples/nodereceiver/node_modules/standardwebhooks"); err != nil {
		pipelinetest.Unavailable(t, "the receiver's package is missing: run npm ci --prefix examples/nodereceiver")
	}
	must(os.ReadFile("../../examples/nodereceiver/receiver.js"))(t) // the test cache notices only what a test itself reads
	_, page, found := strings.Cut(string(must(os.ReadFile("../../docs/tutorial.md"))(t)), install)
	if !found {
		t.Fatal("the page no longer installs what this test does")
	}
	page = strings.NewReplacer("8080", unusedPort(t, 16000), "9000", unusedPort(t, 26000)).Replace("```sh\n" + page)

	shell := &process{t: t, cmd: exec.Command("bash"), ended: make(chan struct{})}
	shell.cmd.Dir, shell.cmd.Stdout, shell.cmd.Stderr, shell.cmd.WaitDelay = t.TempDir(), &shell.stdout, &shell.stdout, 30*time.Second
	shell.cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "XRNOTIFY_") })
	check(t, os.Symlink(must(binary())(t), filepath.Join(shell.cmd.Dir, "xrnotifyd")))
	check(t, os.Symlink(must(filepath.Abs("../../examples"))(t), filepath.Join(shell.cmd.Dir, "examples")))
	keyboard := must(shell.cmd.StdinPipe())(t)
	check(t, shell.cmd.Start())
	go func() {
		defer close(shell.ended)
		_ = shell.cmd.Wait() // exitCode tells
	}()
	t.Cleanup(func() {
		_ = shell.cmd.Process.Signal(syscall.SIGTERM) // it has ended unless the test failed
		if <-shell.ended; t.Failed() || testing.Verbose() {
			t.Logf("the terminal shows:\n%s", &shell.stdout)
		}
	})
	must(fmt.Fprintln(keyboard, `set -e; trap 'kill $(jobs -p) 2> /dev/null || true' EXIT`))(t)

	var typedAt string
	for i, block := range regexp.MustCompile("(?s)```(sh|text)\n(.*?)```").FindAllStringSubmatch(page, -1) {
		if block[1] == "sh" {
			typedAt = fmt.Sprintf("<block %d>", i)
			must(fmt.Fprintf(keyboard, "echo '%s'\n%s\necho '<done %d>'\n", typedAt, block[2], i))(t)
			shell.await(&shell.stdout, fmt.Sprintf("<done %d>", i))
			continue
		}
		pattern := strings.NewReplacer(" … ", ".*", "…", ".*", " ", " +", "\n", `\b(?s:.*)`).Replace(regexp.QuoteMeta(block[2]))
		shell.await(&shell.stdout, typedAt+"(?s:.*)"+pattern)
	}
	check(t, keyboard.Close())
	shell.expect(0)
	if credits := regexp.MustCompile(`credited \d+ drops`).FindAllString(shell.stdout.String(), -1); len(credits) != 3 {
		t.Errorf("three deposits were made, and the receiver %q", credits)
	}
}
