package host_test

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
)

// state is the kernel's letter for a process, and Z for one that is gone.
func state(pid int) byte {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return 'Z'
	}
	return stat[strings.LastIndexByte(string(stat), ')')+2]
}

func awaitEnd(t *testing.T, pid int) {
	t.Helper()
	pipelinetest.Eventually(t, "the plugin to end", func() bool { return state(pid) == 'Z' })
}

func freeze(t *testing.T, pid int) {
	t.Helper()
	must(t, syscall.Kill(pid, syscall.SIGSTOP))
	pipelinetest.Eventually(t, "the plugin to stop", func() bool { return state(pid) == 'T' || state(pid) == 'Z' })
}

func TestAFrozenPluginIsKilledAndReplaced(t *testing.T) {
	t.Parallel()
	s := newStage(t)
	s.config.FreezeTimeout = 1500 * time.Millisecond
	sink := s.start()
	frozen := pid(t, sink)
	freeze(t, frozen)
	pipelinetest.Eventually(t, "another process to answer", func() bool {
		receipt, err := sink.Deliver(t.Context(), order("pid"))
		return err == nil && receipt.Status != frozen
	})
	awaitEnd(t, frozen)
	s.awaitLog("frozen")
}

func TestCloseEndsAPluginThatWillNotStop(t *testing.T) {
	t.Parallel()
	hung, frozen := newStage(t), newStage(t)
	hung.tell("hang-in-close")
	done := make(chan int)
	for _, s := range []*stage{hung, frozen} {
		sink := s.start()
		plugin := pid(t, sink)
		if s == frozen {
			freeze(t, plugin)
		}
		go func() {
			sink.Close()
			done <- plugin
		}()
	}
	for range 2 {
		if plugin := <-done; state(plugin) != 'Z' {
			t.Errorf("process %d outlived Close", plugin)
		}
	}
}

func TestAPluginEndsWithItsKilledHostAndLeavesNoSocket(t *testing.T) {
	t.Parallel()
	self := newStage(t).config.Path
	for name, command := range map[string][]string{
		"running": {self, "puppet"},
		"frozen":  {self, "puppet"},
		// The kernel ends only the shell, so this plugin has to notice by itself,
		// as all do on other systems.
		"wrapped": {"/bin/sh", "-c", `"$0" puppet; exit`, self},
	} {
		t.Run(name, func(t *testing.T) {
			sockets, err := os.MkdirTemp("", "s")
			must(t, err)
			defer os.RemoveAll(sockets)
			cmd := exec.Command(self, append([]string{"host"}, command...)...)
			cmd.Env = []string{"TMPDIR=" + sockets}
			stdin, _ := cmd.StdinPipe()
			defer stdin.Close()
			stdout, _ := cmd.StdoutPipe()
			must(t, cmd.Start())
			var plugin int
			if _, err := fmt.Fscan(stdout, &plugin); err != nil || plugin <= 0 || state(plugin) == 'Z' {
				t.Fatalf("the host's plugin is %d: %v", plugin, err)
			}
			if name == "frozen" {
				freeze(t, plugin)
			}

			must(t, cmd.Process.Kill())
			_ = cmd.Wait()
			awaitEnd(t, plugin)
			if left, _ := os.ReadDir(sockets); len(left) > 0 {
				t.Errorf("left behind: %v", left)
			}
		})
	}
}
