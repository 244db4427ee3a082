package host_test

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/plugins/host"
)

func TestAFailedStartNamesItsCauseAndLeavesNothing(t *testing.T) {
	text := filepath.Join(t.TempDir(), "notes.txt")
	must(t, os.WriteFile(text, []byte("no program"), 0o600))
	sockets, err := os.MkdirTemp("", "s")
	must(t, err)
	defer os.RemoveAll(sockets)
	t.Setenv("TMPDIR", sockets)

	for want, change := range map[string]func(*host.Config){
		"no such file":                           func(c *host.Config) { c.Path += ".missing" },
		"is a folder":                            func(c *host.Config) { c.Path = filepath.Dir(c.Path) },
		"is it an executable program":            func(c *host.Config) { c.Path = text },
		"does not match the pinned":              func(c *host.Config) { c.SHA256 = strings.Repeat("0", 64) },
		"version 2, and this host version 1":     func(c *host.Config) { c.Args = []string{"version2"} },
		`it printed "usage: stranger FILE"`:      func(c *host.Config) { c.Args = []string{"stranger"} },
		"is not an XRNotify plugin, or hangs":    func(c *host.Config) { c.Args, c.StartTimeout = []string{"silent"}, 50*time.Millisecond },
		"no handshake in time":                   func(c *host.Config) { c.Args, c.StartTimeout = []string{"silent"}, time.Nanosecond },
		"refuses to start: settings: no channel": func(c *host.Config) { c.Settings = []byte(`{"Reject":"no channel"}`) },
		"takes no settings":                      func(c *host.Config) { c.Args = []string{"plain"} },
	} {
		s := newStage(t)
		change(&s.config)
		sink := s.sink()
		wantError(t, sink.Start(t.Context()), `plugin "puppet"`, want)
		_, err := sink.Deliver(t.Context(), order("pid"))
		wantError(t, err, "not been started")
		if left, _ := os.ReadDir(sockets); len(left) > 0 {
			t.Errorf("%s: left %v", want, left)
		}
	}
}

func TestNewRefusesABadConfig(t *testing.T) {
	for want, c := range map[string]host.Config{
		"a name and a path": {Name: "p"},
		"64 hex digits":     {Name: "p", Path: "p", SHA256: "abcd"},
		"not valid JSON":    {Name: "p", Path: "p", Settings: []byte("{")},
		`"KEY" is empty or`: {Name: "p", Path: "p", Env: map[string]string{"KEY=value": ""}},
	} {
		_, err := host.New(c)
		wantError(t, err, want)
	}
}

func TestAStartEndsWithItsContext(t *testing.T) {
	s := newStage(t)
	s.config.Args = []string{"silent"}
	ctx, cancel := context.WithCancel(t.Context())
	time.AfterFunc(20*time.Millisecond, cancel)
	if err := s.sink().Start(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestThePinIsCheckedAtEveryLaunch(t *testing.T) {
	s := newStage(t)
	program, err := os.ReadFile(s.config.Path)
	must(t, err)
	link := filepath.Join(s.folder, "plugin")
	must(t, os.Symlink(s.config.Path, link))
	s.config.Path, s.config.SHA256 = link, fmt.Sprintf("%X", sha256.Sum256(program))
	sink := s.start()
	crash(t, sink)
	pid(t, sink)

	must(t, errors.Join(os.Remove(link), os.WriteFile(link, []byte("swapped"), 0o700)))
	crash(t, sink)
	s.awaitLog("does not match the pinned")
}

func TestAPluginInheritsNoEnvironment(t *testing.T) {
	t.Setenv("XRNOTIFY_ADMIN_KEY", "TOKEN")
	s := newStage(t)
	s.config.Env["GIVEN"] = "yes"
	receipt, err := s.start().Deliver(t.Context(), order("pid"))
	if env := string(receipt.Body); err != nil || strings.Contains(env, "TOKEN") || !strings.Contains(env, "GIVEN=yes") {
		t.Errorf("got %s, %v", env, err)
	}
}

func TestAPluginRunByHandSaysHowToRunIt(t *testing.T) {
	output, err := exec.Command(os.Args[0], "plain").CombinedOutput()
	if err == nil || !strings.Contains(string(output), "--plugin NAME=") {
		t.Errorf("got %s, %v", output, err)
	}
}
