//go:build unix

package postgres_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
)

func TestAFailoverToALaggingReplicaMisroutesNothing(t *testing.T) {
	s := newScene(t)
	replica := s.server.Replica()
	node, address := s.start(s.server)
	kept := s.hook(node, "ann")
	s.pay("1", "ann")
	s.settle(node)
	replica.FallBehind(s.server)

	// The replica never hears of these, and gives their numbers to others.
	lost := s.hook(node, "bob")
	_, key, err := node.CreateKey(t.Context(), pipeline.Key{Name: "lost", Tenant: "bob", Scopes: pipeline.Scopes()})
	rig.Check(t, err)
	rig.Must(node.Pipeline.Authenticate(t.Context(), key))(t)
	s.pay("2", "ann", "bob")
	s.settle(node)
	replica.Promote()
	s.server.Crash()
	address.Switch(replica)

	heir := s.hook(node, "cat")
	for _, tenant := range []string{"ann", "bob", "cat"} {
		s.publish(node, tenant, "3")
	}
	s.pay("4", "ann", "bob", "cat")
	s.settle(node)
	s.expect(kept, "1 2 2 3 4") // ledger 2 was read again
	s.expect(lost, "2")
	s.expect(heir, "3 4")
	if _, err := node.Pipeline.Authenticate(t.Context(), key); !errors.Is(err, pipeline.ErrUnauthorized) {
		t.Errorf("a key that the database has lost gave %v", err)
	}
	rig.Equal(t, "the deliveries that cat sees", len(rig.Deliveries(t, node.Tenant("cat"), pipeline.DeliveryQuery{})), 2)
	rig.Equal(t, "the deliveries that bob sees", len(rig.Deliveries(t, node.Tenant("bob"), pipeline.DeliveryQuery{})), 0)
	awaitLog(t, node, "gone back to an earlier state")
}

func TestANodeNoticesAFailoverAfterAnotherHasOvertakenItsCounters(t *testing.T) {
	s := newScene(t)
	replica := s.server.Replica()
	late, lateAddress := s.start(s.server)
	kept := s.hook(late, "ann")
	s.pay("1", "ann")
	s.settle(late)
	early, earlyAddress := s.start(s.server)
	replica.FallBehind(s.server)
	lost := s.hook(late, "bob")
	s.pay("2", "ann", "bob")
	s.settle(late)

	lateAddress.Switch(nil)
	replica.Promote()
	s.server.Crash()
	earlyAddress.Switch(replica)
	heirs := []string{s.hook(early, "cat"), s.hook(early, "dan")}
	s.publish(early, "cat", "3")
	s.publish(early, "dan", "3")
	replica.Await("SELECT count(*) >= 3 FROM xrn_deliveries")
	early.Stop() // the other has all the work, and only its own memory

	lateAddress.Switch(replica)
	s.publish(late, "bob", "4")
	s.pay("5", "ann", "bob", "cat", "dan")
	s.settle(late)
	s.expectOnceOrMore(kept, "1 2 5")
	s.expectOnceOrMore(lost, "2")
	s.expectOnceOrMore(heirs[0], "3 5")
	s.expectOnceOrMore(heirs[1], "3 5")
}

// A DNS name is changed, and the old primary is not fenced.
func TestANodeLeavesAnOldPrimaryThatStillAnswers(t *testing.T) {
	s := newScene(t)
	replica := s.server.Replica()
	node, address := s.start(s.server)
	hook := s.hook(node, "ann")
	s.pay("1", "ann")
	s.settle(node)
	replica.FallBehind(s.server)
	replica.Promote()
	// All connections end but that of the heartbeats, which a lock marks.
	s.server.SQL(`CREATE FUNCTION mark() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_advisory_lock_shared(1); RETURN NULL; END';
		CREATE TRIGGER mark AFTER UPDATE ON xrn_nodes EXECUTE FUNCTION mark()`)
	s.server.Await("SELECT count(*) = 1 FROM pg_locks WHERE locktype = 'advisory'")
	address.Lead(replica)
	s.server.SQL(`SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()
		AND pid NOT IN (SELECT pid FROM pg_locks WHERE locktype = 'advisory')`)
	awaitLog(t, node, "reading everything afresh")
	s.pay("2", "ann")
	replica.Await("SELECT count(*) = 2 FROM xrn_deliveries WHERE status = 1")
	s.server.Await("SELECT count(*) = 1 FROM pg_stat_activity WHERE backend_type = 'client backend'")
	s.expectOnceOrMore(hook, "1 2")
}

