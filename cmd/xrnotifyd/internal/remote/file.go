package remote

import (
	"context"
	"fmt"
	"io"
	"os"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/accountlist"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

// readFile reads standard input for "-".
func readFile(streams *terminal.Streams, path string) ([]byte, error) {
	if path == "-" {
		return io.ReadAll(streams.In)
	}
	return os.ReadFile(path)
}

// withAccountsFile adds the accounts of a file, if one is named.
func withAccountsFile(ctx context.Context, streams *terminal.Streams, accounts []string, path string) ([]string, error) {
	if path == "" {
		return accounts, nil
	}
	content, err := readFile(streams, path)
	if err != nil {
		return nil, err
	}
	if path == "-" {
		path = "standard input"
	}
	ctx, warnings := pipeline.CollectWarnings(ctx)
	listed, err := accountlist.Read(ctx, string(content))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	for _, w := range warnings() {
		streams.Warn(pipeline.Warning{Field: path, Message: w.Message})
	}
	return append(accounts, listed...), nil
}
