package config

import (
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

// Duration takes days too.
type Duration time.Duration

// UnmarshalText implements [encoding.TextUnmarshaler].
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := retry.ParseDuration(string(text))
	*d = Duration(parsed)
	return err
}

// Schedule is waits with commas between them, or "none".
type Schedule []Duration

// UnmarshalText implements [encoding.TextUnmarshaler].
func (s *Schedule) UnmarshalText(text []byte) error {
	if *s = (Schedule{}); strings.EqualFold(strings.TrimSpace(string(text)), "none") {
		return nil
	}
	for part := range strings.FieldsFuncSeq(string(text), func(r rune) bool { return r == ',' }) {
		var d Duration
		if err := d.UnmarshalText([]byte(part)); err != nil {
			return err
		}
		*s = append(*s, d)
	}
	return nil
}

// Waits returns the schedule, and nil for one that was not set.
func (s Schedule) Waits() retry.Schedule {
	if s == nil {
		return nil
	}
	waits := make(retry.Schedule, len(s))
	for i, d := range s {
		waits[i] = time.Duration(d)
	}
	return waits
}

// Network is the name of a network.
type Network string

// UnmarshalText implements [encoding.TextUnmarshaler].
func (n *Network) UnmarshalText(text []byte) error {
	return choose(n, text, "mainnet", "testnet", "devnet")
}

// LogFormat is text or json.
type LogFormat string

// UnmarshalText implements [encoding.TextUnmarshaler].
func (f *LogFormat) UnmarshalText(text []byte) error { return choose(f, text, "text", "json") }

func choose[T ~string](into *T, text []byte, choices ...string) error {
	plain := strings.ToLower(strings.TrimSpace(string(text)))
	if !slices.Contains(choices, plain) {
		return fmt.Errorf("%.40q is not one of %s", text, strings.Join(choices, ", "))
	}
	*into = T(plain)
	return nil
}

// Address is where to listen.
type Address string

// UnmarshalText implements [encoding.TextUnmarshaler].
func (a *Address) UnmarshalText(text []byte) error {
	*a = Address(strings.TrimSpace(string(text)))
	_, port, _ := net.SplitHostPort(string(*a))
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return fmt.Errorf("%.60q is not an address such as 127.0.0.1:8080", text)
	}
	return nil
}
