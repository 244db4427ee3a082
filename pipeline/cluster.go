package pipeline

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/dispatch"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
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

// abilities is what a node tells the others about itself.
type abilities struct {
	Sinks    []string `json:"sinks"`
	Declared []string `json:"declared"`
}

type peer struct {
	id string
	abilities
}

func readPeers(tx *sqlstore.Tx) ([]peer, error) {
	nodes, err := tx.Nodes()
	peers := make([]peer, len(nodes))
	for i, n := range nodes {
		peers[i].id = n.ID
		err = errors.Join(err, json.Unmarshal([]byte(n.Abilities), &peers[i].abilities))
	}
	return peers, err
}

// workAlone takes every duty, for good: the store's lock keeps others out.
func (r *run) workAlone() {
	lease := dispatch.NewLease(r.leases.ctx, "")
	r.leadsChores.Store(true)
	r.registry.follow(func(s *subscription) {
		if s.sink == nil || s.Deleted {
			r.dispatcher.Release(s.Seq)
			return
		}
		r.dispatcher.Update(&s.plan)
		r.dispatcher.Hold(&s.plan, lease)
	})
	r.intake.add(r.rescan)
	if r.source != nil {
		r.intake.add(func(ctx context.Context) { r.lead(ctx, "") })
	}
}

// workInCluster shares the work with other nodes. Whenever its membership
// lapses, it drops everything and joins again as a new node.
func (r *run) workInCluster(ctx context.Context) {
	r.registry.follow(func(s *subscription) {
		r.dispatcher.Update(&s.plan)
		r.rebalance.Set()
	})
	for again := false; ; again = true {
		lease, err := r.join(ctx)
		if err != nil {
			return
		}
		t := &term{run: r, lease: lease, held: map[int64]bool{}}
		t.serve(again)

		leaveCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), lastWords)
		// If this fails, the row expires by itself.
		_ = r.db.Write(leaveCtx, func(tx *sqlstore.Tx) error { return tx.Leave(lease.Node) })
		cancel()
		if ctx.Err() != nil {
			return
		}
		r.log.Warn("this node was out of touch with the database for too long, so others may have taken its work; joining again")
	}
}

func (r *run) join(ctx context.Context) (lease *dispatch.Lease, _ error) {
	own := abilities{Sinks: slices.Sorted(maps.Keys(r.sinks))}
	for _, s := range r.drafts {
		own.Declared = append(own.Declared, s.ID)
	}
	encoded, _ := json.Marshal(own) // strings always encode
	err := persist.Do(ctx, r.log, "join the other nodes", func() error {
		node, asked := sqlstore.Node{ID: randomID("node_"), Abilities: string(encoded)}, time.Now()
		err := r.db.WriteAhead(ctx, func(tx *sqlstore.Tx) error { return tx.Join(node, nodeTTL) })
		if err == nil {
			lease = dispatch.NewLease(ctx, node.ID)
			lease.Extend(asked.Add(nodeTTL - leaseMargin))
		}
		return err
	})
	return lease, err
}

// term is one unbroken membership of the cluster.
type term struct {
	*run
	lease *dispatch.Lease
	crew  *crew
	peers atomic.Pointer[[]peer]

	// held is the subscriptions leased to this node; false while one winds down.
	held    map[int64]bool
	leading bool
}

func (t *term) serve(again bool) {
	defer t.lease.End()
	defer t.leadsChores.Store(false)
	t.crew = newCrew(t.lease.Context())
	defer t.crew.stop()
	// On its own goroutine, since balancing can wait for a lock.
	t.crew.add(t.beat)
	// While this node was not a member, another may have paused its subscriptions,
	// or the database may have failed over to a replica that was behind.
	_ = persist.Do(t.crew.ctx, t.log, "catch up with the other nodes", func() error { // it fails only with the term
		err := t.db.Write(t.crew.ctx, func(tx *sqlstore.Tx) error { return t.declare(tx, true) })
		if err == nil && again {
			err = t.db.Read(t.crew.ctx, t.registry.reload)
		}
		return err
	})
	for t.rebalance.Wait(t.crew.ctx, nodeTTL) {
		if peers := t.peers.Load(); peers != nil && t.intake.ctx.Err() == nil {
			_ = persist.Do(t.crew.ctx, t.log, "share out the work", func() error { return t.balance(*peers) }) // it fails only with the term
		}
	}
}

func (t *term) beat(ctx context.Context) {
	trouble := persist.Trouble{Log: t.log, Doing: "renew this node's membership"}
	for {
		wait := heartbeatEvery
		switch err := t.renew(ctx); {
		case errors.Is(err, sqlstore.ErrExpired):
			t.lease.End()
		case err == nil:
			trouble.Worked()
		case ctx.Err() == nil:
			wait = trouble.Failed(err)
		}
		if !persist.Sleep(ctx, wait) {
			return
		}
	}
}

func (t *term) renew(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, heartbeatTimeout)
	defer cancel()
	asked := time.Now()
	if err := t.db.WriteAhead(ctx, func(tx *sqlstore.Tx) error { return tx.Renew(t.lease.Node, nodeTTL) }); err != nil {
		return err
	}
	t.lease.Extend(asked.Add(nodeTTL - leaseMargin))
	var peers []peer
	err := t.db.WriteAhead(ctx, func(tx *sqlstore.Tx) (err error) {
		if err = tx.Evict(); err == nil {
			peers, err = readPeers(tx)
		}
		return err
	})
	if err == nil {
		t.peers.Store(&peers)
		t.leadsChores.Store(len(peers) > 0 && peers[0].id == t.lease.Node)
		t.rebalance.Set()
	}
	return err
}
