package host

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"strconv"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/go-plugin"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	"github.com/xrnotifyd/xrnotify/plugins/internal/protocol"
	"github.com/xrnotifyd/xrnotify/plugins/internal/sinkv1"
)

// launch returns a plugin that has accepted its settings, or leaves nothing.
func launch(ctx context.Context, c Config) (*instance, error) {
	if err := c.checkFile(); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, c.StartTimeout)
	defer cancel()
	in := &instance{process: newProcess(c)}
	in.client = plugin.NewClient(&plugin.ClientConfig{
		HandshakeConfig:  protocol.Handshake,
		Plugins:          protocol.Plugins(nil),
		AllowedProtocols: []plugin.Protocol{plugin.ProtocolGRPC},
		AutoMTLS:         true,
		SkipHostEnv:      true,
		RunnerFunc:       in.process.prepare,
		UnixSocketConfig: &plugin.UnixSocketConfig{TempDir: socketParent()},
		StartTimeout:     2 * c.StartTimeout, // ctx ends first
		Logger:           hclog.NewNullLogger(),
		SyncStdout:       &lineWriter{emit: in.process.output.fromStdout},
		SyncStderr:       &lineWriter{emit: in.process.output.fromStderr},
	})

	// go-plugin takes no context, but returns when the process ends.
	spare := context.AfterFunc(ctx, in.process.kill)
	err := in.connect(ctx, c)
	if err == nil {
		err = in.configure(ctx, c)
	}
	if !spare() && err == nil {
		err = ctx.Err()
	}
	if err != nil {
		in.discard()
		return nil, err
	}
	// The connection stands, and is never made again. With the socket gone now,
	// none is left behind however either side ends.
	in.process.removeSocket()
	c.Logger.Info("the plugin is running", "path", c.Path, "pid", in.process.cmd.Process.Pid)
	return in, nil
}

// socketParent avoids a folder so deep that a socket's path would pass the
// limit of about 100 bytes.
func socketParent() string {
	if len(os.TempDir()) > 55 && runtime.GOOS != "windows" {
		return "/tmp"
	}
	return os.TempDir()
}

func (in *instance) connect(ctx context.Context, c Config) error {
	client, err := in.client.Client()
	if err != nil {
		return in.diagnose(ctx, c, err)
	}
	conn := client.(*plugin.GRPCClient).Conn // no other protocol is allowed
	in.sink, in.health = sinkv1.NewSinkClient(conn), grpc_health_v1.NewHealthClient(conn)
	return nil
}

// diagnose finds the cause of a failed handshake, where go-plugin lists guesses.
func (in *instance) diagnose(ctx context.Context, c Config, err error) error {
	timedOut := errors.Is(ctx.Err(), context.DeadlineExceeded)
	ours := strconv.FormatUint(uint64(protocol.Handshake.ProtocolVersion), 10)
	in.process.kill()
	theirs, firstWords := in.process.output.summary()
	switch {
	case errors.Is(ctx.Err(), context.Canceled):
		return ctx.Err()
	case in.process.ID() == "" && !timedOut:
		return cannotRun(err)
	case theirs == "" && timedOut:
		return fmt.Errorf("%s is not an XRNotify plugin, or hangs at its start: no handshake in time%s", c.Path, firstWords)
	case theirs == "":
		return fmt.Errorf("%s is not an XRNotify plugin, or fails at its start: %w before the handshake%s",
			c.Path, in.process.exitError(), firstWords)
	case theirs != ours:
		return fmt.Errorf("%s speaks plugin protocol version %s, and this host version %s: build it with a matching SDK", c.Path, theirs, ours)
	}
	return fmt.Errorf("connect to %s: %w", c.Path, err)
}

func (in *instance) configure(ctx context.Context, c Config) error {
	answer, err := in.sink.Start(ctx, &sinkv1.StartRequest{Settings: c.Settings})
	switch {
	case status.Code(err) == codes.Unimplemented:
		return fmt.Errorf("%s is not an XRNotify plugin: it does not serve %s", c.Path, sinkv1.Sink_ServiceDesc.ServiceName)
	case err != nil:
		return fmt.Errorf("give it its settings: %w", in.explain(ctx, err))
	case answer.GetFailure() != nil:
		return fmt.Errorf("it refuses to start: %w", protocol.DecodeError(answer.GetFailure()))
	}
	return nil
}

func cannotRun(err error) error {
	return fmt.Errorf("cannot run it (is it an executable program for this system?): %w", err)
}
