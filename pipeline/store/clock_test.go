package store_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/pipeline/store/postgres"
)

const year = 365 * 24 * time.Hour

// withClock returns a PostgreSQL site whose server's clock can be set ahead. Nodes
// take their time from that.
func withClock(t *testing.T) (_ *site, setAhead func(time.Duration)) {
	t.Parallel()
	s := newSite(t, postgres.URL(pipelinetest.PostgresURL(t)+"&search_path=public,pg_catalog"))
	rig.Must(s.db.DB.Exec(`CREATE TABLE skew AS SELECT 0::bigint AS ms;
		CREATE FUNCTION clock_timestamp() RETURNS timestamptz LANGUAGE sql AS $$SELECT pg_catalog.clock_timestamp() + ms * interval '1ms' FROM skew$$`))(t)
	return s, func(d time.Duration) { s.change("UPDATE skew SET ms = $1", d.Milliseconds()) }
}

// Pruning comes round every 100 ms, for the sake of the unmatched events.
var eagerPruning = pipeline.WithUnmatchedRetention(time.Second)

// awaitPruning waits for a whole round.
func (s *site) awaitPruning() {
	for range 2 {
		before := s.number("SELECT aged_to FROM xrn_state")
		pipelinetest.Eventually(s.t, "a round of pruning", func() bool { return s.number("SELECT aged_to FROM xrn_state") > before })
	}
}

func TestAClockThatStepsForwardAndBackLeavesNoMark(t *testing.T) {
	s, setAhead := withClock(t)
	node := s.start(eagerPruning)
	hook := s.hook(node, pipeline.Subscription{RetrySchedule: retry.Schedule{10 * time.Millisecond}})
	rig.Must(node.Publish(t.Context(), order("a")))(t)
	s.await("SELECT count(*) FROM xrn_deliveries WHERE status = 1", 1)

	for i, ahead := range []time.Duration{year, 0} {
		setAhead(ahead)
		mustLog(t, node, "now reads the source", i+2) // the step ends its lease
		s.sink.FailNext(errors.New("busy"))
		rig.Must(node.Publish(t.Context(), order(fmt.Sprint("b", i))))(t)
		s.await("SELECT count(*) FROM xrn_deliveries WHERE status = 1", int64(i+2))
		s.awaitPruning()
	}
	s.awaitSent(hook, "a", "b0", "b1")
	rig.Equal(t, "the first id is remembered", rig.Must(node.Publish(t.Context(), order("a")))(t).Duplicate, true)
	deliveries := rig.Deliveries(t, node.Client, pipeline.DeliveryQuery{Until: time.Now().Add(time.Hour)})
	rig.Equal(t, "deliveries that are kept, and not of the future", len(deliveries), 3)
}

func TestANodeThatStartsInTheFuturePrunesNothingYoungAndStallsNothing(t *testing.T) {
	s, setAhead := withClock(t)
	node := s.start()
	hook := s.hook(node, pipeline.Subscription{RetrySchedule: retry.Schedule{3 * time.Second}})
	held := s.hook(node, pipeline.Subscription{})
	rig.Must(node.Publish(t.Context(), order("a")))(t)
	s.await("SELECT count(*) FROM xrn_deliveries WHERE status = 1", 2)
	node.Stop()

	setAhead(year)
	node = s.start(eagerPruning)
	s.awaitPruning()
	s.sink.FailWhen(func(_ context.Context, d pipeline.Delivery) error {
		if d.Attempt > 1 {
			return nil
		} else if d.SubscriptionID == held {
			return retry.After(3*time.Second, errors.New("slow down"))
		}
		return errors.New("busy")
	})
	rig.Must(node.UpdateSubscription(t.Context(), held, func(s *pipeline.Subscription) error {
		s.RetrySchedule = retry.Schedule{0}
		return nil
	}))(t)
	rig.Must(node.Publish(t.Context(), order("b")))(t)
	s.await("SELECT count(*) FROM xrn_deliveries WHERE attempts > 0", 4)
	setAhead(0)
	s.sink.FailWhen(nil)
	rig.Must(node.Publish(t.Context(), order("c")))(t)
	s.awaitSent(hook, "a", "b", "c")
	s.awaitSent(held, "a", "b", "c")
	s.awaitPruning()
	rig.Equal(t, "deliveries that are kept", s.number("SELECT count(*) FROM xrn_deliveries"), 6)
}

func TestAnOutcomeOnItsWayWhenTheClockComesBackDoesNotWaitForTheFuture(t *testing.T) {
	s, setAhead := withClock(t)
	setAhead(year)
	node := s.start()
	hook := s.hook(node, pipeline.Subscription{RetrySchedule: retry.Schedule{time.Millisecond}})
	// The outcome is decided in the future, and refused until that is over.
	rig.Must(s.db.DB.Exec("ALTER TABLE xrn_attempts ADD CONSTRAINT refuse CHECK (false)"))(t)
	s.sink.FailNext(errors.New("busy"))
	rig.Must(node.Publish(t.Context(), order("a")))(t)
	mustLog(t, node, "cannot record attempts", 1)
	// Its lease has to outlast the step.
	s.change("WITH back AS (UPDATE skew SET ms = 0) UPDATE xrn_nodes SET expires_at = expires_at - $1", year.Milliseconds())
	rig.Check(t, node.Pipeline.Ready(t.Context()))
	rig.Must(s.db.DB.Exec("ALTER TABLE xrn_attempts DROP CONSTRAINT refuse"))(t)
	s.awaitSent(hook, "a")
}

// On SQLite the clock is the machine's, which a test cannot set.
func TestWaitsThatAWrongClockLeftInTheDatabaseStartAgain(t *testing.T) {
	eachDialect(t, func(t *testing.T, s *site) {
		node := s.start()
		hook := s.hook(node, pipeline.Subscription{RetrySchedule: retry.Schedule{time.Hour}})
		s.sink.FailNext(errors.New("busy"))
		rig.Must(node.Publish(t.Context(), order("a")))(t)
		s.await("SELECT count(*) FROM xrn_deliveries WHERE status = 2", 1)
		node.Stop()
		future := time.Now().Add(year).UnixMilli()
		s.change("UPDATE xrn_deliveries SET updated_at = $1, due_at = $2", future, future+10)
		s.change("UPDATE xrn_subscriptions SET held_until = $1", future)
		s.change("UPDATE xrn_state SET revision = $1, last_event = $1, newest_delivery = $1", future<<12)

		node = s.start()
		rig.Must(node.Publish(t.Context(), order("b")))(t)
		s.awaitSent(hook, "a", "b")
		mustLog(t, node, "the clock has gone back", 1)
	})
}
