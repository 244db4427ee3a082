package pipeline

import (
	"context"
	"slices"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

// balance takes the leases that are meant for this node and free, and gives up
// those that are meant for another.
func (t *term) balance(peers []peer) error {
	if err := t.leaseSource(); err != nil {
		return err
	}
	share := t.share(peers)
	var take, give []int64
	for seq := range share {
		if !t.held[seq] {
			take = append(take, seq)
		}
	}
	for seq := range t.held {
		if !share[seq] {
			if t.held[seq] = false; t.dispatcher.Release(seq) {
				give = append(give, seq)
			}
		}
	}
	if len(give) > 0 {
		if err := t.db.Write(t.crew.ctx, func(tx *sqlstore.Tx) error { return tx.ReleaseSubscriptions(t.lease.Node, give) }); err != nil {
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
	taken, err := sqlstore.Change(t.crew.ctx, t.db, func(tx *sqlstore.Tx) ([]int64, error) {
		return tx.LeaseSubscriptions(t.lease.Node, take)
	})
	if err != nil || len(taken) == 0 {
		return err
	}
	t.registry.visit(taken, func(s *subscription) {
		t.held[s.Seq] = true
		t.dispatcher.Hold(&s.plan, t.lease)
	})
	t.rescan(t.crew.ctx)
	return nil
}

// share deals the subscriptions out in turn among the nodes that have their
// sink. Every node computes the same deal, and takes its own hand.
func (t *term) share(peers []peer) map[int64]bool {
	able := map[string][]string{}
	for _, p := range peers {
		for _, sink := range p.Sinks {
			able[sink] = append(able[sink], p.id)
		}
	}
	share := map[int64]bool{}
	for _, s := range t.registry.all() {
		if nodes := able[s.settings.Sink]; len(nodes) > 0 && nodes[s.Seq%int64(len(nodes))] == t.lease.Node {
			share[s.Seq] = true
		}
	}
	return share
}

func (t *term) leaseSource() error {
	if t.source == nil || t.leading || t.sourceEnded.Load() {
		return nil
	}
	won, err := sqlstore.Change(t.crew.ctx, t.db, func(tx *sqlstore.Tx) (bool, error) { return tx.LeaseSource(t.lease.Node) })
	if err != nil || !won {
		return err
	}
	t.leading = true
	t.log.Info("this node now reads the source")
	t.crew.add(func(ctx context.Context) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(t.intake.ctx, cancel)()
		t.lead(ctx, t.lease.Node)
	})
	return nil
}

// declaredByPeers returns the ids of the subscriptions that running nodes declare.
func (p *Pipeline) declaredByPeers(tx *sqlstore.Tx) (ids []string, _ error) {
	if p.base.Lock != nil {
		return nil, nil
	}
	peers, err := readPeers(tx)
	for _, peer := range peers {
		ids = slices.Concat(ids, peer.Declared)
	}
	return ids, err
}
