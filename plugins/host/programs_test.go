package host_test

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/go-plugin"
	"go.uber.org/goleak"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/plugins"
	"github.com/xrnotifyd/xrnotify/plugins/host"
	"github.com/xrnotifyd/xrnotify/plugins/internal/protocol"
	"github.com/xrnotifyd/xrnotify/plugins/internal/sinkv1"
	"github.com/xrnotifyd/xrnotify/sinks/jsonl"
)

// programs are what the test binary is when its first argument names one.
var programs = map[string]func(){
	"puppet": func() {
		fmt.Print("a banner\nand half a line")
		plugins.Serve(new(puppet))
	},
	"plain": func() { plugins.Serve(new(pipelinetest.Recorder)) },
	"version2": func() {
		handshake := protocol.Handshake
		handshake.ProtocolVersion = 2
		server := sinkv1.UnimplementedSinkServer{}
		plugin.Serve(&plugin.ServeConfig{HandshakeConfig: handshake, Plugins: protocol.Plugins(server), GRPCServer: plugin.DefaultGRPCServer})
	},
	"stranger": func() { fmt.Println("usage: stranger FILE") },
	"silent":   func() { time.Sleep(time.Hour) },
	// A host of the program in its other arguments, which says its plugin's pid.
	"host": func() {
		sink, _ := host.New(host.Config{Name: "child", Path: os.Args[2], Args: os.Args[3:], StartTimeout: time.Minute})
		if err := sink.Start(context.Background()); err != nil {
			panic(err)
		}
		receipt, _ := sink.Deliver(context.Background(), order("pid"))
		fmt.Println(receipt.Status)
		_, _ = io.Copy(io.Discard, os.Stdin)
	},
}

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "8") // these tests mostly wait; the command line still overrides it
	if len(os.Args) > 1 && programs[os.Args[1]] != nil {
		programs[os.Args[1]]()
		return
	}
	goleak.VerifyTestMain(m)
}

// puppet does what an event's type says. It records other events in its
// folder, unless a file there tells it to misbehave.
type puppet struct {
	Folder string
	Reject string
	events *jsonl.Sink
}

func order(what string) pipeline.Delivery {
	d := pipelinetest.Delivery(1)
	d.Event.Type = what
	return d
}

func (p *puppet) Configure(settings json.RawMessage) error {
	if err := json.Unmarshal(settings, p); err != nil || p.Reject == "" {
		return err
	}
	return errors.New(p.Reject)
}

func (p *puppet) Start(context.Context) error {
	if p.told("stay-down") {
		os.Exit(7)
	}
	p.events = jsonl.File(filepath.Join(p.Folder, "events"))
	return nil
}

func (p *puppet) Close() error {
	if p.told("hang-in-close") {
		time.Sleep(time.Hour)
	}
	slog.Info("closing")
	return nil
}

func (p *puppet) told(what string) bool {
	_, err := os.Stat(filepath.Join(p.Folder, what))
	return err == nil
}

// toldOnce obeys a file one time, however many calls see it.
func (p *puppet) toldOnce(what string) bool { return os.Remove(filepath.Join(p.Folder, what)) == nil }

func (p *puppet) Deliver(ctx context.Context, d pipeline.Delivery) (pipeline.Receipt, error) {
	switch what := d.Event.Type; {
	case what == "pid":
		return pipeline.Receipt{Status: os.Getpid(), Body: []byte(strings.Join(os.Environ(), "\n"))}, nil
	case what == "permanent":
		return pipeline.Receipt{Status: 410, Body: make([]byte, 8<<20)}, retry.Permanent(errors.New("gone \xff"))
	case what == "later":
		return pipeline.Receipt{}, retry.After(time.Hour, errors.New("busy"))
	case what == "hang":
		time.Sleep(time.Hour)
	case what == "slow":
		time.Sleep(3 * time.Second) // longer than a hung call is borne
		return pipeline.Receipt{}, nil
	case what == "panic":
		panic("oops")
	case what == "print":
		fmt.Println(strings.Repeat("x", 1<<20))
		fmt.Println("1|1|unix|/not/a/handshake|grpc")
		fmt.Fprintln(os.Stderr, "on stderr")
		slog.Warn("structured", "count", 3, "who", "puppet")
		return pipeline.Receipt{}, nil
	case what == "crash" || p.toldOnce("crash"):
		fmt.Print("last words")
		os.Exit(3)
	case p.toldOnce("hang"):
		time.Sleep(time.Hour)
	case p.told("stall"):
		<-ctx.Done()
	case p.told("refuse"):
		return pipeline.Receipt{}, errors.New("refused")
	}
	return p.events.Deliver(ctx, d)
}
