// Package protocol is what the two ends of a plugin share: the handshake, and
// the mapping between the pipeline's types and those of sink.proto.
package protocol

//go:generate go run -C ../../proto/generate .

import (
	"context"

	"github.com/hashicorp/go-plugin"
	"google.golang.org/grpc"

	"github.com/xrnotifyd/xrnotify/plugins/internal/sinkv1"
)

// Handshake is compiled into every plugin ever built, so it cannot change.
var Handshake = plugin.HandshakeConfig{
	ProtocolVersion:  1,
	MagicCookieKey:   "XRNOTIFY_PLUGIN",
	MagicCookieValue: "sink",
}

// Plugins is the set for go-plugin. A host passes nil.
func Plugins(server sinkv1.SinkServer) plugin.PluginSet {
	return plugin.PluginSet{"sink": &sinkPlugin{server: server}}
}

type sinkPlugin struct {
	plugin.NetRPCUnsupportedPlugin
	server sinkv1.SinkServer
}

func (p *sinkPlugin) GRPCServer(_ *plugin.GRPCBroker, s *grpc.Server) error {
	sinkv1.RegisterSinkServer(s, p.server)
	return nil
}

func (*sinkPlugin) GRPCClient(_ context.Context, _ *plugin.GRPCBroker, conn *grpc.ClientConn) (any, error) {
	return sinkv1.NewSinkClient(conn), nil
}
