package xrpl

import (
	"cmp"
	"fmt"
	"log/slog"
	"time"

	"github.com/cenkalti/backoff/v4"
)

// Config sets up a [Source]. The zero value follows mainnet through public
// servers.
type Config struct {
	// Network is "mainnet" (the default), "testnet" or "devnet".
	Network string
	// URLs are ws(s) or http(s) servers, in order of preference. They replace
	// the network's public servers altogether. Only scheme and host are ever
	// shown, so they may hold credentials.
	URLs []string
	// FromLedger is where reading starts when there is no checkpoint. A future
	// ledger is waited for. The default is the newest validated one.
	FromLedger uint64
	// Follow is which ledgers a pipeline reads. The default is [FollowLedgers].
	Follow Follow
	// Verify is what a ledger must pass before it is used. The default is [VerifyAuto].
	Verify Verify
	// ValidatorLists are the http(s) URLs or files of the lists by which
	// [VerifyQuorum] counts. They replace the sites of the network's publishers.
	ValidatorLists []string
	// ValidatorListKeys are the publishers, in hex, whose lists are trusted. They
	// replace the network's own.
	ValidatorListKeys []string
	// Logger defaults to [slog.Default].
	Logger *slog.Logger

	// PollInterval is how often a server that does not announce ledgers is
	// asked for its newest. The default is 1 second.
	PollInterval time.Duration
	// QuietAfter is how long a stream may be silent before the server is asked.
	// Watched accounts are asked about a little more often than that.
	// The default is 10 seconds.
	QuietAfter time.Duration
	// RequestTimeout is how long a server may take to answer. A large reply has
	// longer while it keeps arriving. The default is 15 seconds.
	RequestTimeout time.Duration
	// MaxBackoff is the longest wait between attempts. The first is a hundredth
	// of it. The default is 10 seconds.
	MaxBackoff time.Duration
	// StuckAfter is how long every server must have lacked a ledger before the
	// source reports that it is stuck. The default is 10 seconds.
	StuckAfter time.Duration
}

// Follow is a choice of which ledgers to read.
type Follow string

// The choices.
const (
	FollowLedgers  Follow = "ledgers"  // every ledger
	FollowAccounts Follow = "accounts" // those in which a watched account appears; see [Source.ReadAccounts]
)

// Verify is a choice of how closely to check ledgers. Events and their ids are
// the same under each.
type Verify string

// The choices.
const (
	// VerifyAuto is VerifyHashes, but reads JSON from a server that has no binary
	// and has never been caught altering a ledger.
	VerifyAuto Verify = "auto"
	// VerifyHashes recomputes each ledger's hash from its transactions and header.
	VerifyHashes Verify = "hashes"
	// VerifyQuorum also needs 80% of the listed validators to have signed that
	// hash, or the hash of a descendant. One server must be ws(s).
	VerifyQuorum Verify = "quorum"
)

// refreshEvery is how long validator lists and a server's refusal of binary
// stand before they are asked about again: five minutes, by default.
func (c *Config) refreshEvery() time.Duration { return 30 * min(c.MaxBackoff, 24*time.Hour) }

// searchEvery is how often the watched accounts are asked about.
func (c *Config) searchEvery() time.Duration { return c.QuietAfter * 9 / 10 }

func (c *Config) defaultTimings() error {
	for _, timing := range []struct {
		name     string
		value    *time.Duration
		standard time.Duration
	}{
		{"PollInterval", &c.PollInterval, time.Second},
		{"QuietAfter", &c.QuietAfter, 10 * time.Second},
		{"RequestTimeout", &c.RequestTimeout, 15 * time.Second},
		{"MaxBackoff", &c.MaxBackoff, 10 * time.Second},
		{"StuckAfter", &c.StuckAfter, 10 * time.Second},
	} {
		if *timing.value = cmp.Or(*timing.value, timing.standard); *timing.value < time.Millisecond {
			return fmt.Errorf("%s is %s: want at least 1ms, or 0 for the default", timing.name, *timing.value)
		}
	}
	return nil
}

func (c *Config) logger() *slog.Logger { return cmp.Or(c.Logger, slog.Default()) }

// newBackoff returns waits that never run out.
func (c *Config) newBackoff() backoff.BackOff {
	const jitter = 0.25
	return backoff.NewExponentialBackOff(
		backoff.WithInitialInterval(c.MaxBackoff/100),
		backoff.WithMultiplier(2),
		backoff.WithRandomizationFactor(jitter),
		backoff.WithMaxInterval(time.Duration(float64(c.MaxBackoff)/(1+jitter))),
		backoff.WithMaxElapsedTime(0),
	)
}
