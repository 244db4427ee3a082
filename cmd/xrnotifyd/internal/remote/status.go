package remote

import (
	"context"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
)

type statusCommand struct{ Connection }

func (s *statusCommand) Run(ctx context.Context, out *terminal.Streams) error {
	return s.show(ctx, out, get("/v1/status"))
}
