package ledger

import "time"

// epoch is 2000-01-01T00:00:00Z in Unix time.
const epoch = 946684800

// Time converts a time as ledgers keep it, in seconds since the year 2000.
func Time(seconds uint32) time.Time {
	return time.Unix(epoch+int64(seconds), 0).UTC()
}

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
