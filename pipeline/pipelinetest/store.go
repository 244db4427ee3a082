package pipelinetest

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
)

// TestStore runs real pipelines on a store, and checks everything that depends
// on the database: exactly one delivery for each event and subscription across
// restarts, histories, lists, replays, publishing and pruning. fresh returns a
// store on a new, empty database; the suite opens it more than once.
func TestStore(t *testing.T, fresh func(t *testing.T) pipeline.Store) {
	for _, test := range []struct {
		name string
		run  func(*storeTrial)
	}{
		{"EachEventIsDeliveredOnceAcrossRestartsAndRereads", deliversOnce},
		{"EveryAttemptIsRecorded", recordsAttempts},
		{"AManualRetryGetsAFreshSchedule", retriesByHand},
		{"AManualRetryDuringAnAttemptIsNotLost", retriesDuringAttempt},
		{"PausingHoldsAndDeletingFails", pausesAndDeletes},
		{"OrderedHoldsBackBehindARetry", keepsOrder},
		{"ADeadSubscriptionIsSwitchedOff", switchesOff},
		{"EveryDeliveryFilterAgreesWithTheWholeList", filtersDeliveries},
		{"ASubscriptionsCommonAndRareTypesAreFound", findsCommonAndRareTypes},
		{"PagesNeitherSkipNorRepeatDuringInserts", pagesDuringInserts},
		{"EveryEventFilterWorks", filtersEvents},
		{"OldEventsAreSeenOnlyByTenantsThatMatched", hidesOldEvents},
		{"PublishingIsIdempotentAndPrivate", publishes},
		{"PublishTxFollowsItsTransaction", publishesInTransactions},
		{"TheQuarantineHoldsOnlyTheBadRecord", quarantines},
		{"ReplaysSendAgainUnderNewIDs", replays},
		{"AReplaySurvivesARestartAndCanBeCancelled", resumesReplays},
		{"PruningSparesWhatIsStillNeeded", prunes},
		{"KeysExpireAndAreRevoked", managesKeys},
		{"AnotherNetworkIsRefused", refusesOtherNetwork},
	} {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			test.run(&storeTrial{T: t, store: fresh(t), chain: &rig.Chain{Name: "toynet"}, classifier: &rig.Classifier{}, sink: &Recorder{}})
		})
	}
}

// storeTrial is one subtest: a toy chain, a recording sink, and the pipeline
// that was last started on them.
type storeTrial struct {
	*testing.T
	store      pipeline.Store
	chain      *rig.Chain
	classifier *rig.Classifier
	sink       *Recorder
	node       *rig.Node
}

const hostType = "order.paid"

func (t *storeTrial) options(more ...pipeline.Option) []pipeline.Option {
	return append([]pipeline.Option{
		pipeline.WithStore(t.store), pipeline.WithSource(t.chain), pipeline.WithClassifier(t.classifier),
		pipeline.WithSink(pipeline.DefaultSink, t.sink), pipeline.WithCatalog(pipeline.EventType{Name: hostType}),
	}, more...)
}

// start stops the last pipeline, if any, and starts another.
func (t *storeTrial) start(more ...pipeline.Option) {
	t.Helper()
	if t.node != nil {
		t.node.Stop()
	}
	t.node = rig.Start(t, t.options(more...)...)
}

// subscribe makes a subscription to the recorder, for all types unless it names some.
func (t *storeTrial) subscribe(c *pipeline.Client, s pipeline.Subscription) string {
	t.Helper()
	if s.Match.Types == nil {
		s.Match.Types = []string{"*"}
	}
	return rig.Must(c.CreateSubscription(t.Context(), s))(t).ID
}

func (t *storeTrial) setPaused(id string, paused bool) {
	t.Helper()
	rig.Must(t.node.UpdateSubscription(t.Context(), id, func(s *pipeline.Subscription) error {
		s.Paused = paused
		return nil
	}))(t)
}

// await returns the deliveries that have a status, once there are n.
func (t *storeTrial) await(status pipeline.DeliveryStatus, n int) (found []pipeline.DeliveryInfo) {
	t.Helper()
	Eventually(t, "deliveries to be "+string(status), func() bool {
		found = rig.Deliveries(t, t.node.Client, pipeline.DeliveryQuery{Status: status})
		return len(found) == n
	})
	return found
}

// routeAll waits until every ledger so far has been routed. It adds a ledger
// whose event only a subscription of another tenant matches.
func (t *storeTrial) routeAll() {
	t.Helper()
	marker := rig.Payments("marker", int(t.chain.Height())+1)[t.chain.Height()]
	marker.Type, marker.From, marker.To = rig.Note, "marker", ""
	c := t.node.Tenant("marker")
	id := t.subscribe(c, pipeline.Subscription{Match: pipeline.Match{Types: []string{rig.Note}, Accounts: []string{"marker"}}, Paused: true})
	routed := make(chan struct{})
	t.node.Pipeline.Observe(pipeline.Hooks{EventRouted: func(e pipeline.Event) {
		if e.ID == marker.ID {
			close(routed)
		}
	}})
	t.chain.Close(marker)
	<-routed
	rig.Check(t, c.DeleteSubscription(t.Context(), id))
}

// received returns the ids of the events that a subscription has taken, sorted.
func (t *storeTrial) received(subscriptionID string) string {
	var events []pipeline.Event
	for _, d := range t.sink.Deliveries() {
		if d.SubscriptionID == subscriptionID {
			events = append(events, d.Event)
		}
	}
	slices.SortFunc(events, func(a, b pipeline.Event) int { return strings.Compare(a.ID, b.ID) })
	return rig.IDs(events)
}

func (t *storeTrial) counts() pipeline.Counts {
	t.Helper()
	return rig.Must(t.node.Stats(t.Context(), pipeline.StatsQuery{}))(t).Counts
}

// refused fails the test unless err is of that kind.
func (t *storeTrial) refused(what string, err, kind error) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Errorf("%s: got %v, want %v", what, err, kind)
	}
}
