package host

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/go-plugin/runner"
)

// process is a plugin's program, as go-plugin's [runner.Runner]. The stock
// runner shares the host's standard input, takes the first line of output for
// the handshake, and misses an exit while a child still holds the pipes.
type process struct {
	cmd    *exec.Cmd
	log    *slog.Logger
	output *output
	// lifeline is the plugin's standard input. Its end tells it to exit.
	lifeline     io.WriteCloser
	socketFolder string
	exited       chan struct{}

	// mu orders a kill with the start, which it can overtake.
	mu              sync.Mutex
	started, killed bool
}

func newProcess(c Config) *process {
	cmd := exec.Command(c.Path, c.Args...)
	for name, value := range c.Env {
		cmd.Env = append(cmd.Env, name+"="+value)
	}
	cmd.SysProcAttr = processAttributes()
	cmd.WaitDelay = 250 * time.Millisecond
	return &process{cmd: cmd, log: c.Logger, output: newOutput(c.Logger), exited: make(chan struct{})}
}

// prepare takes the handshake's variables from go-plugin.
func (p *process) prepare(_ hclog.Logger, spec *exec.Cmd, socketFolder string) (runner.Runner, error) {
	p.cmd.Env, p.socketFolder = append(p.cmd.Env, spec.Env...), socketFolder
	return p, nil
}

func (p *process) Start(context.Context) (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.killed {
		return errors.New("the time to start ran out")
	}
	if p.lifeline, err = p.cmd.StdinPipe(); err != nil {
		return err
	}
	started := make(chan error)
	go p.run(started)
	err = <-started
	p.started = err == nil
	return err
}

func (p *process) run(started chan<- error) {
	// Linux ties the parent-death signal to the thread that forked.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	stdout, stderr := &lineWriter{emit: p.output.fromStdout}, &lineWriter{emit: p.output.fromStderr}
	p.cmd.Stdout, p.cmd.Stderr = stdout, stderr
	err := p.cmd.Start()
	started <- err
	if err != nil {
		return
	}
	_ = p.cmd.Wait() // ProcessState has the outcome
	killGroup(p.cmd.Process)
	stdout.flush()
	stderr.flush()
	close(p.exited)
	p.output.end()
}

// kill returns once the process has ended.
func (p *process) kill() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.killed = true
	if p.started {
		_ = p.cmd.Process.Kill() // it fails only for one that has ended
		<-p.exited
	}
}

func (p *process) exitsWithin(patience time.Duration) bool {
	select {
	case <-p.exited:
		return true
	case <-time.After(patience):
		return false
	}
}

// exitError is for a process that has ended.
func (p *process) exitError() error { return fmt.Errorf("it exited (%s)", p.cmd.ProcessState) }

func (p *process) removeSocket() { _ = os.RemoveAll(p.socketFolder) }

func (p *process) Wait(context.Context) error {
	<-p.exited
	return nil
}

func (p *process) Kill(context.Context) error {
	p.kill()
	return nil
}

// ID is empty for a process that never ran.
func (p *process) ID() string {
	if p.cmd.Process == nil {
		return ""
	}
	return strconv.Itoa(p.cmd.Process.Pid)
}

func (p *process) Name() string                  { return p.cmd.Path }
func (p *process) Stdout() io.ReadCloser         { return p.output.handshake }
func (*process) Stderr() io.ReadCloser           { return io.NopCloser(strings.NewReader("")) }
func (*process) Diagnose(context.Context) string { return "" }

func (*process) PluginToHost(network, address string) (string, string, error) {
	return network, address, nil
}

func (p *process) HostToPlugin(network, address string) (string, string, error) {
	return p.PluginToHost(network, address)
}