// Nothing tells the node that its connections are dead, and requests take every one.
func TestANodeHangsUpOnAPrimaryThatHasGoneSilent(t *testing.T) {
	s := newScene(t)
	replica := s.server.Replica()
	node, address := s.start(s.server)
	hook := s.hook(node, "ann")
	s.pay("1", "ann")
	s.settle(node)
	replica.FallBehind(s.server)
	replica.Promote()

	s.cutOffRequests(node, 9, func() {
		address.Lead(replica)
		address.Silence()
		s.pay("2", "ann")
	})
	s.settle(node)
	s.expect(hook, "1 2")
}

// As when a firewall forgets them. The server is the same, and the next heartbeat may well get through.
func TestANodeHangsUpOnConnectionsThatHaveGoneSilent(t *testing.T) {
	s := newScene(t)
	node, address := s.start(s.server)
	hook := s.hook(node, "ann")
	s.cutOffRequests(node, 8, address.Silence)
	s.pay("1", "ann")
	s.settle(node)
	s.expect(hook, "1")
}

// cutOffRequests calls cut while requests hold connections, and waits for them to end.
func (s *scene) cutOffRequests(node *rig.Node, requests int, cut func()) {
	t := s.t
	tx := rig.Must(connect(t, s.server.URL()).Begin(t.Context()))(t)
	defer func() { rig.Check(t, tx.Rollback(t.Context())) }()
	rig.Must(tx.Exec(t.Context(), "LOCK xrn_keys"))(t)
	ended := make(chan error, requests)
	for range requests {
		go func() {
			_, err := node.Keys(t.Context(), pipeline.Paging{})
			ended <- err
		}()
	}
	s.server.Await(fmt.Sprintf("SELECT count(*) >= %d FROM pg_stat_activity WHERE wait_event = 'relation'", requests))
	cut()
	for range requests {
		if err := <-ended; errors.Is(err, context.Canceled) {
			t.Fatalf("a request waited for the last resort, the statement's timeout: %v", err)
		}
	}
}

func TestAttemptsInFlightAtAFailoverAreNotRecordedForOthers(t *testing.T) {
	s := newScene(t)
	replica := s.server.Replica()
	node, address := s.start(s.server)
	kept := s.hook(node, "ann")
	answer := make(chan struct{})
	s.sink.FailWhen(func(_ context.Context, d pipeline.Delivery) error {
		if d.Tenant != "cat" {
			select {
			case <-answer:
			case <-t.Context().Done():
			}
		}
		return nil
	})
	s.pay("1", "ann")
	pipelinetest.Eventually(t, "an attempt", func() bool { return len(s.sink.Attempts()) == 1 })
	replica.FallBehind(s.server)
	lost := s.hook(node, "bob")
	s.pay("2", "ann", "bob")
	pipelinetest.Eventually(t, "two more", func() bool { return len(s.sink.Attempts()) == 3 })
	replica.Promote()
	address.Switch(replica)
	heir := s.hook(node, "cat")
	s.pay("3", "ann", "bob", "cat")
	pipelinetest.Eventually(t, "the heir's event", func() bool { return len(s.got(heir)) == 1 })

	close(answer)
	s.settle(node)
	awaitLog(t, node, "cannot be recorded")
	s.expectOnceOrMore(kept, "1 2 3")
	s.expect(lost, "2")
	s.expect(heir, "3")
	for tenant, n := range map[string]int64{"ann": 3, "bob": 0, "cat": 1} {
		rig.Equal(t, tenant+"'s counts", rig.Must(node.Tenant(tenant).Stats(t.Context(), pipeline.StatsQuery{}))(t).Counts, pipeline.Counts{Total: n, Delivered: n})
	}
}

