package membership

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/delivery"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/registry"
)

// term is one unbroken membership of the cluster.
type term struct {
	*Member
	lease *delivery.Lease
	peers atomic.Pointer[[]model.Node]
	// held is the subscriptions leased to this node; false while one winds down.
	held map[int64]bool
}

func (m *Member) workInCluster(ctx context.Context) {
	// A stop gives a join a moment to end. Cut off, it might still commit a member that never leaves.
	joining, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(persist.LastWords, cancel) })()
	for {
		t := &term{Member: m, held: map[int64]bool{}}
		err := persist.Do(ctx, m.Log, "join the other nodes", func() error {
			self, asked := m.self(model.RandomID("node_")), time.Now()
			err := m.Ahead.Write(joining, func(tx Tx) error { return tx.Join(self, nodeTTL) })
			if err == nil {
				t.lease = delivery.NewLease(ctx, self.ID, m.Era())
				t.lease.Extend(asked.Add(nodeTTL - leaseMargin))
			}
			return err
		})
		if err != nil {
			return
		}
		t.serve()
		if m.lastWords(func(tx Tx) error { return tx.Leave(t.lease.Node) }); ctx.Err() != nil || m.leaving.Load() {
			return
		}
		m.Log.Warn("this node was out of touch with the database, or that has changed, so others may have taken its work; joining again")
	}
}

func (m *Member) self(id string) model.Node {
	self := m.Self
	self.ID, self.Leaving = id, m.leaving.Load()
	return self
}

func (t *term) serve() {
	defer t.lease.End()
	defer t.chores.Store(false)
	crew := persist.NewCrew(t.lease.Context())
	defer crew.Stop()
	// On its own goroutine, since balancing can wait for a lock.
	crew.Go(t.beat)
	// While this node was not a member, another may have paused its subscriptions.
	err := persist.Do(crew, t.Log, "catch up with the other nodes", func() error {
		if err := t.Redeclare(crew); err != nil {
			return err
		}
		return t.Registry.Load(crew)
	})
	if err != nil { // it fails only with the term
		return
	}
	t.Member.lease.Store(t.lease)
	t.joined.Set()
	for t.rebalance.Wait(crew, nodeTTL) {
		if peers := t.peers.Load(); peers != nil {
			_ = persist.Do(crew, t.Log, "share out the work", func() error { return t.balance(crew, *peers) }) // it fails only with the term
		}
	}
}

func (t *term) beat(ctx context.Context) {
	trouble := persist.Trouble{Log: t.Log, Doing: "renew this node's membership"}
	for {
		wait := heartbeatEvery
		switch err := t.renew(ctx); {
		case errors.Is(err, model.ErrExpired):
			t.lease.End()
		case err == nil:
			trouble.Worked()
		case ctx.Err() == nil:
			wait = trouble.Failed(err)
		}
		if !t.left.Wait(ctx, wait) {
			return
		}
	}
}

func (t *term) renew(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, heartbeatTimeout)
	defer func() {
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			t.Reconnect() // the other connections may have gone silent too
		}
		cancel()
	}()
	asked := time.Now()
	if err := t.Ahead.Write(ctx, func(tx Tx) error { return tx.Renew(t.self(t.lease.Node), nodeTTL) }); err != nil {
		return err
	}
	t.lease.Extend(asked.Add(nodeTTL - leaseMargin))
	peers, err := persist.Change(ctx, t.Ahead, func(tx Tx) ([]model.Node, error) {
		if err := tx.Evict(); err != nil {
			return nil, err
		}
		return tx.Nodes()
	})
	if err == nil {
		peers = slices.DeleteFunc(peers, func(n model.Node) bool { return n.Leaving })
		t.peers.Store(&peers)
		t.chores.Store(len(peers) > 0 && peers[0].ID == t.lease.Node)
		t.rebalance.Set()
	}
	return err
}

// balance takes the leases that are meant for this node and free, and gives up
// those that are meant for another.
func (t *term) balance(ctx context.Context, peers []model.Node) error {
	share := t.share(peers)
	var take, give []int64
	for seq := range share {
		if !t.held[seq] {
			take = append(take, seq)
		}
	}
	for seq := range t.held {
		if !share[seq] {
			if t.held[seq] = false; t.Lanes.Release(seq) {
				give = append(give, seq)
			}
		}
	}
	if len(give) > 0 {
		if err := t.DB.Write(ctx, func(tx Tx) error { return tx.ReleaseSubscriptions(t.lease.Node, give) }); err != nil {
			return err
		}
		for _, seq := range give {
			delete(t.held, seq)
		}
	}
	if len(take) == 0 {
		return nil
	}
	// Noted first: a lease whose commit is in doubt must be given back too.
	for _, seq := range take {
		t.held[seq] = false
	}
	taken, err := persist.Change(ctx, t.DB, func(tx Tx) ([]int64, error) { return tx.LeaseSubscriptions(t.lease.Node, take) })
	if err != nil || len(taken) == 0 {
		return err
	}
	// The node that had them may just have been asked to wait.
	if err := t.Registry.Load(ctx); err != nil {
		return err
	}
	t.Registry.Visit(taken, func(s *registry.Subscription) {
		t.held[s.Seq] = true
		t.Lanes.Hold(s, t.lease)
	})
	t.Lanes.Rescan(ctx)
	return nil
}

// share deals the subscriptions out in turn among the nodes that have their
// sink. Every node computes the same deal, and takes its own hand.
func (t *term) share(peers []model.Node) map[int64]bool {
	able := map[string][]string{}
	for _, p := range peers {
		for _, sink := range p.Sinks {
			able[sink] = append(able[sink], p.ID)
		}
	}
	share := map[int64]bool{}
	for _, s := range t.Registry.All() {
		if nodes := able[s.Settings.Sink]; len(nodes) > 0 && nodes[s.Seq%int64(len(nodes))] == t.lease.Node {
			share[s.Seq] = true
		}
	}
	return share
}
