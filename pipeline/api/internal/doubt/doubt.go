// Package doubt warns of input that is valid but is seldom meant, where the REST
// API and the dashboard take the same input.
package doubt

import (
	"context"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// Warn gives the caller a warning about one field.
func Warn(ctx context.Context, field, format string, args ...any) {
	pipeline.Warn(ctx, pipeline.Warning{Field: field, Message: fmt.Sprintf(format, args...)})
}

// Period warns of bounds with nothing between them, as when both are one date.
func Period(ctx context.Context, since, until time.Time) {
	if !since.IsZero() && !until.IsZero() && !until.After(since) {
		Warn(ctx, "until", "is not after since, so nothing matches; a date stands for the midnight that starts it")
	}
}

// Hash warns that a search has found nothing for what may be a hash cut short. It
// is not refused, since a host's own source may have other ids.
func Hash(ctx context.Context, hash string, found int) {
	hash = strings.TrimSpace(hash)
	if _, err := hex.DecodeString(hash); found == 0 && hash != "" && (err != nil || len(hash) != 64) {
		Warn(ctx, "tx_hash", "is not the 64 hex digits of a transaction's hash, and a part of one finds nothing")
	}
}

// Change warns of what a blank does to a webhook. For a new one, was is zero.
func Change(ctx context.Context, was, is pipeline.Subscription) {
	if n := len(was.Match.Accounts); n > 0 && len(is.Match.Accounts) == 0 {
		Warn(ctx, "account_filters", "is now empty, so the webhook gets every account's events; it had %d", n)
	}
	stored := slices.Collect(maps.Keys(was.Endpoint.Headers))
	for _, name := range slices.Sorted(maps.Keys(is.Endpoint.Headers)) {
		kept := slices.ContainsFunc(stored, func(s string) bool { return strings.EqualFold(s, name) })
		if !kept && strings.TrimSpace(is.Endpoint.Headers[name]) == "" {
			Warn(ctx, "headers."+name, "has no value, and there is no stored one to keep")
		}
	}
}
