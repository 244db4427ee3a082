package retry

import (
	"fmt"
	"strings"
	"time"
)

// ParseDuration reads a wait as the API and the config file take it: what
// [time.ParseDuration] takes, in any letter case, perhaps after a number of days,
// as in "7d" or "1d12h". It refuses a negative one.
func ParseDuration(text string) (time.Duration, error) {
	plain := strings.ToLower(strings.TrimSpace(text))
	days, rest, hasDays := strings.Cut(plain, "d")
	if !hasDays {
		days, rest = "0", plain
	} else if rest == "" {
		rest = "0"
	}
	// Hours are the largest unit that the time package reads, so read days as those.
	asHours, dayErr := time.ParseDuration(days + "h")
	d, err := time.ParseDuration(rest)
	const century = 100 * 365 * 24 * time.Hour
	if dayErr != nil || err != nil || strings.Trim(days, "0123456789.") != "" || d < 0 || d > century || asHours > century/24 {
		return 0, fmt.Errorf("%.40q is not a duration such as 30s, 5m, 2h or 7d", text)
	}
	return 24*asHours + d, nil
}
