// Package membership decides which work is this node's: the source, the chores,
// and each subscription's deliveries. On SQLite it is all of it. On PostgreSQL a
// node's leases last as long as its row, and whenever that lapses, or the database
// is not as it was, the node drops everything and joins again under a new id.
package membership

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/delivery"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/registry"
)

const (
	// nodeTTL is how long after its last heartbeat a node's work is taken over.
	nodeTTL        = 8 * time.Second
	heartbeatEvery = time.Second
	// heartbeatTimeout leaves time to try a fresh connection.
	heartbeatTimeout = 3 * time.Second
	// leaseMargin makes a node stop before the others may start.
	leaseMargin = time.Second
)

// Tx is what membership needs of the database.
type Tx interface {
	Join(n model.Node, ttl time.Duration) error
	Renew(n model.Node, ttl time.Duration) error
	Leave(node string) error
	Evict() error
	Nodes() ([]model.Node, error)
	LeaseSource(node string) (bool, error)
	ReleaseSource(node string) error
	LeaseSubscriptions(node string, subscriptions []int64) ([]int64, error)
	ReleaseSubscriptions(node string, subscriptions []int64) error
}

// Config sets up a [Member].
type Config struct {
	// Ahead has a connection of its own, which a full pool cannot hold up.
	DB, Ahead persist.DB[Tx]
	// Shared says that there may be other nodes.
	Shared bool
	Era    func() model.Era
	// Reconnect gives up the open connections, those in use too.
	Reconnect func()
	Registry  *registry.Registry
	Lanes     *delivery.Dispatcher
	// Self is what this node can do.
	Self model.Node
	// Redeclare stores again what another node has taken for undeclared.
	Redeclare    func(context.Context) error
	DrainTimeout time.Duration
	Fail         func(error)
	Log          *slog.Logger
}

// Member is the duty.
type Member struct {
	Config
	crew *persist.Crew
	// lease is the present one, once the node has caught up under it.
	lease           atomic.Pointer[delivery.Lease]
	chores, leaving atomic.Bool
	// joined is set with each new lease, and left when the node begins to leave.
	joined, left, rebalance persist.Signal
}

// New returns the duty.
func New(c Config) *Member {
	return &Member{Config: c, joined: persist.NewSignal(), left: persist.NewSignal(), rebalance: persist.NewSignal()}
}

// EvictFrozen ends the nodes that have lapsed, which may hold locks that a start needs.
func (m *Member) EvictFrozen(ctx context.Context) error {
	if !m.Shared {
		return nil
	}
	if err := m.Ahead.Write(ctx, Tx.Evict); err != nil {
		return fmt.Errorf("look for other nodes: %w", err)
	}
	return nil
}

// Start takes up the work.
func (m *Member) Start(ctx context.Context) error {
	m.crew = persist.NewCrew(context.WithoutCancel(ctx))
	if m.Shared {
		m.Registry.Follow(func(s *registry.Subscription) {
			m.Lanes.Update(s)
			m.rebalance.Set()
		})
		m.crew.Go(m.workInCluster)
		return nil
	}
	// The store's lock keeps others out, for good.
	lease := delivery.NewLease(m.crew, "", m.Era())
	m.lease.Store(lease)
	m.chores.Store(true)
	m.Registry.Follow(func(s *registry.Subscription) {
		if s.Deleted {
			m.Lanes.Release(s.Seq)
			return
		}
		m.Lanes.Update(s)
		m.Lanes.Hold(s, lease)
	})
	m.crew.Go(func(ctx context.Context) {
		m.Lanes.Rescan(ctx)
		if <-lease.Context().Done(); lease.Era.Err() != nil {
			m.Fail(errors.New("the database's file has been overwritten with an earlier state: start again to go on from there"))
		}
	})
	return nil
}

// Stop lets the attempts in flight finish, within ctx's deadline if it has one.
// Meanwhile each subscription is handed over as soon as its own have.
func (m *Member) Stop(ctx context.Context) error {
	patience := m.DrainTimeout
	if deadline, ok := ctx.Deadline(); ok {
		patience = min(patience, time.Until(deadline)-2*persist.LastWords)
	}
	m.leaving.Store(true)
	m.left.Set()
	if !m.drain(patience) {
		m.Log.Warn("stopping with attempts unfinished or unrecorded; they will be made again")
		if lease := m.lease.Load(); lease != nil {
			lease.End()
		}
		m.drain(persist.LastWords)
	}
	m.crew.Stop()
	m.Registry.Follow(nil)
	return nil
}

func (m *Member) drain(timeout time.Duration) bool {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	return m.Lanes.Drain(ctx)
}

// Lapsed reports whether this node has lost its membership, and has yet to join again.
func (m *Member) Lapsed() bool {
	lease := m.lease.Load()
	return m.Shared && lease != nil && !lease.Holds()
}

// DoesChores reports whether pruning and replays from the log are this node's.
func (m *Member) DoesChores() bool { return m.chores.Load() }

// Lead waits until this node has the source.
func (m *Member) Lead(ctx context.Context) (turn context.Context, node string, release func(), _ error) {
	for ; ctx.Err() == nil; m.joined.Wait(ctx, heartbeatEvery) {
		lease := m.lease.Load()
		if lease == nil || !lease.Holds() {
			continue
		}
		if m.Shared {
			// The heartbeat reports a failing database.
			if won, err := persist.Change(ctx, m.DB, func(tx Tx) (bool, error) { return tx.LeaseSource(lease.Node) }); err != nil || !won {
				continue
			}
			m.Log.Info("this node now reads the source")
		}
		turn, cancel := context.WithCancel(lease.Context())
		unhook := context.AfterFunc(ctx, cancel)
		return turn, lease.Node, func() {
			unhook()
			cancel()
			if m.Shared {
				m.lastWords(func(tx Tx) error { return tx.ReleaseSource(lease.Node) })
			}
		}, nil
	}
	return nil, "", nil, ctx.Err()
}

// lastWords gives something up. If it fails, that lapses with the node's row.
func (m *Member) lastWords(fn func(Tx) error) {
	ctx, cancel := context.WithTimeout(context.Background(), persist.LastWords)
	defer cancel()
	_ = m.DB.Write(ctx, fn)
}
