//go:build unix

package postgres_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig/pgrig"
	"github.com/xrnotifyd/xrnotify/pipeline/store/postgres"
)

func TestANodeGoesOnAfterItsServerCrashes(t *testing.T) {
	s := newScene(t)
	node, _ := s.start(s.server)
	hook := s.hook(node, "ann")
	s.pay("1", "ann")
	s.settle(node)
	s.server.Crash()
	s.pay("2", "ann")
	awaitUnready(t, node, "does not answer")
	s.server.Restart()
	s.publish(node, "ann", "3")
	s.settle(node)
	s.expect(hook, "1 2 3")
	rig.Equal(t, "the log says that something is gone", strings.Contains(node.Log.String(), "gone back"), false)
}

func TestAReadOnlyServerIsLeftForOneThatTakesWrites(t *testing.T) {
	s := newScene(t)
	replica := s.server.Replica()
	node, address := s.start(s.server)
	hook := s.hook(node, "ann")
	turnReadOnly := func(round string) {
		s.settle(node)
		s.server.Set("default_transaction_read_only", "on")
		awaitUnready(t, node, "read-only")
		s.pay(round, "ann")
		if _, err := node.Tenant("ann").Publish(t.Context(), order("ann", "refused")); err == nil {
			t.Error("an event was accepted")
		}
		insist(t, "a read", func() (pipeline.Subscription, error) { return node.Tenant("ann").Subscription(t.Context(), hook) })
	}
	turnReadOnly("1")
	s.server.Set("default_transaction_read_only", "off")
	awaitReady(t, node)

	turnReadOnly("2")
	replica.FallBehind(s.server)
	address.Lead(replica) // the old connections stay open, and the new server is not promoted yet
	awaitLog(t, node, "reading everything afresh")
	awaitUnready(t, node, "read-only")
	replica.Promote()
	awaitReady(t, node)
	s.publish(node, "ann", "3")
	s.settle(node)
	s.expect(hook, "1 2 3")
}

// The server answers, and would take writes, but no commit ever ends.
func TestANodeIsUnreadyWhileCommitsWaitForALostReplica(t *testing.T) {
	s := newScene(t)
	node, _ := s.start(s.server)
	hook := s.hook(node, "ann")
	s.pay("1", "ann")
	s.settle(node)
	s.server.Set("synchronous_standby_names", "lost")
	s.pay("2", "ann")
	awaitUnready(t, node, "heartbeat")
	s.server.Set("synchronous_standby_names", "")
	awaitReady(t, node)
	s.settle(node)
	s.expectOnceOrMore(hook, "1 2")
}

// A commit that notifies holds one lock of the whole server until it ends.
func TestPublishingDoesNotFailBehindAnotherProgramsSlowCommit(t *testing.T) {
	s := newScene(t, "synchronous_standby_names=lost", "synchronous_commit=local")
	node, _ := s.start(s.server)
	hook := s.hook(node, "ann")
	s.publish(node, "ann", "1")
	s.settle(node)
	var running sync.WaitGroup
	other := connect(t, s.server.URL())
	running.Go(func() {
		if _, err := other.Exec(t.Context(), "SET LOCAL synchronous_commit = on; CREATE TABLE others (); NOTIFY others"); err != nil {
			t.Error(err)
		}
	})
	s.server.Await("SELECT EXISTS (SELECT FROM pg_stat_activity WHERE wait_event = 'SyncRep')")
	publish := func(round string, again bool) {
		if p, err := node.Tenant("ann").Publish(t.Context(), order("ann", round)); err != nil || p.Duplicate != again {
			t.Errorf("round %s gave %+v, %v", round, p, err)
		}
	}
	publish("1", true)
	running.Go(func() { publish("2", false) })
	s.server.Await("SELECT EXISTS (SELECT FROM pg_stat_activity WHERE wait_event = 'object' AND state_change < now() - interval '50ms')")
	s.server.SQL("SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'")
	running.Wait()
	s.settle(node)
	s.expect(hook, "1 2")
}

