package dashboard

import (
	"cmp"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/dashboard/internal/readable"
)

// label is what people call a webhook. It leaves out the URL's query, where
// tokens are kept.
func label(s pipeline.Subscription) string {
	target := s.Sink
	if u, err := url.Parse(s.Endpoint.URL); err == nil && u.Host != "" {
		target = u.Host + u.Path
	}
	return readable.Clip(cmp.Or(s.Name, s.Description, target), 60)
}

func conditionOf(s pipeline.Subscription) verdict {
	switch {
	case s.DisabledReason != "":
		return verdict{"bad", "switched off"}
	case s.Paused:
		return verdict{"idle", "paused"}
	case s.HeldUntil.After(time.Now()):
		return verdict{"warn", "held"}
	case s.FailedAttempts > 0:
		return verdict{"warn", "failing"}
	}
	return verdict{"good", "active"}
}

// gapText says what holds a watermark back, and what would release it.
func gapText(reason pipeline.GapReason) (text struct{ Cause, Remedy string }) {
	switch text.Cause = string(reason); reason {
	case pipeline.GapDeliveryWaiting:
		text.Cause, text.Remedy = "a waiting delivery", "It moves on when that is delivered."
	case pipeline.GapDeliveryFailed:
		text.Cause, text.Remedy = "a failed delivery", "Retry it, or replay from that ledger."
	case pipeline.GapQuarantined:
		text.Cause, text.Remedy = "a quarantined transaction", "It moves on when the operator has that classified."
	case pipeline.GapPaused:
		text.Cause, text.Remedy = "a pause", "Replay from that ledger, with the webhook active."
	case pipeline.GapFilterError:
		text.Cause, text.Remedy = "an error in the filter", "Mend the filter, and replay from that ledger."
	case pipeline.GapLedgerSkipped:
		text.Cause, text.Remedy = "a skipped ledger", "Replay from that ledger."
	}
	return text
}

func (v *visit) webhooks() error {
	f := v.queried()
	list, err := v.client.Subscriptions(v.ctx, pipeline.SubscriptionQuery{Troubled: f.Has("troubled"), Paging: v.paging()})
	if err != nil {
		return err
	}
	return v.show(page{name: "webhooks", Title: "Webhooks", Section: "endpoints", Form: f, Data: listingOf(v, list)})
}

type webhookPage struct {
	pipeline.Subscription
	CanChange, CanTest bool
	// Accounts are the first few, of AccountCount.
	Accounts     []string
	AccountCount int64
	Catalog      []pipeline.CatalogEntry
	Traffic      *traffic
	Deliveries   []deliveryRow
	Replays      []pipeline.Replay
}

// mayOperate reports whether the visitor's scopes reach a subscription's sink.
func (v *visit) mayOperate(s pipeline.Subscription) bool {
	return v.who.Can(pipeline.ScopeWebhooksWrite) && (s.Sink == pipeline.DefaultSink || v.who.Can(pipeline.ScopeAdmin))
}

func (v *visit) webhook() error {
	s, err := v.client.Subscription(v.ctx, v.id())
	if err != nil {
		return err
	}
	p := webhookPage{
		Subscription: s, CanChange: v.mayOperate(s) && !s.Declared, CanTest: v.mayOperate(s) && !strings.HasPrefix(s.Sink, "handler:"),
		Accounts: s.Match.Accounts[:min(len(s.Match.Accounts), 10)], AccountCount: int64(len(s.Match.Accounts)), Catalog: v.d.pipeline.Catalog(),
	}
	if v.who.Can(pipeline.ScopeDeliveriesRead) {
		if p.Traffic, err = v.traffic(s.ID); err != nil {
			return err
		}
		if p.Deliveries, err = v.latestDeliveries(pipeline.DeliveryQuery{SubscriptionID: s.ID}, feedSize); err != nil {
			return err
		}
		replays, err := v.client.Replays(v.ctx, pipeline.ReplayQuery{SubscriptionID: s.ID, Paging: pipeline.Paging{Limit: 5}})
		if err != nil {
			return err
		}
		p.Replays = replays.Items
	}
	return v.show(page{name: "webhook", Title: label(s), Section: "endpoints", Data: p})
}

func (v *visit) pauseWebhook() error {
	return v.setPaused(true, "Paused. It gets no new deliveries, and those waiting are held.")
}

func (v *visit) resumeWebhook() error {
	return v.setPaused(false, "Resumed. Replay to send the events that it missed.")
}

func (v *visit) setPaused(paused bool, notice string) error {
	_, err := v.client.UpdateSubscription(v.ctx, v.id(), func(s *pipeline.Subscription) error {
		s.Paused = paused
		return nil
	})
	if err != nil {
		return err
	}
	return v.done(notice, pipeline.ScopeWebhooksRead, v.d.path("endpoints", v.id()))
}

func (v *visit) testWebhook() error {
	d, err := v.client.TestSubscription(v.ctx, v.id(), v.posted().text("event_type"))
	if err != nil {
		return err
	}
	if !v.who.Can(pipeline.ScopeDeliveriesRead) {
		return v.showDelivery(d)
	}
	return v.done(fmt.Sprintf("Test sent: %s.", d.Status), pipeline.ScopeDeliveriesRead, v.d.path("deliveries", d.ID))
}

// secretPage is the answer to a POST, and no address shows it again.
type secretPage struct{ Secret, Advice, Next string }

func (v *visit) showSigningSecret(title, id, secret string) error {
	p := secretPage{secret, "Your receiver verifies each request with this signing secret.", v.d.path()}
	if v.who.Can(pipeline.ScopeWebhooksRead) {
		p.Next = v.d.path("endpoints", id)
	}
	return v.show(page{name: "secret", Title: title, Section: "endpoints", Data: p})
}

func (v *visit) rotateSecret() error {
	f := v.posted()
	overlap := f.duration("overlap")
	if err := f.err(); err != nil {
		return err
	}
	secret, err := v.client.RotateSecret(v.ctx, v.id(), overlap)
	if err != nil {
		return err
	}
	return v.showSigningSecret("Secret rotated", v.id(), secret)
}

func (v *visit) waiveGaps() error {
	f := v.posted()
	through := f.whole("through_ledger", 63)
	if err := f.err(); err != nil {
		return err
	}
	if _, err := v.client.WaiveGaps(v.ctx, v.id(), through); err != nil {
		return err
	}
	return v.done("Gaps waived.", pipeline.ScopeWebhooksRead, v.d.path("endpoints", v.id()))
}

func (v *visit) deleteWebhook() error {
	if err := v.client.DeleteSubscription(v.ctx, v.id()); err != nil {
		return err
	}
	return v.done("Webhook deleted. Its history stays under Deliveries.", pipeline.ScopeWebhooksRead, v.d.path("endpoints"))
}
