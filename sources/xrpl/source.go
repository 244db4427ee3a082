package xrpl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/ancestry"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/rpc"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/unl"
)

// Source follows one network. It connects only while one of its Read methods
// runs, and needs no closing.
type Source struct {
	config  Config
	network network
	servers []*server
	live    rightOfWay
	// validators is shared by all readers that need a quorum.
	validators *unl.Keeper
	// trail passes from one live session to the next, so that a change of the
	// watched accounts does not undo a long walk.
	trail atomic.Pointer[ancestry.Trail]
	// begun is done at the first call that follows the ledger.
	begun sync.Once
	// unstreamed warns of following accounts over HTTP alone.
	unstreamed sync.Once
}

var (
	_ pipeline.AccountSource = (*Source)(nil)
	_ pipeline.HistorySource = (*Source)(nil)
)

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
	if config.Follow = cmp.Or(config.Follow, FollowLedgers); config.Follow != FollowLedgers && config.Follow != FollowAccounts {
		return nil, fmt.Errorf("XRPL source: Follow is %q: want %s or %s", config.Follow, FollowLedgers, FollowAccounts)
	}
	if config.Verify = cmp.Or(config.Verify, VerifyAuto); !slices.Contains([]Verify{VerifyAuto, VerifyHashes, VerifyQuorum}, config.Verify) {
		return nil, fmt.Errorf("XRPL source: Verify is %q: want %s, %s or %s", config.Verify, VerifyAuto, VerifyHashes, VerifyQuorum)
	}
	validators, err := unl.New(name, config.ValidatorLists, config.ValidatorListKeys)
	if err != nil {
		return nil, err
	}
	urls := config.URLs
	if len(urls) == 0 {
		urls = networks[known].servers
	}
	config.URLs, config.ValidatorLists = nil, nil // from here on only the endpoints know the secrets

	s := &Source{config: config, network: networks[known], validators: validators}
	for i, url := range urls {
		endpoint, err := rpc.ParseEndpoint(url)
		if err != nil {
			return nil, fmt.Errorf("XRPL server %d of %d: %w", i+1, len(urls), err)
		}
		s.servers = append(s.servers, &server{Endpoint: endpoint, throttle: newThrottle(config.MaxBackoff)})
	}
	if config.Verify == VerifyQuorum && !s.streams() {
		return nil, errNoValidations
	}
	return s, nil
}

var errNoValidations = errors.New("verifying by quorum needs a ws:// or wss:// server: validators' signatures come only on a stream")

func (s *Source) streams() bool {
	return slices.ContainsFunc(s.servers, func(server *server) bool { return server.Streams() })
}

// Network returns "mainnet", "testnet" or "devnet".
func (s *Source) Network() string { return s.network.name }

// Read emits every validated ledger after the checkpoint, in order, and returns
// only when ctx ends or Emit fails. A checkpoint without a hash, as an operator
// leaves it, is not compared with the next ledger's parent.
func (s *Source) Read(ctx context.Context, after pipeline.Checkpoint, feed pipeline.Feed) error {
	return s.newFollower(ctx, after, feed).run(ctx)
}

// firstAfter returns the ledger to start with, or 0 for the newest.
func (s *Source) firstAfter(after pipeline.Checkpoint) uint64 {
	first := s.config.FromLedger
	if after.LedgerIndex != 0 {
		first = after.LedgerIndex + 1
	}
	// A later call may bring a checkpoint that began at FromLedger.
	s.begun.Do(func() {
		if from := s.config.FromLedger; from != 0 && from != first {
			s.config.logger().Warn(fmt.Sprintf("--from-ledger (FromLedger) is ignored, because there is a checkpoint: reading goes on after it. "+
				"To start at ledger %d all the same, move the checkpoint; to read old ledgers for one webhook, replay them", from),
				"from_ledger", from, "checkpoint", after.LedgerIndex)
		}
	})
	return first
}
