package dashboard

import (
	"fmt"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/dashboard/internal/readable"
)

// overview holds the parts that the visitor's scopes allow.
type overview struct {
	Status  pipeline.Status
	Verdict verdict
	// Empty is true while the tenant has no webhook.
	Empty        bool
	Troubled     []pipeline.Subscription
	Traffic      *traffic
	Failed, Feed []deliveryRow
	Events       []pipeline.Event
}

const feedSize = 8

func (v *visit) overview() (err error) {
	var o overview
	if o.Status, err = v.client.Status(v.ctx); err != nil {
		return err
	}
	if v.who.Can(pipeline.ScopeWebhooksRead) {
		some, err := v.client.Subscriptions(v.ctx, pipeline.SubscriptionQuery{Paging: pipeline.Paging{Limit: 1}})
		if err != nil {
			return err
		}
		troubled, err := v.client.Subscriptions(v.ctx, pipeline.SubscriptionQuery{Troubled: true, Paging: pipeline.Paging{Limit: 5}})
		if err != nil {
			return err
		}
		o.Empty, o.Troubled = len(some.Items) == 0, troubled.Items
	}
	if v.who.Can(pipeline.ScopeDeliveriesRead) && !o.Empty {
		if o.Traffic, err = v.traffic(""); err != nil {
			return err
		}
		if o.Failed, err = v.latestDeliveries(pipeline.DeliveryQuery{Status: pipeline.StatusFailed}, 3); err != nil {
			return err
		}
		if o.Feed, err = v.latestDeliveries(pipeline.DeliveryQuery{}, feedSize); err != nil {
			return err
		}
	}
	if v.who.Can(pipeline.ScopeEventsRead) && len(o.Feed) == 0 {
		events, err := v.client.Events(v.ctx, pipeline.EventQuery{Paging: pipeline.Paging{Limit: feedSize}})
		if err != nil {
			return err
		}
		o.Events = events.Items
	}
	o.Verdict = judge(o.Status, len(o.Troubled) > 0, time.Now())
	return v.show(page{name: "overview", Title: "Overview", Section: "overview", Data: o})
}

func verificationText(v pipeline.Verification) string {
	switch v {
	case pipeline.VerifiedQuorum:
		return "the validators signed the ledger, and its contents match its hash"
	case pipeline.VerifiedHashes:
		return "the ledger's contents match its hash, for which the server is trusted"
	}
	return "the ledger was taken as it came"
}

// verdict is a state in a few words, with the tone that colours it: good, warn,
// bad or idle.
type verdict struct{ Tone, Text string }

// staleAfter is some fifteen ledgers: too long for a slow close.
const staleAfter = time.Minute

// judge names the worst thing first.
func judge(s pipeline.Status, troubled bool, now time.Time) verdict {
	switch state, lag := s.Source.State, now.Sub(s.ClosedAt); {
	case state == pipeline.SourceStuck:
		return verdict{"bad", "The source is stuck"}
	case !s.OldestUnrouted.IsZero() && now.Sub(s.OldestUnrouted) > staleAfter:
		return verdict{"bad", "Events are not being routed"}
	case state == pipeline.SourceStandby:
		return verdict{"bad", "No node is reading ledgers"}
	case state == pipeline.SourceConnecting:
		return verdict{"warn", "Connecting to a server"}
	case state == pipeline.SourceCatchingUp:
		return verdict{"warn", "Catching up with the ledger"}
	case state == pipeline.SourceFollowing && s.Checkpoint.LedgerIndex == 0:
		return verdict{"idle", "Waiting for the first ledger"}
	case state == pipeline.SourceFollowing && !s.ClosedAt.IsZero() && lag > staleAfter:
		return verdict{"warn", fmt.Sprintf("The newest ledger is %s old", readable.Span(lag))}
	case troubled:
		return verdict{"warn", "Some webhooks are failing"}
	case state == pipeline.SourceFinished:
		return verdict{"idle", "The source has been read to its end"}
	case state == pipeline.SourceNone:
		return verdict{"idle", "Running without a ledger source"}
	}
	return verdict{"good", "Events are flowing"}
}