func TestAReplayGoesOnFromWhereTheReplicaHasIt(t *testing.T) {
	s := newScene(t)
	replica := s.server.Replica()
	node, address := s.start(s.server, pipeline.WithUnmatchedRetention(time.Hour))
	var rounds []string
	for i := range 40 {
		rounds = append(rounds, fmt.Sprintf("%02d", i))
		s.pay(rounds[i], "ann")
	}
	s.settle(node)
	ann, tickets := node.Tenant("ann"), make(chan struct{}, len(rounds))
	hook := rig.Must(ann.CreateSubscription(t.Context(), pipeline.Subscription{MaxInFlight: 1, Match: pipeline.Match{Types: []string{rig.Sent}}}))(t).ID
	s.sink.FailWhen(func(ctx context.Context, _ pipeline.Delivery) error {
		select {
		case <-tickets:
		case <-ctx.Done():
		}
		return ctx.Err()
	})
	allow := func(n int) {
		before := len(s.sink.Deliveries())
		for range n {
			tickets <- struct{}{}
		}
		s.sink.Wait(t, before+n)
	}
	job := rig.Must(ann.StartReplay(t.Context(), pipeline.ReplayRequest{SubscriptionID: hook, Filter: &pipeline.ReplayFilter{Types: []string{rig.Sent}}}))(t)
	allow(5)
	replica.FallBehind(s.server)
	allow(15)
	replica.Promote()
	address.Switch(replica)
	close(tickets)

	pipelinetest.Eventually(t, "the replay to end", func() bool {
		job = insist(t, "the replay", func() (pipeline.Replay, error) { return ann.Replay(t.Context(), job.ID) })
		return job.Status != pipeline.ReplayRunning
	})
	s.settle(node)
	rig.Equal(t, "the replay", fmt.Sprint(job.Status, job.Processed), fmt.Sprint(pipeline.ReplayCompleted, 40))
	rig.Equal(t, "its deliveries", replica.SQL("SELECT count(*) || ' of ' || count(DISTINCT event) FROM xrn_deliveries"), "40 of 40")
	s.expectOnceOrMore(hook, strings.Join(rounds, " "))
}

// newest is a chain that, like a server, starts at its newest ledger if there is no checkpoint.
type newest struct{ *rig.Chain }

func (n newest) Read(ctx context.Context, after pipeline.Checkpoint, feed pipeline.Feed) error {
	if after.LedgerIndex == 0 {
		after.LedgerIndex = n.Height()
	}
	return n.Chain.Read(ctx, after, feed)
}

func TestAReplicaWithoutACheckpointSkipsNoLedger(t *testing.T) {
	s := newScene(t)
	replica := s.server.Replica()
	s.pay("0", "ann")
	first, firstAddress := s.start(s.server, pipeline.WithSource(newest{&s.chain}))
	s.server.Await("SELECT state = 'following' FROM xrn_source")
	second, secondAddress := s.start(s.server, pipeline.WithSource(newest{&s.chain}))
	hook := s.hook(first, "ann")
	replica.FallBehind(s.server)
	s.pay("1", "ann")
	s.settle(first)
	// Once it has sent an event of its own, the second node has seen the first ledger.
	s.hook(second, "bob")
	s.hook(second, "cat")
	first.Stop()
	firstAddress.Switch(nil)
	s.publish(second, "ann", "2")
	s.settle(second)

	secondAddress.Switch(nil)
	s.pay("3", "ann")
	replica.Promote()
	replica.SQL("DELETE FROM xrn_nodes") // spares the wait for the first node's lease
	secondAddress.Switch(replica)
	s.pay("4", "ann")
	s.settle(second)
	s.expectOnceOrMore(hook, "1 2 3 4")
}

// The node has noticed the change, but cannot read its webhooks again yet.
func TestAReplayOutlastsAFailedReloadOfTheWebhooks(t *testing.T) {
	s := newScene(t)
	replica := s.server.Replica()
	node, address := s.start(s.server)
	for i := range 12 {
		s.pay(fmt.Sprint(i), "ann")
	}
	s.settle(node)
	ann := node.Tenant("ann")
	hook := rig.Must(ann.CreateSubscription(t.Context(), pipeline.Subscription{MaxInFlight: 1, Match: pipeline.Match{Types: []string{rig.Sent}}}))(t).ID
	s.sink.FailWhen(func(ctx context.Context, _ pipeline.Delivery) error {
		<-ctx.Done()
		return ctx.Err()
	})
	job := rig.Must(ann.StartReplay(t.Context(), pipeline.ReplayRequest{SubscriptionID: hook, Filter: &pipeline.ReplayFilter{LedgerMin: 1, LedgerMax: 12}}))(t)
	s.server.Await("SELECT count(*) > 4 FROM xrn_deliveries") // it now waits for room
	replica.FallBehind(s.server)
	replica.Promote()
	replica.SQL("ALTER TABLE xrn_stamps RENAME filter_error TO hidden")
	address.Switch(replica)
	awaitLog(t, node, "filter_error")
	time.Sleep(600 * time.Millisecond) // the replay looks for its webhook twice in this time
	s.sink.FailWhen(nil)
	replica.SQL("ALTER TABLE xrn_stamps RENAME hidden TO filter_error")
	replica.Await("SELECT ended_at > 0 FROM xrn_replays")
	job = rig.Must(ann.Replay(t.Context(), job.ID))(t)
	rig.Equal(t, "the replay", fmt.Sprint(job.Status, job.Processed, job.Error), fmt.Sprint(pipeline.ReplayCompleted, 12, ""))
}
