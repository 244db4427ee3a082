package daemon

import (
	"context"
	"log/slog"
	"os"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
)

// logWarnings logs the settings that will not do what they seem to say.
func (d Daemon) logWarnings() {
	c := d.Config
	if c.FromLedger == 0 && c.Layer("from-ledger") != config.FromDefault {
		c.Warn("from-ledger", "is 0, which is the newest validated ledger and not the first")
	}
	if c.UnmatchedRetention > c.Retention && c.Layer("unmatched-retention") != config.FromDefault {
		c.Warn("unmatched-retention", "is longer than --retention, after which events are pruned in any case")
	}
	if os.Getenv("XRNOTIFY_NEW_ENCRYPTION_KEY") != "" {
		d.Log.Warn("XRNOTIFY_NEW_ENCRYPTION_KEY: changes nothing here: only xrnotifyd rekey reads it")
	}
	for _, w := range c.Warnings {
		d.Log.Warn(w.String())
	}
}

// Messages is a log handler that passes on the text of each warning and error,
// and drops their attributes.
type Messages func(text string)

// Enabled implements [slog.Handler].
func (Messages) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelWarn }

// Handle implements [slog.Handler].
func (m Messages) Handle(_ context.Context, r slog.Record) error {
	m(r.Message)
	return nil
}

// WithAttrs implements [slog.Handler].
func (m Messages) WithAttrs([]slog.Attr) slog.Handler { return m }

// WithGroup implements [slog.Handler].
func (m Messages) WithGroup(string) slog.Handler { return m }
