package xrpl

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/rpc"
)

// Source follows one network. It connects only while [Source.Read] or
// [Source.ReadRange] runs, and needs no closing.
type Source struct {
	config  Config
	network network
	servers []*server
	live    rightOfWay
}

var _ pipeline.RangeSource = (*Source)(nil)

// New checks the config and returns a source. It does not connect.
func New(config Config) (*Source, error) {
	name := cmp.Or(strings.ToLower(strings.TrimSpace(config.Network)), mainnet.name)
	known := slices.IndexFunc(networks, func(n network) bool { return n.name == name })
	if known < 0 {
		return nil, fmt.Errorf("unknown XRPL network %q: want mainnet, testnet or devnet", config.Network)
	}
	if err := config.defaultTimings(); err != nil {
		return nil, fmt.Errorf("XRPL source: %w", err)
	}
	urls := config.URLs
	if len(urls) == 0 {
		urls = networks[known].servers
	}
	config.URLs = nil // from here on only the endpoints know the secrets

	s := &Source{config: config, network: networks[known]}
	for i, url := range urls {
		endpoint, err := rpc.ParseEndpoint(url)
		if err != nil {
			return nil, fmt.Errorf("XRPL server %d of %d: %w", i+1, len(urls), err)
		}
		s.servers = append(s.servers, &server{Endpoint: endpoint, throttle: newThrottle(config.MaxBackoff)})
	}
	return s, nil
}

// Network returns "mainnet", "testnet" or "devnet".
func (s *Source) Network() string { return s.network.name }

// Read emits every validated ledger after the checkpoint, in order, and returns
// only when ctx ends or Emit fails. A checkpoint without a hash, as an operator
// leaves it, is not compared with the next ledger's parent.
func (s *Source) Read(ctx context.Context, after pipeline.Checkpoint, feed pipeline.Feed) error {
	first := s.config.FromLedger
	if after.LedgerIndex != 0 {
		first = after.LedgerIndex + 1
	}
	run := s.newSession(ctx, first, math.MaxUint64)
	run.parentHash = after.Hash
	run.reporter = &reporter{feed: feed, logger: s.config.logger()}
	defer run.start()()

	for {
		ready, err := run.take(nil)
		if err != nil {
			return err
		}
		if err := feed.Emit(ctx, batches(ready)...); err != nil {
			return err
		}
		run.release(ready)
	}
}
