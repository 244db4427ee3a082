// Package plugins is the SDK for a sink that runs as a program of its own. The
// program implements [pipeline.Sink], and its main is one call:
//
//	func main() { plugins.Serve(&mySink{}) }
//
// The daemon, or a host through [github.com/xrnotifyd/xrnotify/plugins/host],
// starts it and starts it again if it crashes. Its deliveries have the retries,
// history and replay of any others, and the hints of
// [github.com/xrnotifyd/xrnotify/pipeline/retry] work as in the host itself.
//
// What a plugin prints or logs appears in its host's log. It inherits no
// environment, and a delivery's Endpoint is always empty.
package plugins

import (
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"math"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/go-plugin"
	"google.golang.org/grpc"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/plugins/internal/protocol"
)

const orphanPatience = 2 * time.Second

// Configurable is a sink that takes settings. One that is not refuses to start
// if it is given any.
type Configurable interface {
	// Configure is called once in each process, before anything else, with {}
	// if there are no settings. An error stops the host from starting and is
	// shown to the operator, so it should not quote a secret.
	Configure(settings json.RawMessage) error
}

// untouchedLogger tells whether main has chosen a default logger of its own.
var untouchedLogger = slog.Default()

// Serve runs the sink until its host stops it or goes away, and never returns.
// The sink's Configure, Start and Close are called if it has them.
//
// A panic in Deliver fails that attempt only. A Deliver that is still running
// two seconds after its context ended counts as hung: the process exits once
// no other attempt is in hand, and is started again. Standard input belongs to
// Serve.
func Serve(sink pipeline.Sink) {
	if os.Getenv(protocol.Handshake.MagicCookieKey) != protocol.Handshake.MagicCookieValue {
		fmt.Fprintf(os.Stderr, "This is an XRNotify sink plugin, which its host starts:\n\n\txrnotifyd serve --plugin NAME=%s\n", os.Args[0])
		os.Exit(2)
	}
	if slog.Default() == untouchedLogger {
		// As JSON, levels and attributes reach the host, whose level then applies.
		slog.SetDefault(slog.New(slog.NewJSONHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelDebug})))
	}
	s := newServer(sink)
	// Logging to a host that is gone must not end the process before it tidies up.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	go func() {
		// The host holds the other end, and the system closes it however the host dies.
		_, _ = io.Copy(io.Discard, os.Stdin)
		s.exit()
	}()
	plugin.Serve(&plugin.ServeConfig{
		HandshakeConfig: protocol.Handshake,
		Plugins:         protocol.Plugins(s),
		Logger:          hclog.New(&hclog.LoggerOptions{Level: hclog.Error, Output: os.Stderr}),
		GRPCServer: func(options []grpc.ServerOption) *grpc.Server {
			return grpc.NewServer(append(options, grpc.MaxRecvMsgSize(math.MaxInt32))...)
		},
	})
	s.exit()
}

func (s *server) exit() {
	time.AfterFunc(orphanPatience, func() { os.Exit(1) })
	// The host has removed these already, unless it died during the handshake.
	if folder := os.Getenv(plugin.EnvUnixSocketDir); folder != "" {
		sockets, _ := filepath.Glob(filepath.Join(folder, "plugin[0-9]*"))
		for _, path := range append(sockets, folder) {
			_ = os.Remove(path)
		}
	}
	_ = s.closeSink() // a host that is still there has had this error from Stop
	os.Exit(0)
}
