package ledger

import (
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
)

// Time converts a time as ledgers keep it, in seconds since the year 2000.
func Time(seconds uint32) time.Time { return codec.Time(seconds) }

// readTime reads ledger seconds or an RFC 3339 time; anything else is zero.
func readTime(v Value) time.Time {
	if seconds, ok := v.Uint32(); ok {
		return Time(seconds)
	}
	text, _ := v.Text()
	t, err := time.Parse(time.RFC3339, text)
	if err != nil {
		return time.Time{}
	}
	return t.UTC().Truncate(time.Second)
}