func TestANodeThatCouldNotStoreALedgerIsReadyOnceAnotherHasTakenOver(t *testing.T) {
	s := newScene(t)
	first, address := s.start(s.server)
	hook := s.hook(first, "ann")
	s.pay("1", "ann")
	s.settle(first)
	second, _ := s.start(s.server)
	s.server.SQL("ALTER TABLE xrn_deliveries ADD CONSTRAINT broken CHECK (false) NOT VALID")
	s.pay("2", "ann")
	awaitUnready(t, first, "cannot be routed")
	address.Switch(nil)
	s.server.SQL("ALTER TABLE xrn_deliveries DROP CONSTRAINT broken")
	s.settle(second)
	address.Lead(s.server)
	awaitReady(t, first)
	s.expectOnceOrMore(hook, "1 2")
}

func TestWhatIsAcknowledgedSurvivesACrashWithoutSynchronousCommit(t *testing.T) {
	s := newScene(t, "wal_writer_delay=10s")
	s.server.SQL("ALTER DATABASE postgres SET synchronous_commit = off")
	// It does not run, since any later commit of its own would flush the one in question.
	idle := rig.Must(pipeline.New(s.options(s.server.URL())...))(t)
	defer idle.Close()
	node := &rig.Node{Pipeline: idle}
	s.server.SQL("CHECKPOINT")
	hook := s.hook(node, "ann")
	s.server.Restart()
	s.publish(node, "ann", "1")
	s.server.Restart()
	tx := postgres.Tx{Tx: rig.Must(connect(t, s.server.URL()).Begin(t.Context()))(t)}
	rig.Must(node.Tenant("ann").PublishTx(t.Context(), tx, order("ann", "2")))(t)
	rig.Check(t, tx.Commit(t.Context()))
	s.server.Restart()

	node, _ = s.start(s.server)
	s.settle(node)
	s.expect(hook, "1 2")
}

func TestNodesWorkThroughPgBouncerInTransactionMode(t *testing.T) {
	s := newScene(t)
	pooler := s.server.Pooler()
	url := pgrig.NewAddress(t, pooler).URL
	var migrating sync.WaitGroup
	for range 3 {
		migrating.Go(func() {
			if p, err := pipeline.New(s.options(url)...); err != nil {
				t.Error(err)
			} else if err := p.Close(); err != nil {
				t.Error(err)
			}
		})
	}
	migrating.Wait()
	nodes := []*rig.Node{rig.Start(t, s.options(url)...), rig.Start(t, s.options(url)...)}
	hooks := []string{s.hook(nodes[0], "ann"), s.hook(nodes[1], "bob")}
	for round, upset := range []func(){
		func() {},
		func() { // the pooler's sessions outlive the node
			nodes[0].Stop()
			nodes[0] = rig.Start(t, s.options(url)...)
		},
		func() {
			for _, node := range nodes {
				rig.Equal(t, "the log has errors", strings.Contains(node.Log.String(), "level=ERROR"), false)
			}
			pooler.Restart()
		},
	} {
		upset()
		s.pay(fmt.Sprint("l", round), "ann", "bob")
		s.publish(nodes[0], "ann", fmt.Sprint("p", round))
		s.publish(nodes[1], "bob", fmt.Sprint("p", round))
		s.settle(nodes[0])
	}
	for i, node := range nodes {
		s.expect(hooks[i], "l0 l1 l2 p0 p1 p2")
		awaitReady(t, node)
	}
}

func TestAPoolerCanBePutInFrontOfARunningNode(t *testing.T) {
	s := newScene(t)
	node, address := s.start(s.server)
	hook := s.hook(node, "ann")
	address.Switch(s.server.Pooler())
	s.pay("1", "ann")
	s.publish(node, "ann", "2")
	s.settle(node)
	s.expect(hook, "1 2")
	rig.Equal(t, "prepared statements failed", strings.Contains(node.Log.String(), "prepared statement"), false)
}
