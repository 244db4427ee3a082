// Package typed reads durations and times as people type them.
package typed

import (
	"fmt"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

// Duration reads a duration such as "90s", "1h30m" or "7d".
func Duration(text string) (time.Duration, error) { return retry.ParseDuration(text) }

// FormatDuration is the reverse of Duration, without units that are zero.
func FormatDuration(d time.Duration) string {
	s := d.String()
	if strings.HasSuffix(s, "m0s") {
		s = strings.TrimSuffix(s, "0s")
	}
	if strings.HasSuffix(s, "h0m") {
		s = strings.TrimSuffix(s, "0m")
	}
	return s
}

// Time reads an RFC 3339 time with any offset, or a bare date as midnight UTC.
func Time(text string) (time.Time, error) {
	plain := strings.ToUpper(strings.TrimSpace(text))
	if t, err := time.Parse(time.DateOnly, plain); err == nil {
		return t, nil
	}
	if date := len(time.DateOnly); len(plain) > date && plain[date] == ' ' {
		plain = plain[:date] + "T" + plain[date+1:]
	}
	// A + that was not escaped in a query string arrives as a space.
	t, err := time.Parse(time.RFC3339, strings.Replace(plain, " ", "+", 1))
	if err != nil {
		return t, fmt.Errorf("%.60q is not a time such as 2024-01-15T14:23:07Z or a date such as 2024-01-15", text)
	}
	return t.UTC(), nil
}
