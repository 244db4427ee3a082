package manage_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig/world"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

var webhook = pipeline.Subscription{Match: world.Everything, Endpoint: pipeline.Endpoint{URL: "u"}}

func TestOnlyTheOperatorSendsToTheOperatorsSinks(t *testing.T) {
	t.Parallel()
	w := world.New(t)
	tenant := w.Start(t, w.Webhooks()).Tenant("shop")
	_, createErr := tenant.CreateSubscription(t.Context(), pipeline.Subscription{Match: world.Everything, Sink: "recorder"})
	_, moveErr := tenant.UpdateSubscription(t.Context(), world.Create(t, tenant, webhook), func(s *pipeline.Subscription) error {
		s.Sink, s.Endpoint = "recorder", pipeline.Endpoint{}
		return nil
	})
	rig.Equal(t, "making one is forbidden", errors.Is(createErr, pipeline.ErrForbidden), true)
	rig.Equal(t, "moving one is forbidden", errors.Is(moveErr, pipeline.ErrForbidden), true)
}

func TestEachTenantHasALimitOfWebhooks(t *testing.T) {
	world.OnBoth(t, func(t *testing.T, w *world.World) {
		node := w.Start(t, w.Webhooks(), pipeline.WithSubscriptionLimit(2))
		shop := node.Tenant("shop")
		first, _ := world.Create(t, shop, webhook), world.Create(t, shop, webhook)
		_, err := shop.CreateSubscription(t.Context(), webhook)
		world.MustMention(t, err, "--max-webhooks")
		world.Create(t, node.Tenant("other"), webhook)
		rig.Check(t, shop.DeleteSubscription(t.Context(), first))
		world.Create(t, shop, webhook)
	})
}

func TestBulkRetryCanIncludeTheRetryingAndLeavesOutTests(t *testing.T) {
	world.OnBoth(t, func(t *testing.T, w *world.World) {
		node := w.Start(t)
		id := world.Create(t, node.Client, pipeline.Subscription{MaxInFlight: 1, RetrySchedule: retry.Schedule{time.Hour}})
		w.Sink.FailNext(world.ErrBusy, retry.Permanent(world.ErrBusy), world.ErrBusy)
		rig.Must(node.TestSubscription(t.Context(), id, ""))(t)
		w.Chain.Close(rig.Payments("p", 2)...)
		pipelinetest.Eventually(t, "both failures", func() bool { return rig.Must(node.Subscription(t.Context(), id))(t).FailedAttempts == 2 })
		rig.Equal(t, "retried", rig.Must(node.RetryFailed(t.Context(), pipeline.RetryQuery{}))(t), 1)
		w.Sink.Wait(t, 1)
		rig.Equal(t, "retried with the retrying", rig.Must(node.RetryFailed(t.Context(), pipeline.RetryQuery{IncludeRetrying: true}))(t), 1)
		world.AwaitCounts(t, node, pipeline.Counts{Total: 3, Delivered: 2, Failed: 1})
		rig.Equal(t, "received", rig.IDs(w.Sink.Events()), "p-0 p-1")
	})
}

func TestAStartWithoutADeclarationSkipsNoneOfItsEvents(t *testing.T) {
	world.OnBoth(t, func(t *testing.T, w *world.World) {
		declared := world.Record("credit", pipeline.Subscription{Ordered: true})
		w.Start(t, declared).Stop()
		node := w.Start(t)
		w.Close(t, node, rig.Payments("meanwhile", 2)...)
		node.Stop()
		rig.Equal(t, "attempts while it is away", len(w.Sink.Attempts()), 0)
		node = w.Start(t, declared)
		w.Chain.Close(rig.Payments("after", 1)...)
		world.AwaitCounts(t, node, pipeline.Counts{Total: 3, Delivered: 3})
		rig.Equal(t, "received", rig.IDs(w.Sink.Events()), "meanwhile-0 meanwhile-1 after-0")
		rig.Equal(t, "its watermark", world.Named(t, node.Client, "credit").DeliveredThrough, 2)
	})
}

func TestASettingWithoutEffectIsWarnedOf(t *testing.T) {
	t.Parallel()
	tenant := func() *pipeline.Client { w := world.New(t); return w.Start(t, w.Webhooks()).Tenant("shop") }()
	for want, change := range map[string]func(*pipeline.Subscription){
		"":                                       func(*pipeline.Subscription) {},
		"account_role: has no effect":            func(s *pipeline.Subscription) { s.Match.Role = pipeline.Receiver },
		"max_in_flight: has no effect":           func(s *pipeline.Subscription) { s.Ordered, s.MaxInFlight = true, 4 },
		"event_types: xrnotify.source_stuck is ": func(s *pipeline.Subscription) { s.Match.Types = []string{"xrnotify.source_stuck"} },
	} {
		s := webhook
		change(&s)
		ctx, warnings := pipeline.CollectWarnings(t.Context())
		rig.Must(tenant.CreateSubscription(ctx, s))(t)
		if got := warnings(); len(got) != min(len(want), 1) || (want != "" && !strings.HasPrefix(got[0].String(), want)) {
			t.Errorf("got the warnings %v, want %q", got, want)
		}
	}
}
